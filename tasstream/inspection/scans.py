"""The report on a `[scans]` table, and on a sample of raw scans."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tasstream.batch.fitting import Tally
from tasstream.errors import UserError
from tasstream.inspection.report import Section, align
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.scans.feature import make_features
from tasstream.scans.fitter import ScanFit, ScanFitter
from tasstream.scans.shape import scan_shape, why_misshapen
from tasstream.storage.series import Series
from tasstream.wire.codec import MAX_MESSAGE_BYTES
from tasstream.wire.messages import Scan

_SAMPLE_FRAMES = 40
_THICK = 2.5  # peak absorbance past which little light is left at a line's centre
_WEAK_SHARE = 0.2  # of a reading; a standard deviation past it is poor


@dataclass(frozen=True)
class ScanSample:
    fits: list[ScanFit]
    tally: Tally

    @property
    def last(self) -> ScanFit:
        return self.fits[-1]

    def typical_beam(self) -> int:
        """A beam with readings, whose signal is stronger than that of three beams in four."""
        readings = self.last.absorbance
        strength = np.nan_to_num(readings / self.last.absorbance_sd, nan=-1e9).sum(axis=0)
        return int(np.argsort(strength)[3 * len(strength) // 4])


def describe_scans(instrument: Instrument) -> Section:
    """Raises `UserError` where the axis, the line list and the features do not fit together."""
    section, shape = Section("Scans"), scan_shape(instrument)
    features = make_features(instrument)
    settings = features[0].settings
    section.facts.append(
        f"a scan is {list(shape)} of {settings.quantity}, "
        f"{'with' if settings.reference else 'without'} a reference"
    )
    rows = [["feature", "samples", "from (cm⁻¹)", "to (cm⁻¹)", "width", "neighbours"]]
    for feature in features:
        window = feature.window
        width = 2 * feature.gas.half_width(feature.lines, instrument.pressure_atm)
        ends = [f"{window.centre + window.detuning[end]:.3f}" for end in (0, -1)]
        samples = f"{window.samples.start}-{window.samples.stop - 1}"
        rows.append([feature.name, samples, *ends, f"{width:.3f}", str((~feature.lines.own).sum())])
        if np.ptp(window.detuning) / len(window.detuning) > width / 2:
            section.warnings.append(
                f"feature {feature.name} is only {width:.2g} cm⁻¹ wide, and falls between the "
                "samples; sample faster or scan less far, or give a spectrometer's resolution"
            )
        if settings.etalon is None and min(-window.span[0], window.span[1]) < 1.5 * width:
            section.warnings.append(
                f"feature {feature.name} lies at the edge of its scan, so its area is poorly "
                "known; centre the laser on it, or scan further"
            )
    section.facts += align(rows)
    if settings.etalon is not None:
        section.facts.append("the axis is the etalon's; the line will give it its offset")
    if settings.lines is None:
        section.warnings.append(
            "[scans] has no line_list, so widths are guessed and neighbouring lines are taken "
            "for part of the feature or of the baseline; name a HITRAN list"
        )
    if 2 * np.prod(shape) > MAX_MESSAGE_BYTES:
        section.warnings.append(
            f"a scan is over the {MAX_MESSAGE_BYTES} bytes of a message, so it can be fitted from "
            "files only; send fewer samples to work live"
        )
    return section


def take_scans(series: Series, instrument: Instrument, start_s: float | None) -> ScanSample:
    """Fit the first scans from `start_s` on."""
    fitter, fits, tally = ScanFitter(instrument), [], Tally()
    for scan in series.measurements(series.rows(start_s)[:_SAMPLE_FRAMES]):
        if isinstance(scan, Scan):
            if (shape := scan.intensity.shape) != fitter.shape:
                raise UserError(f"{series.path}: a scan {why_misshapen(shape, fitter.shape)}")
            fits.append(fitter.fit(scan.intensity, scan.pressure_atm))
            tally.add(fits[-1])
    if not fits:
        raise UserError(f"{series.path} has frames and no scans there; choose another --start-s")
    return ScanSample(fits, tally)


def report_scans(instrument: Instrument, sample: ScanSample) -> Section:
    section = Section(f"The first {len(sample.fits)} scans (medians over the beams)")
    areas = np.array([fit.absorbance for fit in sample.fits])
    sds = np.array([fit.absorbance_sd for fit in sample.fits])
    drifts = np.array([fit.drift for fit in sample.fits])
    rows = [["feature", "area (cm⁻¹)", "sd", "peak", "residual", "drift (cm⁻¹)", "missing"]]
    for index, name in enumerate(instrument.lines.features):
        views = [sample.last.view(beam, index) for beam in range(areas.shape[2])]
        peaks = np.array([view.fitted.max() for view in views])
        area, sd = _median(areas[:, index]), _median(sds[:, index])
        rows.append(
            [
                name,
                f"{area:.3g}",
                f"{sd:.2g}",
                f"{_median(peaks):.2g}",
                f"{_median(np.array([view.residual.std() for view in views])):.2g}",
                f"{drifts[:, index].min():+.3f} to {drifts[:, index].max():+.3f}",
                f"{np.isnan(areas[:, index]).mean():.0%}",
            ]
        )
        if (peaks > _THICK).any():
            section.warnings.append(
                f"feature {name} absorbs nearly all the light on {(peaks > _THICK).sum()} beams, "
                "so errors of the dark level count for much; choose a weaker line"
            )
        if sd > _WEAK_SHARE * abs(area):
            section.warnings.append(
                f"feature {name} hardly shows above the noise and the fringes; is the flame lit? "
                "If so, average more scans or choose a stronger line"
            )
    section.facts += align(rows)
    section.warnings += [line.strip() for line in sample.tally.why().splitlines()]
    return section


def _median(values: Floats) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else np.nan
