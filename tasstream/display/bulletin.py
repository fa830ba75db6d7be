"""What every page of a plane is told alike, packed once for them all."""

import math
from typing import Any

from tasstream.analysis.spectra import MOST_MISSING_FOR_PEAK
from tasstream.display.board import Board
from tasstream.display.budget import HEARTBEAT_S, PERIOD_S
from tasstream.display.encoding import PagePart, describe, members
from tasstream.display.kernels import overall
from tasstream.display.reports import Status
from tasstream.display.simulator import Simulator
from tasstream.wire.messages import Field


class Bulletin:
    def __init__(self, board: Board, simulator: Simulator | None) -> None:
        self._board = board
        self._simulator = simulator
        self._field: tuple[Field, PagePart] | None = None
        self._status: tuple[Status, bytes] | None = None
        self._report, self._reported_at = b"", -math.inf

    def field(self, field: Field) -> PagePart:
        """Of the board's newest field."""
        if self._field is None or self._field[0] is not field:
            head = describe(field) | {
                "shape": field.temperature.shape,
                "averaged": field.averaged,
                "values": self._board.values,
                "overall": overall(field),
            }
            arrays = field.arrays() | (self._simulator.truth(field) if self._simulator else {})
            self._field = field, PagePart.of({"field": head}, arrays)
        return self._field[1]

    def report(self, now: float) -> bytes:
        """The members of a JSON object. It is the same `bytes` until a heartbeat has passed."""
        if now - self._reported_at >= HEARTBEAT_S - PERIOD_S:
            self._report, self._reported_at = members(self._news()) + b"," + self._rest(), now
        return self._report

    def _news(self) -> dict[str, Any]:
        board = self._board
        news = {
            "healthy": board.healthy(),
            "counters": board.counters(),
            "malformed": board.malformed,
            "recording": board.status.recording,
            "alarms": [alarm for alarm in board.alarms.values() if alarm.active],
            "history": list(board.history),
            "demo": self._simulator and self._simulator.state,
        }
        for extra in board.extras:
            news |= extra.report()
        return news

    def _rest(self) -> bytes:
        """What changes only with the status."""
        status = self._board.status
        if self._status is None or self._status[0] is not status:
            rest = status.model_dump(exclude={"alarms", "alarm_counts", "recording"})
            self._status = status, members(rest | {"most_missing": MOST_MISSING_FOR_PEAK})
        return self._status[1]
