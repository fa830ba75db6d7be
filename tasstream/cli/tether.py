"""A child process that cannot outlive its parent.

The child watches its parent's process, and so notices any end, SIGKILL included. It does not wait
on a pipe: on Windows, a thread that reads stdin keeps NumPy from loading.
"""

import contextlib
import os
import runpy
import subprocess
import sys
import threading
import time
from collections.abc import Iterator

import psutil

_STOP_S = 1.0
_LOOK_S = 0.1


@contextlib.contextmanager
def tethered(module: str, *arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    """Run `python -m module arguments...` for the length of the block."""
    # -P keeps modules in the user's working folder from standing in for ours.
    line = [sys.executable, "-P", "-m", __name__, str(os.getpid()), module, *arguments]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    # In a group of its own it misses the terminal's Ctrl-C, and so ends only after we have.
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP
    with subprocess.Popen(
        line, stdin=subprocess.DEVNULL, env=environment, start_new_session=True, creationflags=flags
    ) as child:
        try:
            yield child
        finally:
            child.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(_STOP_S)
            child.kill()


def _end_with(pid: int) -> None:
    with contextlib.suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_LOOK_S)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with, args=[int(sys.argv.pop(1))], daemon=True).start()
    with contextlib.suppress(KeyboardInterrupt):
        runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)
