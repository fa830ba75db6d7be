"""The display inside the service."""

import contextlib
from collections.abc import AsyncIterator, Iterable
from dataclasses import asdict
from pathlib import Path

from tasstream.display.board import Board
from tasstream.display.listening import listen
from tasstream.display.reports import Alarm
from tasstream.display.simulator import Simulator
from tasstream.pipeline.sinks import AlarmEvent, FieldEvent, Sink, StatusEvent
from tasstream.service.plane import Plane


class _BoardSink(Sink):
    def __init__(self, board: Board) -> None:
        self._board = board

    def field_published(self, event: FieldEvent) -> None:
        self._board.take_field(event.field, {"values": dict(event.values)})

    def alarm_changed(self, event: AlarmEvent) -> None:
        self._board.take_alarm(asdict(event))

    def status_published(self, event: StatusEvent) -> None:
        self._board.take_status(event.message())


@contextlib.asynccontextmanager
async def host_display(
    service: Plane,
    address: str,
    *,
    token_file: Path | None = None,
    hosts: Iterable[str] = (),
    simulator: Simulator | None = None,
) -> AsyncIterator[str]:
    """Yields the page's URL."""
    board = Board(lambda: service.healthy, service.counters)
    for name in service.instrument.settings.monitor.alarms:
        board.alarms[name] = Alarm(name=name, active=False)  # in /metrics from the start
    service.add_sink(_BoardSink(board))
    async with listen(
        board, address, token_file=token_file, hosts=hosts, simulator=simulator
    ) as url:
        yield url
