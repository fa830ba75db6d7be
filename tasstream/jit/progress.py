"""Saying in the log that kernels are being compiled, so that a first start does not look hung."""

import logging
import threading
import time

from numba.core import event

log = logging.getLogger(__name__)

_OURS = ("tasstream.", "sim_device.")


class CompileProgress(event.Listener):
    """Logs every few seconds while numba compiles. A kernel from the cache causes no event.

    A thread keeps the time, since one kernel can take longer than all the others together.
    """

    def __init__(self, every_s: float = 5.0, packages: tuple[str, ...] = _OURS) -> None:
        self._every_s, self._packages = every_s, packages
        self._lock = threading.Lock()
        self._under_way = self._done = 0
        self._ticking = False

    def on_start(self, compiling: event.Event) -> None:
        if self._is_ours(compiling):
            with self._lock:
                self._under_way += 1
                if not self._ticking:
                    self._ticking, self._done = True, 0
                    threading.Thread(target=self._tick, name="progress", daemon=True).start()

    def on_end(self, compiling: event.Event) -> None:
        if self._is_ours(compiling):
            with self._lock:
                self._under_way -= 1
                self._done += 1

    def _is_ours(self, compiling: event.Event) -> bool:
        return str(compiling.data["dispatcher"].py_func.__module__).startswith(self._packages)

    def _tick(self) -> None:
        began, done = time.monotonic(), 0
        while True:
            time.sleep(self._every_s)
            with self._lock:
                self._ticking = self._under_way > 0 or self._done > done
                if not self._ticking:
                    return
                done, is_compiling = self._done, self._under_way > 0
            if not is_compiling:  # between two kernels, or after the last
                continue
            log.info(
                "compiling for this processor, as only a first start does, for about a minute: "
                "%d kernels done after %.0f s",
                done,
                time.monotonic() - began,
            )
