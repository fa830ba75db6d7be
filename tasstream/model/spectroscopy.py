"""Line strengths at any temperature."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tasstream.model.arrays import Floats
from tasstream.model.partition import partition_sum

C2_CM_K = 1.4387769
REFERENCE_K = 296.0
MOLECULES_K_PER_CM3_ATM = 7.33894e21


class Transition(NamedTuple):
    feature: str
    wavenumber: float  # cm⁻¹
    strength: float  # S(296 K), cm/molecule
    lower_energy: float  # cm⁻¹
    isotopologue: int = 1


@dataclass(frozen=True)
class LineSet:
    """The features of one species; transitions with the same `feature` are a blend."""

    species: str
    transitions: tuple[Transition, ...]
    unit: ClassVar[str] = "cm-1"  # of the readings

    @cached_property
    def features(self) -> tuple[str, ...]:
        """Names in the stream's order."""
        return tuple(dict.fromkeys(line.feature for line in self.transitions))

    def strengths(self, temperature_K: ArrayLike) -> Floats:
        """S(T) in cm⁻² atm⁻¹, as [features, *temperature's shape]."""
        t = np.asarray(temperature_K, dtype=np.float64)
        density = {
            iso: partition_sum(self.species, iso, REFERENCE_K)
            / partition_sum(self.species, iso, t)
            * (MOLECULES_K_PER_CM3_ATM / t)
            for iso in {line.isotopologue for line in self.transitions}
        }
        total = np.zeros((len(self.features), *t.shape))
        for line in self.transitions:
            population = np.exp(-C2_CM_K * line.lower_energy * (1 / t - 1 / REFERENCE_K))
            photon_K = C2_CM_K * line.wavenumber
            emission = np.expm1(-photon_K / t) / np.expm1(-photon_K / REFERENCE_K)
            total[self.features.index(line.feature)] += (
                line.strength * population * emission * density[line.isotopologue]
            )
        return total

    @cached_property
    def energies(self) -> Floats:
        """Each feature's lower-state energy in cm⁻¹: its transitions' mean, weighted at 1000 K."""
        sums = np.zeros((2, len(self.features)))
        for line in self.transitions:
            weight = float(LineSet(self.species, (line,)).strengths(1000.0)[0])
            sums[:, self.features.index(line.feature)] += weight * line.lower_energy, weight
        mean: Floats = sums[0] / sums[1]
        return mean


class ColumnMeter(LineSet):
    """A meter that has done the spectroscopy itself, and reads the column ∫ X dl in ppm·m.

    It is one feature, named as the species, with the same strength at every temperature.
    """

    unit = "ppm m"
    _PPM_M_PER_CM = 1e4

    @cached_property
    def features(self) -> tuple[str, ...]:
        return (self.species,)

    def strengths(self, temperature_K: ArrayLike) -> Floats:
        return np.full((1, *np.shape(temperature_K)), self._PPM_M_PER_CM)

    @cached_property
    def energies(self) -> Floats:
        return np.zeros(1)
