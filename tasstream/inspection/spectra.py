"""Whether readings could come from any gas at all: their size, sign and order of features."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.optimize import nnls

from tasstream.inspection.report import Section
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument

MISFIT = 0.03  # over this, no mixture of temperatures explains the features' ratios
_STRENGTH_SDS = 1.4  # nor do line strengths as doubtful as [calibration] says
_WETTEST_FLAME = 0.6  # a mole fraction of water that only oxy-fuel flames pass
_FAINTEST_WATER = 0.002  # drier than room air


class _Mixtures:
    """Fits the features' mean readings with gas at any mix of temperatures."""

    def __init__(self, instrument: Instrument) -> None:
        self.temperatures_K = np.geomspace(*instrument.settings.solver.temperature_K, 40)
        self._strengths = instrument.lines.strengths(self.temperatures_K) + 1e-300

    def fit(self, spectrum: Floats, without: int | None = None) -> tuple[float, Floats]:
        """The relative misfit, and each feature's reading over its fitted value."""
        noise = np.abs(spectrum) + 0.01 * np.abs(spectrum).max()
        used = np.arange(len(spectrum)) != without
        design = self._strengths / noise[:, None]
        design /= design.max(axis=0)
        amounts, norm = nnls(design[used], (spectrum / noise)[used], maxiter=4000)
        return norm / np.sqrt(used.sum()), spectrum / noise / (design @ amounts + 1e-12)

    def uniform(self, spectrum: Floats) -> tuple[float, float]:
        """The one temperature and mole fraction that fit best."""
        noise = np.abs(spectrum) + 0.01 * np.abs(spectrum).max()
        design, target = self._strengths / noise[:, None], spectrum / noise
        fractions = target @ design / ((design**2).sum(axis=0) + 1e-300)
        best = np.argmin(((design * fractions - target[:, None]) ** 2).sum(axis=0))
        return float(self.temperatures_K[best]), float(fractions[best])


def check_spectrum(instrument: Instrument, spectrum: Floats, section: Section) -> None:
    """Judge the features' readings for each cm and atm, averaged over the beams."""
    mixtures, lines = _Mixtures(instrument), instrument.lines
    misfit, _ = mixtures.fit(spectrum)
    temperature, fraction = mixtures.uniform(spectrum)
    section.facts += [
        f"a uniform gas that read so would be near {round(temperature, -1):.0f} K, with a mole "
        f"fraction of {fraction:.2g}",
        f"misfit of the features' ratios: {misfit:.1%}",
    ]
    water = lines.species.upper() == "H2O"
    if misfit > max(MISFIT, _STRENGTH_SDS * instrument.settings.calibration.strength_sd):
        causes = list(_causes(instrument, mixtures, spectrum, misfit))
        section.warnings.append(
            f"no gas gives the features these ratios (misfit {misfit:.0%}). "
            + (
                causes[0]
                if causes
                else "Check that they are in the order of the lines' table, their strengths, and "
                "the background."
            )
        )
    elif fraction > (_WETTEST_FLAME if water else 1):
        section.warnings.append(
            f"the readings are too large: they need a mole fraction of {fraction:.2g}. Their units "
            "must be cm⁻¹ of integrated absorbance, not peak absorbance, m⁻¹ (100 times more) or "
            "GHz (30 times); check pressure_atm too."
        )
    elif water and fraction < _FAINTEST_WATER:
        section.warnings.append(
            f"the readings are too small for a flame: they need a mole fraction of {fraction:.2g}. "
            "Their units must be cm⁻¹ of integrated absorbance, not nm or seconds of the scan; "
            "check pressure_atm too."
        )


def _causes(
    instrument: Instrument, mixtures: _Mixtures, spectrum: Floats, misfit: float
) -> Iterator[str]:
    """What would explain the misfit, the likeliest first."""
    names, enough = instrument.lines.features, min(MISFIT, misfit / 4)
    orders = _other_orders(instrument)
    scores = {cause: mixtures.fit(spectrum[order])[0] for cause, order in orders.items()}
    best = min(scores, key=scores.__getitem__)
    if scores[best] < enough:
        yield f"They fit if {best}; list the features in the order that the instrument sends."
    if len(names) > 3:
        fits = [mixtures.fit(spectrum, without=i) for i in range(len(names))]
        odd = int(np.argmin([score for score, _ in fits]))
        if fits[odd][0] < enough:
            yield (
                f"The others fit without feature {names[odd]!r}, which reads "
                f"{fits[odd][1][odd]:.2g} times what they imply; check its strength, its blend "
                "and its baseline."
            )


def _other_orders(instrument: Instrument) -> dict[str, list[int]]:
    """Orders in which the features might really come: where each one then stands."""
    lines = instrument.lines
    names, count = lines.features, len(lines.features)
    orders = {}
    for i, j in combinations(range(count), 2):
        order = list(range(count))
        order[i], order[j] = j, i
        orders[f"features {names[i]!r} and {names[j]!r} are swapped"] = order
    orders["the features come in reversed order"] = list(range(count))[::-1]
    centres = {line.feature: line.wavenumber for line in lines.transitions}
    for what, keys in (("wavenumber", list(centres.values())), ("lower energy", lines.energies)):
        for way, sign in (("rising", 1), ("falling", -1)):
            ranks = np.argsort(np.argsort(sign * np.array(keys)))
            orders[f"the features come in order of {way} {what}"] = ranks.tolist()
    return orders
