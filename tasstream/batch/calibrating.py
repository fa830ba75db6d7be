"""Finding an instrument's calibration from references, from frames of a flame, or from both."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from tasstream.batch.references import Reference, ReferenceFit
from tasstream.batch.stray_air import (
    TRUE_ENDS,
    WETTEST_ROOM,
    air_in_offsets,
    air_paths_cm,
    air_warning,
    ends_at_the_edge,
)
from tasstream.config.calibration_file import as_known
from tasstream.errors import UserError
from tasstream.model.arrays import Floats
from tasstream.model.beams import say_of_beams
from tasstream.model.calibration import (
    DEFAULTS,
    FLAME_FRACTION,
    FLAME_K,
    Calibration,
    least_stored_air,
)
from tasstream.model.instrument import Instrument
from tasstream.model.settings.calibration import CalibrationSettings
from tasstream.model.spectroscopy import REFERENCE_K
from tasstream.pipeline.stages import Pipeline
from tasstream.wire.messages import Frame

MAX_FRAMES = 20_000  # of a flame, or of a reference
ENOUGH_FRAMES = 1500  # a shorter recording of a flame is gone through again
FEWEST_FRAMES = 20
_LEAST_AIR = 0.01  # that is stored, since the solver learns the air as a multiple of it
_MOST_OFFSET = 0.2  # of a feature's usual reading; with more, the flame was not off
_MOST_GAIN = 2.0  # or its inverse; with more, the gas was not what it was said to be
_GAIN_SPREADS = "strength_sd", "beam_gain_sd", "reading_gain_sd"  # that a uniform gas measures
_SPREADS = "offset_sd", *_GAIN_SPREADS

Frames = Callable[[], Iterator[Frame]]  # gives the same frames each time


class Calibrated(NamedTuple):
    calibration: Calibration
    spread: dict[str, float]  # the `_sd` settings that are narrower than the defaults
    warnings: list[str]


def calibrate(
    instrument: Instrument, flame: Frames | None, references: Sequence[Reference]
) -> Calibrated:
    """The references come first, and the flame then tells what they could not.

    A calibration that the instrument has already is the start. It keeps its narrower spreads, but
    for those of the flaws that a new reference measures, and so may overrule.
    """
    settings, warnings = _starting_settings(instrument, references), []
    instrument = instrument.replace(calibration=settings.model_dump())
    calibration = Calibration.of(settings.known, instrument.frame_shape)
    stated = {name: getattr(settings, name) for name in _SPREADS if settings.known}
    measured = {name: sd for name, sd in stated.items() if sd < getattr(DEFAULTS, name)}
    obstacle = _why_no_flame_teaches(instrument) if flame else None
    if obstacle and not references:
        raise UserError(f"{obstacle}; give --flame-off or --uniform")
    usual = _usual_readings(instrument, flame, references)
    for reference in references:
        warnings += _gaps(reference)
        _check_size(instrument, reference, usual)
    if references:
        calibration, narrowed, stray_air = _fit(instrument, references, usual, flame, warnings)
        measured |= narrowed
        # The air has had its warning, and a flame that was not seen may read more than `usual`.
        if stray_air or not flame:
            usual = np.maximum(usual, _implied_readings(calibration.offset))
    if obstacle:
        warnings.append(f"only the references were used: {obstacle}")
    elif flame:
        table = settings.model_dump() | measured | {"learn": True, "known": as_known(calibration)}
        learnt = _learn(instrument.replace(calibration=table), flame, warnings)
        calibration = _with_some_air(learnt, instrument)
    return Calibrated(calibration, measured, warnings + calibration.doubts(instrument, usual=usual))


def rows_between(rows: range, taken: Sequence[range]) -> list[range]:
    """The first `MAX_FRAMES` of `rows` that are in none of `taken`."""
    spans = [rows]
    for other in taken:
        cut = [
            (range(s.start, min(s.stop, other.start)), range(max(s.start, other.stop), s.stop))
            for s in spans
        ]
        spans = [span for pair in cut for span in pair if span]
    kept: list[range] = []
    for span in spans:
        kept.append(span[: MAX_FRAMES - sum(map(len, kept))])
    return [span for span in kept if span]


def learns_from_a_flame(instrument: Instrument) -> bool:
    return _why_no_flame_teaches(instrument) is None


def _fit(
    instrument: Instrument,
    references: Sequence[Reference],
    usual: Floats,
    flame: Frames | None,
    warnings: list[str],
) -> tuple[Calibration, dict[str, float], bool]:
    """What the references give, the spreads that they narrow, and whether offsets hold room air."""
    has_gas = flame is not None or any(reference.gas for reference in references)
    # With no gas to size them by, and no usual flame, the offsets may be all that was read.
    unsized = not has_gas and instrument.known_temperature_K is not None
    sizes = usual / DEFAULTS.offset_sd if unsized else usual
    fit_with = partial(ReferenceFit, instrument, instrument.settings.calibration, references, sizes)
    fit, outside = fit_with(air_paths_cm(instrument)), 0.0
    if any(reference.gas is None for reference in references):
        outside = air_in_offsets(instrument, fit.calibration.offset, usual)
        if not outside and ends_at_the_edge(instrument):  # seeking it there blurs the offsets
            fit = fit_with(instrument.outside_cm)
        warnings += filter(None, [air_warning(instrument, outside, fit.fraction_inside)])
    narrowed = fit.spread
    if unsized or outside:
        narrowed.pop("offset_sd", None)
    return _with_some_air(fit.calibration, instrument), narrowed, bool(outside)


def _why_no_flame_teaches(instrument: Instrument) -> str | None:
    if instrument.kind != "tomographic":
        return f"the solver of this {instrument.kind} rig learns nothing from a flame"
    if not instrument.settings.solver.tracks:
        return (
            "the method named under [solver] learns nothing from a flame, unless you take method, "
            "stage1 and stage2 out while you calibrate"
        )
    return None


def _starting_settings(
    instrument: Instrument, references: Sequence[Reference]
) -> CalibrationSettings:
    settings = instrument.settings.calibration
    if (known := settings.known) is None:
        return settings
    if known.air_factor < least_stored_air(settings):  # no multiple of it would reach today's air
        known = known.model_copy(update={"air_factor": 1.0})
    names = [name for r in references for name in (_GAIN_SPREADS if r.gas else ["offset_sd"])]
    widened = {name: max(getattr(settings, name), getattr(DEFAULTS, name)) for name in names}
    return settings.model_copy(update={**widened, "known": known})


def _with_some_air(found: Calibration, instrument: Instrument) -> Calibration:
    """The same readings from an air factor of `_LEAST_AIR` or more; the offsets make up for it."""
    factor = max(found.air_factor, _LEAST_AIR)
    surplus = (factor - found.air_factor) * instrument.background(instrument.pressure_atm)
    return replace(found, air_factor=factor, offset=found.offset - found.gain * surplus)


def _implied_readings(offset: Floats) -> Floats:
    """[features, 1]: a mean reading beside which all but the largest few offsets are ordinary."""
    return np.asarray(np.percentile(np.abs(offset), 85, axis=1, keepdims=True) / DEFAULTS.offset_sd)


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
    assert learnt is not None
    if 2 * usable < frames:
        warnings.append(f"only {usable} of the {frames} frames gave a field{why}")
    return replace(learnt, frames=usable)


def _usual_readings(
    instrument: Instrument, flame: Frames | None, references: Sequence[Reference]
) -> Floats:
    """[features, 1]: the mean reading of the flame, or else of a usual one."""
    lengths_cm = instrument.inside_cm.mean() * instrument.pressure_atm
    usual = instrument.lines.strengths(FLAME_K) * FLAME_FRACTION * lengths_cm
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
    lacking, never = missing.any(axis=0) & ~reference.stuck, f"through the frames of {name}"
    return [
        say_of_beams(beams, one, many) + f" {tail}"
        for beams, one, many, tail in (
            (lacking, "lacks", "lack", f"readings in the frames of {name}"),
            (reference.stuck, "is", "are", f"stuck {never}, and left out; record them again"),
        )
        if beams.any()
    ]


def _check_size(instrument: Instrument, reference: Reference, usual: Floats) -> None:
    """Refuse frames that are plainly of another gas than they are said to be."""
    lines, gas, mean = instrument.lines, reference.gas, reference.mean
    read, lengths_cm = np.isfinite(mean), instrument.inside_cm + instrument.outside_cm
    background = instrument.background(reference.pressure_atm)
    net = np.where(read, mean - background, 0).sum(axis=1)
    wettest_air = WETTEST_ROOM * lines.strengths(REFERENCE_K) * (read * lengths_cm).sum(axis=1)
    slack = wettest_air + _MOST_OFFSET * usual[:, 0] * read.sum(axis=1)
    if gas is None:
        if instrument.known_temperature_K is None and (net > slack).any():
            raise UserError(
                "the frames of --flame-off read more than room air and offsets can; was the flame "
                "lit? Choose frames without it, with --flame-off-s if need be. If it was off, "
                f"there is more air on the beams than the instrument file allows: {TRUE_ENDS}"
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
            "--mole-fraction (0.1 is 10%), that the gas fills the region, and that [ambient] and "
            "the beams' ends describe the air outside it"
        )


def _option(reference: Reference) -> str:
    return "--uniform" if reference.gas else "--flame-off"
