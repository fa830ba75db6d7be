"""The display apart from the service, fed by its published stream."""

import logging
import math
import time

from tasstream.display.board import Board
from tasstream.pipeline.freshness import SERVICE_SILENT_S
from tasstream.wire.codec import MalformedMessage, decode_field, unpack

log = logging.getLogger(__name__)


class Follower:
    def __init__(self) -> None:
        self.board = Board(lambda: time.monotonic() - self._heard_at < SERVICE_SILENT_S)
        self._heard_at = -math.inf

    def take(self, parts: list[bytes]) -> None:
        try:
            self._take(parts[0])
        except MalformedMessage as error:
            self.board.malformed += 1
            if self.board.malformed.bit_count() == 1:
                log.warning("left out a message (%d so far): %r", self.board.malformed, str(error))

    def _take(self, data: bytes) -> None:
        message = unpack(data)
        if message["type"] == "field":
            field = decode_field(message)
            if not field.temperature.size:
                raise MalformedMessage("a field with no pixels")
            self.board.take_field(field, message)
        elif message["type"] == "status":
            self.board.take_status(message)
        elif message["type"] == "alarm":
            self.board.take_alarm(message)
        elif message["type"] == "note":
            self.board.take_note(message)
        elif message["type"] in ("frame", "scan"):
            raise MalformedMessage("a frame: this is an instrument, so view a service's --publish")
        else:
            return
        self._heard_at = time.monotonic()
