"""How often pages are updated. Frames come before pages, so all of a server's share one budget."""

import math
from collections.abc import Sequence

from tasstream.display.board import Board

PERIOD_S = 1 / 30  # between updates with maps, of all pages together
HEARTBEAT_S = 0.25  # no page waits longer, or it could not tell a live stream from a dead one
BUSY_SOLVES = 15
_WATCHING_S = 1.0  # a page that has asked for no maps for longer takes no share
_LOOK_S = 0.1


class Budget:
    def __init__(self, boards: Sequence[Board]) -> None:
        self._boards = boards
        self._asked_at: dict[object, float] = {}  # for maps, by page
        self._busy, self._looked_at = False, -math.inf

    def due_at(self, page: object, maps: bool, sent_at: float, now: float) -> float:
        """When a page that asks now is to have its next update.

        Pages that share get theirs at the same moments, so that one packed field serves them all.
        """
        if maps:
            self._asked_at[page] = now
        else:
            self.leave(page)
        sharing = sum(now - at < _WATCHING_S for at in self._asked_at.values())
        slow = not maps or self._is_busy(now)
        period_s = HEARTBEAT_S if slow else min(sharing * PERIOD_S, HEARTBEAT_S)
        if period_s == PERIOD_S or math.isinf(sent_at):
            return max(now, sent_at + period_s)
        return period_s * math.ceil(max(now, sent_at + period_s / 2) / period_s)

    def leave(self, page: object) -> None:
        self._asked_at.pop(page, None)

    def _is_busy(self, now: float) -> bool:
        """Whether frames wait for any plane's solver. A mean of several frames is one solve."""
        if now - self._looked_at >= _LOOK_S:
            self._looked_at = now
            self._busy = any(
                board.counters().get("queued", 0) // (board.status.average or 1) > BUSY_SOLVES
                for board in self._boards
            )
        return self._busy
