"""Set up and run from a checkout, with nothing but Python 3.11 or later.

    python3 run.py demo      any tasstream command, with its options
    python3 run.py test      the tests, with any pytest options

The first use makes .venv beside this file and installs the project there.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(extras):
    """Install the project unless this pyproject.toml, at this place, is installed already."""
    digest = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamp = HOME / f"installed{extras}"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == digest:
        return
    print(f"Installing tasstream{extras} in {HOME}; this takes a minute or two.", flush=True)
    venv.create(HOME, with_pip=True, symlinks=os.name != "nt")
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.call([*pip, "--editable", f".{extras}"], cwd=ROOT):
        sys.exit("The installation failed; pip's message above says why.")
    stamp.write_text(digest)


def main():
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("tasstream needs Python 3.11 or later.")
    if not (arguments := sys.argv[1:]):
        sys.exit(__doc__)
    if arguments[0] == "test":
        install("[test]")
        os.chdir(ROOT)
        sharing = "--numprocesses=2", "--dist=worksteal"
        command = [str(PYTHON), "-m", "pytest", *sharing, *arguments[1:]]
    else:
        install("")
        command = [str(PYTHON), "-m", "tasstream", *arguments]
    if os.name == "nt":
        sys.exit(subprocess.call(command))
    os.execv(PYTHON, command)


if __name__ == "__main__":
    main()
