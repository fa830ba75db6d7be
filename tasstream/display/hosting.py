"""The display inside the service."""

from __future__ import annotations

import contextlib
from collections.abc import AsyncIterator, Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from tasstream.display.board import Board
from tasstream.display.guard import reached_from_network
from tasstream.display.listening import listen, parse_address
from tasstream.display.reports import Alarm, Status
from tasstream.display.scans import ScanViewer
from tasstream.display.simulator import Simulator
from tasstream.errors import UserError
from tasstream.pipeline.sinks import AlarmEvent, FieldEvent, Sink, StatusEvent
from tasstream.service.plane import Plane
from tasstream.wire.messages import Measurement

if TYPE_CHECKING:
    from tasstream.display.controls import ControlPlan
    from tasstream.storage.notes import Note


class _BoardSink(Sink):
    def __init__(self, board: Board) -> None:
        self._board = board

    def frame_received(self, frame: Measurement) -> None:
        self._board.replay = frame.replay

    def field_published(self, event: FieldEvent) -> None:
        self._board.take(event.field, event.values)

    def alarm_changed(self, event: AlarmEvent) -> None:
        self._board.take_alarm(asdict(event))

    def note_added(self, note: Note) -> None:
        self._board.take_note(asdict(note))

    def status_published(self, event: StatusEvent) -> None:
        self._board.take_status(event.message())


@contextlib.asynccontextmanager
async def host_display(
    service: Plane | Sequence[Plane],
    address: str,
    *,
    token_file: Path | None = None,
    hosts: Iterable[str] = (),
    simulator: Simulator | None = None,
    controls: ControlPlan | None = None,
) -> AsyncIterator[str]:
    """Serve the page of one plane, or of several side by side; yields its URL.

    Without `controls`, no page can change anything.
    """
    hosts = list(hosts)
    if controls:
        if not token_file and reached_from_network(parse_address(address)[0], hosts):
            places = " or ".join([address, *hosts])
            raise UserError(
                f"with controls on, anyone who reaches {places} could write to the recording; "
                "give --http-token-file (`tasstream keygen FOLDER` writes one)"
            )
        controls.make_folder()
    planes = [service] if isinstance(service, Plane) else service
    boards = [_board_of(plane, controls) for plane in planes]
    async with listen(
        boards, address, token_file=token_file, hosts=hosts, simulator=simulator
    ) as url:
        yield url


def _board_of(plane: Plane, plan: ControlPlan | None) -> Board:
    board = Board(lambda: plane.healthy, plane.counters)
    board.status = Status(name=plane.instrument.name)
    for name in plane.instrument.settings.monitor.alarms:
        board.alarms[name] = Alarm(name=name, active=False)  # in /metrics from the start
    plane.add_sink(_BoardSink(board))
    if plane.pipeline.scans:
        board.extras.append(ScanViewer(plane.pipeline))
    if plan:
        from tasstream.display.controls import Controls  # h5py is slow to import

        board.extras.append(controls := Controls(plane, board, plan))
        plane.add_sink(controls)
    return board
