import logging
import threading

import numba
from numba.core import event

from tasstream.jit.progress import CompileProgress
from tests.support import PATIENCE_S


def test_a_compile_that_lasts_is_logged_while_it_lasts(caplog):
    logged = threading.Event()

    class Slow(event.Listener):
        def on_start(self, compiling):
            assert logged.wait(PATIENCE_S)

        def on_end(self, compiling):
            pass

    caplog.handler.addFilter(lambda record: logged.set() or True)
    with (
        caplog.at_level(logging.INFO, "tasstream.jit"),
        event.install_listener("numba:compile", CompileProgress(0.01, (__name__,))),
        event.install_listener("numba:compile", Slow()),
    ):
        assert numba.njit(lambda: 7)() == 7
    assert "0 kernels done after" in caplog.text
