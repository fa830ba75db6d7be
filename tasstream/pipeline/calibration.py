"""What the solver has learnt of the instrument, as a section of the status."""

import logging

from tasstream.analysis.calibration import summarise
from tasstream.model.calibration import Calibration
from tasstream.model.instrument import Instrument
from tasstream.pipeline.sinks import FieldEvent, Sink
from tasstream.wire.codec import Message

log = logging.getLogger(__name__)


class CalibrationStatus(Sink):
    """Also logs when the calibration turns implausible, and when it is plausible again."""

    def __init__(self, instrument: Instrument) -> None:
        self._instrument = instrument
        self._newest: Calibration | None = None
        self._doubted = False

    def field_published(self, event: FieldEvent) -> None:
        self._newest = event.field.calibration or self._newest

    def status_sections(self) -> Message:
        if self._newest is None:
            return {"calibration": None}
        summary = summarise(self._newest, self._instrument)
        if summary["doubts"] and not self._doubted:
            log.warning("what was learnt is implausible: %s", "; ".join(summary["doubts"]))
        elif self._doubted and not summary["doubts"]:
            log.info("what was learnt is plausible again")
        self._doubted = bool(summary["doubts"])
        return {"calibration": summary}
