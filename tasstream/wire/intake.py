"""From what a source sends to valid frames, with every message accounted for."""

import contextlib
import logging
import time
from collections.abc import Callable, Sequence

from tasstream.wire.codec import (
    MalformedMessage,
    Message,
    decode_frame,
    decode_scan,
    identify,
    unpack,
)
from tasstream.wire.faults import ClockCheck, SourceFaults
from tasstream.wire.messages import Measurement, Scan
from tasstream.wire.sequence import SequenceTracker

log = logging.getLogger(__name__)

_LOG_BURST = 10  # refusals logged at once; after that, one a second


class Intake:
    def __init__(
        self,
        shape: tuple[int, int] | None,
        clock: Callable[[], float] = time.monotonic,
        *,
        check_scan: Callable[[Scan], None] | None = None,
    ) -> None:
        """With `shape`, frames must have those features and beams.

        Scans are ignored without `check_scan`, which raises `MalformedMessage` to refuse one.
        """
        self._check_scan = check_scan
        self.shape = shape
        self.received = 0
        self.rejected = 0
        self.ignored = 0
        self.last_rejection: str | None = None
        self.faults = SourceFaults(clock)
        self.sequence = SequenceTracker(self.faults)
        self._clock_check = ClockCheck(self.faults, clock)
        self._clock = clock
        self._log_free_at = clock()

    def take(self, parts: Sequence[bytes]) -> Measurement | None:
        """The frame in one ZeroMQ message, or None once the message is counted otherwise."""
        self.received += 1
        message: Message = {}
        try:
            if len(parts) != 1:
                raise MalformedMessage(f"{len(parts)} ZeroMQ parts; send one, with no topic")
            message = unpack(parts[0])
            if message["type"] == "frame":
                frame: Measurement = decode_frame(message, self.shape)
            elif message["type"] == "scan" and self._check_scan:
                frame = decode_scan(message)
                self._check_scan(frame)
            else:
                self.ignored += 1
                if message["type"] == "scan":
                    self.faults.note(
                        "scan", "raw scans need a [scans] table in the instrument file"
                    )
                return None
        except Exception as error:  # whatever a message causes, it is counted
            with contextlib.suppress(MalformedMessage):
                self.sequence.arrived_malformed(*identify(message))
            self._reject(str(error) if isinstance(error, MalformedMessage) else f"{error!r:.200}")
            return None
        if not self.sequence.accept(frame):
            self._reject(f"frame {frame.seq} of run {frame.run!r} is repeated or out of order")
            return None
        self._clock_check.take(frame)
        return frame

    def _reject(self, cause: str) -> None:
        self.rejected += 1
        self.last_rejection = cause
        now = self._clock()
        if self._log_free_at < now + _LOG_BURST - 1:
            self._log_free_at = max(self._log_free_at, now) + 1
            log.warning("rejected a message (%d so far): %s", self.rejected, cause)
