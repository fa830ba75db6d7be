"""Room air that the instrument file leaves out, and that a calibration takes into its offsets."""

import numpy as np

from tasstream.model.arrays import Floats
from tasstream.model.calibration import DEFAULTS
from tasstream.model.instrument import Instrument
from tasstream.model.spectroscopy import REFERENCE_K

ROOM_PATH_CM = 100.0  # along which air is sought, where the file's beams stop at the region's edge
WETTEST_ROOM = 0.05  # mole fraction of water
TRUE_ENDS = (
    "give each beam's true ends, at its emitter and detector, and the room's mole_fraction under "
    "[ambient]"
)
_LEAST_OUTSIDE = 0.05  # of the length inside
_LEAST_UNLIKENESS = 0.1  # with less, air outside the region looks like air within it
_SURE_SDS = 5.0


def room_strengths(instrument: Instrument) -> Floats:
    """[features]: S at the room's temperature."""
    ambient = instrument.settings.ambient
    return instrument.lines.strengths(ambient.temperature_K if ambient else REFERENCE_K)


def ends_at_the_edge(instrument: Instrument) -> bool:
    """Whether the file's beams stop where the region does, and so tell nothing of the room."""
    return bool(instrument.outside_cm.mean() <= _LEAST_OUTSIDE * instrument.inside_cm.mean())


def air_paths_cm(instrument: Instrument) -> Floats:
    """[beams]: the lengths along which air outside the region can be told from air within it."""
    beyond_cm = np.full(len(instrument.beams), ROOM_PATH_CM)
    if ends_at_the_edge(instrument) and _unlikeness(instrument, beyond_cm) > _LEAST_UNLIKENESS:
        return beyond_cm
    return instrument.outside_cm


def air_in_offsets(instrument: Instrument, offset: Floats, usual: Floats) -> float:
    """The mole fraction at 1 atm along `air_paths_cm`, or 0 if chance offsets could give it.

    `usual` is each feature's mean reading, [features, 1].
    """
    lengths_cm, strengths = air_paths_cm(instrument), room_strengths(instrument)
    if instrument.background(instrument.pressure_atm).any() or not lengths_cm.any():
        return 0.0
    per_cm = offset @ lengths_cm / (lengths_cm @ lengths_cm)
    scatter = (offset - np.outer(per_cm, lengths_cm)).std(axis=1)
    sd = np.maximum(scatter, DEFAULTS.offset_sd * usual[:, 0]) / np.linalg.norm(lengths_cm)
    if ends_at_the_edge(instrument):
        sd /= max(_unlikeness(instrument, lengths_cm), _LEAST_UNLIKENESS)
    information = ((strengths / sd) ** 2).sum()
    fraction = float((strengths * per_cm / sd**2).sum() / information)
    return fraction if fraction * np.sqrt(information) > _SURE_SDS else 0.0


def air_warning(instrument: Instrument, outside: float, inside: float) -> str | None:
    """For the mole fractions that flame-off frames showed outside the region and within it."""
    species, at_edge = instrument.lines.species, ends_at_the_edge(instrument)
    if outside:
        stale = "It is stored in the offsets, which go wrong as that air changes"
        if at_edge:
            return (
                f"the flame-off frames hold room air beyond the beams' ends, as much as "
                f"{100 * outside:.2g}% {species} along a metre. {stale}; {TRUE_ENDS}, and "
                "calibrate again"
            )
        if _unlikeness(instrument, instrument.outside_cm) < _LEAST_UNLIKENESS:
            lengths_cm = instrument.outside_cm.sum(), instrument.inside_cm.sum()
            outside = float(np.average([outside, inside], weights=lengths_cm))  # one air throughout
        at_1_atm = " and pressure_atm = 1" * (instrument.pressure_atm != 1)
        return (
            f"the flame-off frames hold room air with about {100 * outside:.2g}% {species} outside "
            f"the region. {stale}; set mole_fraction = {outside:.2g}{at_1_atm} under [ambient], "
            "and calibrate again"
        )
    if at_edge and species.upper() == "H2O" and inside > WETTEST_ROOM:
        return (
            f"the flame-off frames read as {inside:.0%} {species} in the region, which no room "
            f"holds, and none of that is stored. If it is air beyond the beams' ends, {TRUE_ENDS}"
        )
    return None


def _unlikeness(instrument: Instrument, lengths_cm: Floats) -> float:
    """The share of those lengths that no multiple of the lengths within the region explains."""
    inside = instrument.inside_cm
    rest = lengths_cm - inside * (lengths_cm @ inside) / (inside @ inside)
    return float(np.linalg.norm(rest) / np.linalg.norm(lengths_cm))
