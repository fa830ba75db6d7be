"""Several planes in one process, each of which may fail by itself."""

import asyncio
import contextlib
import logging
from collections.abc import Iterator, Sequence
from contextvars import ContextVar

from tasstream.model.instrument import Instrument
from tasstream.service.plane import Plane

log = logging.getLogger(__name__)

_plane_name: ContextVar[str | None] = ContextVar("plane_name", default=None)


def under_distinct_names(instruments: Sequence[Instrument]) -> list[Instrument]:
    """A second "burner" becomes "burner 2", since pages, metrics and the log go by the name."""
    named: dict[str, Instrument] = {}
    for instrument in instruments:
        name, number = instrument.name, 1
        while name in named:
            number += 1
            name = f"{instrument.name[:60]} {number}"
        named[name] = instrument if number == 1 else instrument.replace(name=name)
    return list(named.values())


async def run_side_by_side(planes: Sequence[Plane]) -> None:
    """Until cancelled. A plane that fails stays down, and unhealthy; only the last one raises."""
    running = len(planes)

    async def run(plane: Plane) -> None:
        nonlocal running
        _plane_name.set(plane.instrument.name if len(planes) > 1 else None)
        try:
            await plane.run()
        except Exception:
            if not (running := running - 1):
                raise
            log.exception("this plane has failed, and the others go on")

    with _planes_named_in_the_log():
        async with asyncio.TaskGroup() as tasks:
            for plane in planes:
                tasks.create_task(run(plane))


@contextlib.contextmanager
def _planes_named_in_the_log() -> Iterator[None]:
    def add_name(record: logging.LogRecord) -> bool:
        if (name := _plane_name.get()) is not None and not hasattr(record, "plane"):
            record.msg, record.args, record.plane = f"{name}: {record.getMessage()}", (), name
        return True

    handlers = list(logging.getLogger().handlers)
    for handler in handlers:
        handler.addFilter(add_name)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(add_name)
