"""Room air along the beams: what it would add, and whether frames show more than is declared."""

import numpy as np

from tasstream.batch.stray_air import ROOM_PATH_CM, air_in_offsets, ends_at_the_edge, room_strengths
from tasstream.config.presets import PRESETS
from tasstream.inspection.geometry import Agreement
from tasstream.inspection.report import Section
from tasstream.model.arrays import Floats
from tasstream.model.calibration import FLAME_FRACTION, FLAME_K, Calibration
from tasstream.model.instrument import Instrument
from tasstream.model.spectroscopy import REFERENCE_K

ROOM_FRACTIONS = {"H2O": 0.01, "CO2": 0.00042, "O2": 0.209}
_MUCH = 0.05  # of a flame's signal; more than a line's strength is usually in doubt by
_SWAMPING = 5.0
# Air is named if taking it off gains this much of `Agreement`'s score, and leaves no more than this
# share of the score of the feature that it touches most.
_LEAST_GAIN, _MOST_LEFT = 25.0, 0.6
_LEAST_COLD = 0.85  # of the gain with any spectrum; a mix-up of beams has the flame's own
_WEATHER = 0.2  # of the declared air: so much comes and goes, and is not worth a warning
_STRENGTH_SD = 0.04


def ambient(instrument: Instrument) -> Section:
    """What is absorbed outside the region, beside a flame that fills it."""
    lines, crossing = instrument.lines, instrument.inside_cm > 0
    outside_cm = instrument.outside_cm[crossing].mean()
    flame = lines.strengths(FLAME_K) * FLAME_FRACTION * instrument.inside_cm[crossing].mean()
    section = Section(
        "Ambient", [f"on average {outside_cm:.1f} cm of a beam is outside the region"]
    )
    table = instrument.settings.ambient
    declared = table is not None and table.mole_fraction != 0
    if declared:
        pressure = instrument.pressure_atm
        added = instrument.background(pressure)[:, crossing].mean(axis=1) / pressure
        subject = "the background adds"
    elif (scans := instrument.settings.scans) and scans.reference:
        section.facts.append("the reference of [scans] takes the air there off")
        return section
    elif usual := _room_fraction(instrument):
        added = lines.strengths(REFERENCE_K) * usual * outside_cm / instrument.pressure_atm
        why = "mole_fraction = 0 under [ambient]" if table else "no [ambient] table"
        section.facts.append(f"with {why}, that part is taken to be purged")
        subject = f"room air with {100 * usual:.2g}% {lines.species} there would add"
    else:
        return section
    shares = added / (flame + 1e-300)
    share, name = shares.max(), lines.features[int(shares.argmax())]
    section.facts.append(
        f"{subject} {share:.0%} to feature {name}, for a flame at {FLAME_K:.0f} K with "
        f"{FLAME_FRACTION:.0%} {lines.species}"
    )
    if declared and share > _SWAMPING:
        section.warnings.append(
            f"the background of feature {name!r} is {share:.0f} times a flame's signal, so a "
            "small drift in it swamps the flame. Purge the beams' paths, or drop that feature."
        )
    elif not table and share > _MUCH and not _is_preset(instrument):
        section.warnings.append(
            f"room air along the beams outside the region would add {share:.0%} to feature "
            f"{name!r}, and be taken for cold gas within it. Add an [ambient] table with the "
            "room's mole_fraction, or with mole_fraction = 0 if those paths are purged or your "
            "program takes the air off."
        )
    return section


def _room_fraction(instrument: Instrument) -> float:
    return ROOM_FRACTIONS.get(instrument.lines.species.upper(), 0.0)


def _is_preset(instrument: Instrument) -> bool:
    """A preset, or a copy from `init` that still has its beams and features, stands in no room."""
    for tables in PRESETS.values():
        views = next(iter(tables["beams"].values()))
        if isinstance(views, dict) and (
            len(views["angles_deg"]) * views["per_view"] == len(instrument.beams)
            and (preset := Instrument.from_dict(tables)).lines.features == instrument.lines.features
            and np.allclose(preset.beams, instrument.beams, atol=1e-6)
        ):
            return True
    return False


