"""The demo: the service and the display in this process, and the simulator in a child."""

import asyncio
import contextlib
import logging
import subprocess
from collections.abc import AsyncIterator, Callable, Coroutine, Sequence
from typing import Any

from tasstream.console.running import run_until_signalled
from tasstream.display.hosting import host_display
from tasstream.display.simulator import Simulator
from tasstream.model.instrument import Instrument
from tasstream.service.builder import PlanePlan, build_service
from tasstream.service.plane import Plane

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
    if instrument.known_temperature_K is not None:  # there is no flame to lose
        del alarms["Flame-out"]
        return instrument.replace(monitor={"zones": {"region": {}}, "alarms": alarms})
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

    @contextlib.asynccontextmanager
    async def show(planes: Sequence[Plane]) -> AsyncIterator[None]:
        async with host_display(planes[0], http, simulator=simulator) as url:
            on_ready(url)
            yield

    async def beside_the_simulator(service: Coroutine[Any, Any, None]) -> None:
        tasks = [asyncio.create_task(job) for job in (service, simulator.follow())]
        try:
            while child.poll() is None and not any(task.done() for task in tasks):
                await asyncio.wait(tasks, timeout=_LOOK_S, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            for task in tasks:
                with contextlib.suppress(asyncio.CancelledError):
                    await task

    while not simulator.state["phantoms"]:  # let it refuse its options before we compile
        if child.poll() is not None:
            return
        with contextlib.suppress(TimeoutError):
            simulator.ask("get", _LOOK_S)
    log.info("loading the solver; the very first start compiles it")
    service = build_service([PlanePlan(instrument, source, publish)], [show])
    run_until_signalled(beside_the_simulator(service))
