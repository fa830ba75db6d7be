"""The fitter as a stage of the pipeline: a `scan` in, a `frame` out."""

from __future__ import annotations

import logging
from typing import Any

from numpy.typing import NDArray

from tasstream.model.instrument import Instrument
from tasstream.scans.fitter import ScanFit, ScanFitter
from tasstream.scans.shape import scan_check
from tasstream.wire.codec import Message
from tasstream.wire.messages import Frame, Scan

log = logging.getLogger(__name__)


class FittingStage:
    def __init__(self, instrument: Instrument, log_doubts: bool = True) -> None:
        self._log_doubts = log_doubts
        self.fitter = ScanFitter(instrument)
        self._check = scan_check(instrument)
        self.newest: ScanFit | None = None
        self._run: str | None = None
        self._fitted = 0
        self._logged: set[str] = set()

    def check(self, scan: Scan) -> None:
        self._check(scan)

    def __call__(self, scan: Scan) -> Frame:
        if scan.run != self._run:
            self.restore({}, scan.run)
        fit = self.fitter.fit(scan.intensity, scan.pressure_atm)
        self.newest, self._fitted = fit, self._fitted + 1
        for doubt in fit.doubts if fit.reasons and self._log_doubts else ():
            if doubt not in self._logged and len(self._logged) < 20:
                self._logged.add(doubt)
                log.warning("%s", doubt)
        return Frame(
            scan.run,
            scan.seq,
            scan.t,
            fit.absorbance,
            scan.pressure_atm,
            fit.absorbance_sd,
            scan.replay,
            fit.reasons,
        )

    def status_sections(self) -> Message:
        section: Message = {"fitted": self._fitted}
        if (fit := self.newest) is not None:
            section["drift"], section["doubts"] = list(fit.drift), list(fit.doubts)
            section["missing"] = int((fit.faults != 0).sum())
        return {"scans": section}

    def snapshot(self) -> dict[str, NDArray[Any]]:
        return self.fitter.snapshot()

    def restore(self, state: dict[str, NDArray[Any]], run: str | None) -> None:
        self._run = run
        self._logged.clear()
        self.fitter.restore(state)
