"""A child process that cannot outlive its parent.

The child waits on a pipe from the parent. The system closes that pipe however the parent ends,
SIGKILL included.
"""

import contextlib
import os
import runpy
import subprocess
import sys
import threading
from collections.abc import Iterator

_STOP_S = 1.0


@contextlib.contextmanager
def tethered(module: str, *arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    """Run `python -m module arguments...` for the length of the block."""
    # -P keeps modules in the user's working folder from standing in for ours.
    line = [sys.executable, "-P", "-m", __name__, module, *arguments]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    # In a session of its own it misses the terminal's Ctrl-C, and so ends only after we have.
    with subprocess.Popen(
        line, stdin=subprocess.PIPE, env=environment, start_new_session=True
    ) as child:
        try:
            yield child
        finally:
            child.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(_STOP_S)
            child.kill()


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with contextlib.suppress(KeyboardInterrupt):
        runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)
