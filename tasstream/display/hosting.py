"""The display inside the service."""

import contextlib
from collections.abc import AsyncIterator, Iterable
from pathlib import Path

from tasstream.display.board import Board
from tasstream.display.listening import listen
from tasstream.display.reports import Alarm
from tasstream.display.simulator import Simulator
from tasstream.service.monitoring import MonitoringObserver
from tasstream.service.server import Observer, Service
from tasstream.wire.codec import Message
from tasstream.wire.messages import Field


class _BoardObserver(Observer):
    def __init__(self, board: Board) -> None:
        self._board = board

    def on_field(self, field: Field, extras: Message) -> None:
        self._board.take_field(field, extras)

    def on_status(self, status: Message) -> None:
        self._board.take_status(status)


@contextlib.asynccontextmanager
async def host_display(
    service: Service,
    address: str,
    *,
    token_file: Path | None = None,
    hosts: Iterable[str] = (),
    simulator: Simulator | None = None,
) -> AsyncIterator[str]:
    """Yields the page's URL. The display sees what observers before it add to messages."""
    board = Board(lambda: service.healthy, service.counters)
    for name in service.instrument.settings.monitor.alarms:
        board.alarms[name] = Alarm(name=name, active=False)  # in /metrics from the start
    for observer in service.observers:
        if isinstance(observer, MonitoringObserver):
            observer.listeners.append(board.take_alarm)
    service.observers.append(_BoardObserver(board))
    async with listen(
        board, address, token_file=token_file, hosts=hosts, simulator=simulator
    ) as url:
        yield url
