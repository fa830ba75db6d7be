"""What a sample of real frames says about the instrument file and the wiring."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from tasstream.batch.references import ABSURD
from tasstream.errors import UserError
from tasstream.inspection.air import unknown_air
from tasstream.inspection.geometry import Agreement, check_geometry
from tasstream.inspection.report import Section, name_beams
from tasstream.inspection.spectra import check_spectrum
from tasstream.model.arrays import Flags, Floats
from tasstream.model.calibration import Calibration
from tasstream.model.instrument import Instrument
from tasstream.solvers.noise.screening import background_of
from tasstream.solvers.reconstructor import Reconstructor
from tasstream.storage.series import Series
from tasstream.wire.messages import Frame

SAMPLE_FRAMES = 100
_SOLVED_FRAMES = 10
_FEWEST_BEAMS = 3


def take_sample(series: Series, start_s: float | None) -> list[Frame]:
    if series.kind == "result":
        raise UserError(f"{series.path} is a result, which holds fields; give the recording")
    return list(series.frames(series.rows(start_s)[:SAMPLE_FRAMES]))


def diagnose(instrument: Instrument, frames: Sequence[Frame]) -> Section:
    """Judge the frames' mean: being linear in the gas, it must fit as any one frame does."""
    section = Section(f"Frames (a sample of {len(frames)})")
    with np.errstate(invalid="ignore"):  # swapped bytes make signalling NaNs
        raw = np.array([frame.absorbance for frame in frames], dtype=np.float64)
    if (np.abs(raw[np.isfinite(raw)]) > ABSURD).any():
        section.warnings.append(
            "some readings are absurdly large. Check the byte order and the type of the numbers."
        )
    raw[~(np.abs(raw) <= ABSURD)] = np.nan
    pressures = [frame.pressure_atm or instrument.pressure_atm for frame in frames]
    known = Calibration.of(instrument.settings.calibration.known, instrument.frame_shape)
    net = np.array(
        [
            b / p - background_of(instrument, known, p)
            for b, p in zip((raw - known.offset) / known.gain, pressures, strict=True)
        ]
    )
    present = np.isfinite(net)
    section.facts.append(f"{1 - present.mean():.1%} of the readings are missing")
    mean = np.nansum(net, axis=0) / np.where(present.any(axis=0), present.sum(axis=0), np.nan)
    live = _live_beams(instrument, raw, section)
    agreement = Agreement(instrument)
    air, air_warning = np.zeros_like(mean), None
    if live.sum() >= _FEWEST_BEAMS and mean[:, live].any():
        found, warning = unknown_air(instrument, agreement, np.where(live, mean, np.nan))
        if _misfit(agreement, mean - found, live) < _misfit(agreement, _transposed(mean), live):
            mean, air, air_warning = mean - found, found, warning
            section.warnings += [warning] if warning else []
    if _is_flame(instrument, mean, live, section) and _in_order(agreement, mean, live, section):
        spectrum = mean[:, live].sum(axis=1) / instrument.inside_cm[live].sum()
        check_spectrum(instrument, spectrum, section)
        air += background_of(instrument, known, pressures[0])
        weights = _feature_weights(mean[:, live].sum(axis=1), air[:, live].sum(axis=1))
        check_geometry(agreement, np.where(live, weights @ mean, np.nan), section)
    doubt = _solve(instrument, frames[:_SOLVED_FRAMES], section)
    if doubt and not air_warning:  # with air, the solver's guesses at a cause would mislead
        section.warnings.append(doubt)
    return section


def _feature_weights(gas: Floats, air: Floats) -> Floats:
    """Even among strong features; small for the faint, and for those that air outweighs."""
    shares, air_shares = gas.clip(0) / gas.max(), air / gas.max()
    weights: Floats = shares / (shares**2 + air_shares**2 + 0.01)
    return weights


def _live_beams(instrument: Instrument, raw: Floats, section: Section) -> Flags:
    """Beams that cross the region and have readings of all features, which change."""
    crossing = instrument.inside_cm > 0
    absent = np.asarray(np.isnan(raw).all(axis=0))
    for feature in np.flatnonzero(absent.all(axis=1)):
        section.warnings.append(f"feature {instrument.lines.features[feature]!r} has no readings.")
    silent = absent[~absent.all(axis=1)].any(axis=0)
    frozen = (raw == raw[0]).all(axis=(0, 1))
    stuck = frozen & (frozen.mean() < 0.5) & (raw[0] != 0).any(axis=0)
    for beams, what in ((silent, "readings are missing"), (stuck, "readings never change")):
        if (beams & crossing).any():
            named = name_beams(np.flatnonzero(beams & crossing))
            section.warnings.append(f"{what} on {named}. Check the alignment and the detectors.")
    live: Flags = crossing & ~absent.any(axis=0) & ~stuck
    return live


def _is_flame(instrument: Instrument, mean: Floats, live: Flags, section: Section) -> bool:
    if live.sum() < _FEWEST_BEAMS:
        section.warnings.append("too few beams have readings of every feature to judge them.")
    elif not mean[:, live].any():
        section.warnings.append(
            "nothing absorbs in these frames. Take a sample with the flame lit."
        )
    elif mean[:, live].sum() <= 0:
        cause = "Absorbance is −ln(I/I₀), and so positive; check its sign."
        if instrument.background(instrument.pressure_atm).any():
            cause += " If the instrument takes off the background itself, remove [ambient]."
        section.warnings.append(f"the readings are negative on the whole. {cause}")
    else:
        return True
    return False


def _transposed(frame: Floats) -> Floats:
    return np.nan_to_num(frame).reshape(frame.shape[::-1]).T


def _misfit(agreement: Agreement, frame: Floats, live: Flags) -> float:
    return agreement.misfit(np.where(live, frame.sum(axis=0), np.nan))


def _in_order(agreement: Agreement, mean: Floats, live: Flags, section: Section) -> bool:
    """Unless a frame is scrambled, its beams see much the same spectrum and its views agree."""
    frame, turned = np.nan_to_num(mean), _transposed(mean)
    values = [np.linalg.svd(matrix, compute_uv=False) for matrix in (frame, turned)]
    ours, other = (np.linalg.norm(v[1:]) / v[0] for v in values)
    misfits = [_misfit(agreement, m, live) for m in (frame, turned)]
    if (ours > 0.1 and other < ours / 2) or misfits[0] > max(0.03, 4 * misfits[1]):
        section.warnings.append(
            "the frames look transposed: they fit if all features of one beam stand together. "
            'Send [features, beams] in C order, or mark the array "order": "F"; for a flattened '
            "table, give --axes frames,beams,features."
        )
        return False
    return True


def _solve(instrument: Instrument, frames: Sequence[Frame], section: Section) -> str | None:
    """Note what the service would say, and return its doubts if it has many."""
    reconstructor = Reconstructor(instrument)
    fields = [
        reconstructor.solve(f.absorbance, f.pressure_atm, f.run, f.absorbance_sd) for f in frames
    ]
    qualities = Counter(field.quality for field in fields)
    last = fields[-1]
    section.facts.append(
        f"solving the first {len(fields)}: "
        + ", ".join(f"{count} {quality}" for quality, count in qualities.items())
        + f"; the last has residual {last.residual:.1%} and spans "
        f"{np.nanmin(last.temperature):.0f} to {np.nanmax(last.temperature):.0f} K"
    )
    if qualities["good"] <= len(fields) / 2:
        reasons = Counter(reason for field in fields for reason in field.reasons)
        common = "; ".join(reason for reason, _ in reasons.most_common(2))
        return f"the service would not call these fields good: {common}."
    return None
