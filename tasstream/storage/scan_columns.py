"""Raw scans in a recording: `/intensity`, and beside it the absorbances that were fitted."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from tasstream.model.instrument import Instrument
from tasstream.storage import hdf5
from tasstream.wire.messages import Frame, Measurement, Scan

if TYPE_CHECKING:
    from tasstream.scans.stage import FittingStage

log = logging.getLogger(__name__)

_MOST_SHED_FITS = 20  # at each write
_SHED = "the service had no time to fit this scan; `tasstream fit` gives its absorbances"

ScanForm = tuple[tuple[int, ...], np.dtype[Any]]  # a file holds scans of one shape and type


def scan_form(measurement: Measurement) -> ScanForm | None:
    if not isinstance(measurement, Scan):
        return None
    return measurement.intensity.shape, measurement.intensity.dtype.newbyteorder("=")


class ScanColumns:
    """Turns what a stream brings into the rows of a recording."""

    def __init__(self, instrument: Instrument | None) -> None:
        self._instrument = instrument
        self._stage: FittingStage | None = None
        self._has_failed = False

    def frames(
        self, measurements: Sequence[Measurement], fits: Mapping[Scan, Frame] | None
    ) -> list[Frame]:
        """Each frame as it is, and each scan's fit.

        A service gives the `fits` that it has made. Of the scans that it shed, only a few are
        fitted here, since more would make it shed more.
        """
        frames, allowed = [], len(measurements) if fits is None else _MOST_SHED_FITS
        for one in measurements:
            if isinstance(one, Frame):
                frames.append(one)
            elif fits is not None and (fit := fits.get(one)):
                frames.append(fit)
            else:
                frames.append(self._fit(one) if allowed > 0 else self._unfitted(one, _SHED))
                allowed -= 1
        return frames

    def _fit(self, scan: Scan) -> Frame:
        """Whatever becomes of the fit, the raw counts are kept."""
        instrument = self._instrument
        if instrument is None or instrument.settings.scans is None:
            return self._unfitted(scan)
        try:
            if self._stage is None:
                from tasstream.scans.stage import FittingStage  # it loads the compiler

                self._stage = FittingStage(instrument, log_doubts=False)
            return self._stage(scan)
        except Exception:
            if not self._has_failed:
                log.exception("scan %d could not be fitted; its raw counts are recorded", scan.seq)
            self._has_failed = True
            return self._unfitted(scan, "the scan could not be fitted")

    def _unfitted(self, scan: Scan, *reasons: str) -> Frame:
        shape = self._instrument.frame_shape if self._instrument else scan.intensity.shape[:2]
        missing = np.full(shape, np.nan, np.float32)
        return Frame(scan.run, scan.seq, scan.t, missing, scan.pressure_atm, reasons=reasons)

    def append(self, file: h5py.File, measurements: Sequence[Measurement]) -> None:
        """Add the rows of `/intensity`, for scans of one form or for frames, before their times."""
        if (form := scan_form(measurements[0])) is not None:
            if "intensity" not in file:
                self._create(file, form)
            scans = [scan.intensity for scan in measurements if isinstance(scan, Scan)]
            columns = {"intensity": np.array(scans, form[1]), "scanned": np.ones(len(scans), "u1")}
            hdf5.append(file, columns)
        elif "intensity" in file:
            for name in "intensity", "scanned":
                file[name].resize(len(file["t"]) + len(measurements), axis=0)

    def _create(self, file: h5py.File, form: ScanForm) -> None:
        (sweeps, _, samples), dtype = form
        hdf5.add_axis(file, "sweep", np.arange(sweeps), long_name="row of a scan, counted from 0")
        hdf5.add_axis(file, "sample", np.arange(samples), long_name="sample, counted from 0")
        axes = ("sweep", "beam", "sample")
        hdf5.add_column(file, "intensity", dtype, form[0], axes, long_name="detector's readings")
        hdf5.add_column(file, "scanned", "u1", long_name="1 where the frame came as a scan")
        for name in "intensity", "scanned":
            file[name].resize(len(file["t"]), axis=0)
        fitted = self._instrument is not None and self._instrument.settings.scans is not None
        file.attrs["fitted"] = int(fitted)
