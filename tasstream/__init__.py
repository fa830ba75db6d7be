"""Temperature and concentration fields from laser absorption tomography.

The names below load on first use, so that a display never pays for importing the solver.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "AsyncClient": "service.client",
    "Client": "service.client",
    "Field": "wire.messages",
    "Instrument": "model.instrument",
    "Reconstruction": "model.reconstruction",
    "Reconstructor": "solvers.reconstructor",
    "UserError": "errors",
    "load_instrument": "model.instrument_file",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tasstream' has no attribute {name!r}")
    return getattr(import_module(f"tasstream.{_HOMES[name]}"), name)