def unknown_air(
    instrument: Instrument, agreement: Agreement, readings: Floats
) -> tuple[Floats, str | None]:
    """What room air adds to mean readings (at 1 atm, NaN where unused) beyond the background, and
    a warning if that is much.

    Such air is told from the flame by its cold spectrum, and by its being there on short and long
    chords alike, which no field within the region can mimic.
    """
    table, nothing = instrument.settings.ambient, np.zeros(instrument.frame_shape)
    if not (table or _room_fraction(instrument)) or instrument.kind == "line-of-sight":
        return nothing, None
    has_lengths = not ends_at_the_edge(instrument)
    lengths_cm = instrument.outside_cm if has_lengths else np.full(len(readings.T), ROOM_PATH_CM)
    air_atm = instrument.air_pressure_atm(instrument.pressure_atm)
    pattern = np.outer(room_strengths(instrument) * air_atm / instrument.pressure_atm, lengths_cm)
    fraction, by_feature = _fit_multiple(agreement, readings, pattern)
    known = Calibration.of(instrument.settings.calibration.known, instrument.frame_shape)
    sizes = np.nanmean(np.abs(readings), axis=1, keepdims=True) * instrument.pressure_atm
    stored = air_in_offsets(instrument, known.offset, sizes + 1e-30) / air_atm
    declared = known.air_factor * np.abs(instrument.background(instrument.pressure_atm)).sum()
    declared += stored * pattern.sum() * instrument.pressure_atm
    if not fraction or (fraction < 0 and not declared):
        return nothing, None
    added = by_feature[:, None] * pattern
    if np.abs(added).sum() * instrument.pressure_atm < _WEATHER * declared:
        return added, None
    if has_lengths or fraction < 0:
        return added, _other_air(instrument, fraction, known.air_factor, stored)
    usual = _room_fraction(instrument) or 1.0
    path_cm = ROOM_PATH_CM * (fraction + stored) / usual
    return added, (
        f"the readings hold room air, as much as {path_cm:.2g} cm with "
        f"{100 * usual:.2g}% {instrument.lines.species} on every beam, and the instrument file "
        "leaves it out. Give each beam's true ends, at its emitter and detector, and the room's "
        "mole_fraction under [ambient]; or purge those paths."
    )


def _fit_multiple(agreement: Agreement, readings: Floats, pattern: Floats) -> tuple[float, Floats]:
    """The multiple of `pattern` that the views agree best without, or 0 if it explains little.

    It is given for all features together, and for each with the doubt in its line strength.
    """
    sizes = np.nanmean(np.abs(readings), axis=1, keepdims=True)
    sizes = sizes + 1e-3 * sizes.max()
    readings, unit = readings / sizes, np.where(np.isnan(readings), np.nan, pattern / sizes)
    own = np.array([agreement.score(row) for row in unit]) + 1e-300
    shared = np.array([agreement.overlap(*rows) for rows in zip(unit, readings, strict=True)])
    multiple, coldest = float(shared.sum() / own.sum()), int(own.argmax())
    before, after = (agreement.score((readings - x * unit)[coldest]) for x in (0, multiple))
    gain, gain_in_any_spectrum = multiple * shared.sum(), (shared**2 / own).sum()
    cold = gain > _LEAST_COLD * gain_in_any_spectrum
    if gain < _LEAST_GAIN or after > _MOST_LEFT * before or not cold:
        return 0.0, np.zeros(len(own))
    prior = (_STRENGTH_SD * multiple) ** -2
    return multiple, (shared + prior * multiple) / (own + prior)


def _other_air(instrument: Instrument, extra: float, air_factor: float, stored: float) -> str:
    """`extra` is a mole fraction beyond what is taken off already, which is `air_factor` times the
    declared one, and `stored` in a calibration's offsets.
    """
    table, species = instrument.settings.ambient, instrument.lines.species
    taken_off = air_factor * ((table and table.mole_fraction) or 0.0) + stored
    found = max(0.0, extra + taken_off)
    otherwise = (
        "If the beams are longer than the file says, give their true ends first."
        if extra > 0
        else "If your program takes off the room air itself, it is now taken off twice."
    )
    if table and table.mole_fraction is None:
        return (
            f"the room air holds {'more' if extra > 0 else 'less'} {species} than the background "
            f"under [ambient] shows, by a mole fraction of {abs(extra):.2g}. Measure the "
            f"background again. {otherwise}"
        )
    declared = f"{100 * table.mole_fraction:.2g}%" if table and table.mole_fraction else "none"
    if air_factor != 1 or stored:
        declared += f", which its calibration makes {100 * taken_off:.2g}%"
    return (
        f"the readings hold room air with about {100 * found:.2g}% {species} along the beams "
        f"outside the region, and the instrument file declares {declared}. Set mole_fraction = "
        f"{found:.2g} under [ambient]. {otherwise}"
    )
