import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support import PATIENCE_S


@pytest.fixture(scope="session")
def deploy():
    return Path(__file__).parents[2] / "deploy"


@pytest.fixture
def tool(deploy):
    """Runs a checker in deploy/, and returns all that it printed. CI must have them all."""

    def call(name, *args, **options):
        if not shutil.which(name):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
        options |= {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        done = subprocess.run([name, *args], cwd=deploy, timeout=PATIENCE_S, **options)
        assert done.returncode == 0, done.stdout
        return done.stdout

    return call
