"""Entry point."""

import pkgutil
from importlib import import_module

from tasstream.cli import commands
from tasstream.console.running import make_app, run_app


def main() -> None:
    app = make_app("Temperature and concentration fields from laser absorption tomography.")
    for module in pkgutil.iter_modules(commands.__path__):
        app.command()(getattr(import_module(f"{commands.__name__}.{module.name}"), module.name))
    run_app(app, "tasstream")
