"""Finding an instrument's calibration from references, from frames of a flame, or from both."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from tasstream.batch.references import Reference, ReferenceFit
from tasstream.config.calibration_file import as_known
from tasstream.errors import UserError
from tasstream.model.arrays import Floats
from tasstream.model.calibration import Calibration
from tasstream.model.instrument import Instrument
from tasstream.model.settings.calibration import CalibrationSettings
from tasstream.pipeline.stages import Pipeline
from tasstream.storage.series import Series
from tasstream.wire.messages import Frame

MAX_FRAMES = 20_000  # of a flame, or of a reference
ENOUGH_FRAMES = 1500  # a shorter recording of a flame is gone through again
FEWEST_FRAMES = 20
_USUAL_K, _USUAL_FRACTION = 1500.0, 0.1  # the flame that sizes offsets, where none is given
_MOST_OFFSET = 0.2  # of a feature's usual reading; with more, the flame was not off
_MOST_GAIN = 2.0  # or its inverse; with more, the gas was not what it was said to be
_SPREADS = [name for name in CalibrationSettings.model_fields if "_sd" in name]

Frames = Callable[[], Iterator[Frame]]  # gives the same frames each time


class Calibrated(NamedTuple):
    calibration: Calibration
    spread: dict[str, float]  # the `_sd` settings that are narrower than the defaults
    warnings: list[str]


def calibrate(
    instrument: Instrument, flame: Frames | None, references: Sequence[Reference]
) -> Calibrated:
    """The references come first, and the flame then tells what they could not.

    A calibration that the instrument has already is the start, and keeps its narrower spreads
    unless there are new references, which may overrule it.
    """
    settings, defaults = instrument.settings.calibration, CalibrationSettings()
    calibration, warnings = Calibration.of(settings.known, instrument.frame_shape), []
    measured = {}
    if settings.known and references:
        widest = {name: max(getattr(settings, name), getattr(defaults, name)) for name in _SPREADS}
        settings = settings.model_copy(update=widest)
    elif settings.known:
        stated = {name: getattr(settings, name) for name in _SPREADS}
        measured = {name: sd for name, sd in stated.items() if sd < getattr(defaults, name)}
    if references:
        usual = _usual_readings(instrument, flame, references)
        for reference in references:
            warnings += _gaps(reference)
            _check_size(instrument, reference, usual)
        fit = ReferenceFit(instrument, settings, references, usual)
        calibration, measured = fit.calibration, fit.spread
    if flame:
        table = settings.model_dump() | measured | {"learn": True, "known": as_known(calibration)}
        calibration = _learn(instrument.replace(calibration=table), flame, warnings)
    return Calibrated(calibration, measured, warnings + calibration.doubts(instrument))


def frames_between(series: Series, rows: range, taken: Sequence[range]) -> Frames | None:
    """Those of `rows` that are in none of `taken`; None if there are no such."""
    spans = [rows]
    for other in taken:
        cut = [
            (range(s.start, min(s.stop, other.start)), range(max(s.start, other.stop), s.stop))
            for s in spans
        ]
        spans = [span for pair in cut for span in pair if span]
    return (lambda: chain.from_iterable(map(series.frames, spans))) if spans else None


def _learn(instrument: Instrument, flame: Frames, warnings: list[str]) -> Calibration:
    """As the service would, but all in one run, since the instrument is the same throughout."""
    learnt, solved = None, 0
    with threadpool_limits(1):
        pipeline = Pipeline.of(instrument)
        while solved < ENOUGH_FRAMES:
            frames, usable, reasons = 0, 0, Counter[str]()
            for frame in islice(flame(), MAX_FRAMES):
                field = pipeline(replace(frame, run="calibration"))
                learnt = field.calibration or learnt
                frames, usable = frames + 1, usable + (field.quality != "bad")
                reasons.update(field.reasons[:1] if field.quality == "bad" else ())
            why = "".join(f" ({reason})" for reason, _ in reasons.most_common(1))
            if usable < FEWEST_FRAMES:
                raise UserError(
                    f"only {usable} of the {frames} frames give a field{why}; give at least "
                    f"{FEWEST_FRAMES} of a lit flame, and see what `tasstream check --frames` says"
                )
            solved += usable
    if learnt is None:
        raise UserError(
            f"the solver of this {instrument.kind} rig learns nothing from a flame; leave out "
            "the recording, and give --flame-off or --uniform"
        )
    if 2 * usable < frames:
        warnings.append(f"only {usable} of the {frames} frames gave a field{why}")
    return replace(learnt, frames=usable)


def _usual_readings(
    instrument: Instrument, flame: Frames | None, references: Sequence[Reference]
) -> Floats:
    """[features, 1]: the mean reading of the flame, or else of a usual one."""
    lengths_cm = instrument.inside_cm.mean() * instrument.pressure_atm
    usual = instrument.lines.strengths(_USUAL_K) * _USUAL_FRACTION * lengths_cm
    if instrument.known_temperature_K is not None:  # no flame, and perhaps a trace gas
        usual = np.zeros_like(usual)
    seen = [reference.mean for reference in references]
    if flame:
        usual, seen = 0 * usual, [*seen, Reference.of(islice(flame(), 2000), instrument, None).mean]
    for mean in seen:
        read = np.nansum(np.abs(mean), axis=1) / np.isfinite(mean).sum(axis=1).clip(1)
        usual = np.maximum(usual, read)
    return np.asarray(usual.clip(1e-6 * usual.max() + 1e-30)[:, None])


def _gaps(reference: Reference) -> list[str]:
    name, missing = _option(reference), np.isnan(reference.mean)
    if missing.all():
        raise UserError(f"the frames of {name} hold only NaN or exact zeros; record them again")
    beams = np.flatnonzero(missing.any(axis=0)).tolist()
    listed = ", ".join(map(str, beams[:12])) + " and more" * (len(beams) > 12)
    return [f"the frames of {name} lack readings of beam {listed}"] * bool(beams)


def _check_size(instrument: Instrument, reference: Reference, usual: Floats) -> None:
    """Refuse frames that are plainly of another gas than they are said to be."""
    lines, gas, mean = instrument.lines, reference.gas, reference.mean
    read, lengths_cm = np.isfinite(mean), instrument.inside_cm + instrument.outside_cm
    background = instrument.background(reference.pressure_atm)
    net = np.where(read, mean - background, 0).sum(axis=1)
    wettest_air = 0.05 * lines.strengths(296.0) * (read * lengths_cm).sum(axis=1)
    slack = wettest_air + _MOST_OFFSET * usual[:, 0] * read.sum(axis=1)
    if gas is None:
        if instrument.known_temperature_K is None and (net > slack).any():
            raise UserError(
                "the frames of --flame-off read more than room air and offsets can; was the flame "
                "lit? Choose frames without it, with --flame-off-s if need be"
            )
        return
    due = lines.strengths(gas.temperature_K) * gas.mole_fraction * reference.pressure_atm
    due *= (read * instrument.inside_cm).sum(axis=1)
    strongest = int(due.argmax())
    air = wettest_air[strongest] * (1 - instrument.inside_cm.sum() / lengths_cm.sum())
    if not due[strongest] / _MOST_GAIN < net[strongest] < _MOST_GAIN * due[strongest] + air:
        raise UserError(
            f"the frames of --uniform read {net[strongest] / due[strongest]:.2g} times what that "
            f"gas gives at feature {lines.features[strongest]}; check --temperature-k, "
            "--mole-fraction (0.1 is 10%), and that the gas fills the region"
        )


def _option(reference: Reference) -> str:
    return "--uniform" if reference.gas else "--flame-off"
