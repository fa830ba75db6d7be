"""The demo: the service and the display in this process, and the simulator in a child."""

import asyncio
import contextlib
import gc
import logging
import subprocess
import sys
from collections.abc import Callable

from tasstream.console.running import run_until_signalled
from tasstream.display.hosting import host_display
from tasstream.display.simulator import Simulator
from tasstream.model.instrument import Instrument
from tasstream.service.monitoring import MonitoringObserver
from tasstream.service.server import Service
from tasstream.solvers.reconstructor import Reconstructor
from tasstream.transport.sockets import Sockets

log = logging.getLogger(__name__)

_LOOK_S = 0.5


def with_monitors(instrument: Instrument) -> Instrument:
    """An instrument that sets no monitors gets some to show."""
    settings = instrument.settings.monitor
    if settings != type(settings)():
        return instrument
    grid = instrument.grid
    radius_cm = max(0.7 * (grid.radius_cm or min(grid.extent_cm) / 2), *grid.pixel_cm)
    alarms = {
        "Flame-out": {"on": "flame_out", "below": 1000, "hysteresis": 100, "hold_s": 0.1},
        "Dead beams": {"on": "dead_beams", "above": len(instrument.beams) // 10, "hold_s": 0.5},
        "Silence": {"on": "silence", "above": 5},
    }
    zones = {"flame": {"centre_cm": grid.middle_cm, "radius_cm": radius_cm}}
    return instrument.replace(
        monitor={"inlet_temperature_K": 300, "zones": zones, "alarms": alarms}
    )


def demonstrate(
    instrument: Instrument,
    child: subprocess.Popen[bytes],
    simulator: Simulator,
    source: str,
    publish: str,
    http: str,
    on_ready: Callable[[str], None],
) -> None:
    """Run until a signal comes, or the simulator's process ends."""

    async def serve() -> None:
        with Sockets() as sockets:
            service = Service(reconstructor, sockets, source, publish)
            service.observers.append(MonitoringObserver(service))
            async with host_display(service, http, simulator=simulator) as url:
                gc.freeze()
                sys.setswitchinterval(0.0005)
                on_ready(url)
                async with asyncio.TaskGroup() as group:
                    tasks = [group.create_task(job) for job in (simulator.follow(), service.run())]
                    while child.poll() is None:
                        await asyncio.wait(tasks, timeout=_LOOK_S)
                    for task in tasks:
                        task.cancel()

    while not simulator.state["phantoms"]:  # let it refuse its options before we compile
        if child.poll() is not None:
            return
        with contextlib.suppress(TimeoutError):
            simulator.ask("get", _LOOK_S)
    log.info("loading the solver; the very first start compiles it, which can take a minute")
    reconstructor = Reconstructor(instrument)  # outside the loop, where Ctrl-C can end a compile
    run_until_signalled(serve())
