"""Flames with known fields.

A phantom maps (u, v, time in s) to temperature in K and mole fraction; u and v run from -1 to 1
across the grid, so a phantom fits any instrument.
"""

import math
from collections.abc import Callable

import numpy as np

from tasstream.model.arrays import Floats

Fields = tuple[Floats, Floats]
Phantom = Callable[[Floats, Floats, float], Fields]

_EDDIES = 10
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))  # so that no two eddies lie alike
_STOICHIOMETRIC = 0.3  # roughly, as a share of the mixture fraction on the jet's axis


def _peak(u: Floats, v: Floats, width: float) -> Floats:
    return np.exp(-(u * u + v * v) / (2 * width**2))


def _disc(u: Floats, v: Floats, radius: float, edge: float) -> Floats:
    return 0.5 - 0.5 * np.tanh((np.hypot(u, v) - radius) / edge)


def _ease(time_s: float, start_s: float, end_s: float) -> float:
    """0 before the start, 1 after the end, and smooth between."""
    share = min(1.0, max(0.0, (time_s - start_s) / (end_s - start_s)))
    return share * share * (3 - 2 * share)


def flat(u: Floats, v: Floats, time_s: float) -> Fields:
    """The paper's phantom 1: a McKenna burner's flat flame in a warm shroud."""
    burning = _disc(u, v, 0.62, 0.07)
    return 550 + 1250 * burning, 0.025 + 0.125 * burning


def gaussians(u: Floats, v: Floats, time_s: float) -> Fields:
    """The paper's phantom 2: two smooth peaks."""
    first, second = _peak(u + 0.35, v - 0.3, 0.28), _peak(u - 0.35, v + 0.25, 0.22)
    return 900 + 1300 * first + 900 * second, 0.04 + 0.12 * first + 0.09 * second


def flicker(u: Floats, v: Floats, time_s: float) -> Fields:
    """A jet flame that puffs three times a second and sways in a draught."""
    turn = math.pi * time_s
    puff = math.sin(6 * turn)
    stretch = 1 + 0.12 * math.sin(2 * turn + 1)
    across = (u - 0.16 * math.sin(turn)) / stretch, (v - 0.1 * math.sin(2 * turn)) * stretch
    burning = _peak(*across, 0.36 + 0.035 * puff)
    return 650 + (1400 + 90 * puff) * burning, 0.03 + 0.13 * burning


def swirl(u: Floats, v: Floats, time_s: float) -> Fields:
    """A swirl burner: a hot ring with a hotter lobe, which goes round in four seconds."""
    turn = math.pi * time_s / 2
    cos, sin = math.cos(turn), math.sin(turn)
    radius = np.hypot(u - 0.07 * cos, v - 0.07 * sin)
    ring = np.exp(-((radius - 0.38) ** 2) / (2 * 0.24**2))
    lobe = _peak(u - 0.42 * cos, v - 0.42 * sin, 0.25)
    return 700 + 750 * ring + 750 * lobe, 0.035 + 0.07 * ring + 0.06 * lobe


def ignition(u: Floats, v: Floats, time_s: float) -> Fields:
    """A kernel lights in preheated gas at 1 s, spreads, drifts off from 5 s and is out at 7 s."""
    time_s %= PERIODS_S["ignition"]
    grown, lifted = _ease(time_s, 1, 3), _ease(time_s, 5, 7)
    alight = _ease(time_s, 1, 1.5) * (1 - _ease(time_s, 6, 7))
    centre = 0.3 * (grown - 1) + 0.45 * lifted
    burning = alight * _disc(u - centre, v - centre / 2, 0.15 + 0.45 * grown - 0.3 * lifted, 0.14)
    return 600 + 1350 * burning, 0.025 + 0.125 * burning


def burners(u: Floats, v: Floats, time_s: float) -> Fields:
    """A ring of six burners; the one on the +x axis fails at 3 s and is relit at 7 s."""
    time_s %= PERIODS_S["burners"]
    failed = _ease(time_s, 3, 4) - _ease(time_s, 7, 7.5)
    burning = np.zeros_like(u)
    for number in range(6):
        angle = number * math.pi / 3
        power = 1 + 0.04 * math.sin(math.pi * time_s + 2 * angle) if number else 1 - failed
        burning += power * _peak(u - 0.56 * math.cos(angle), v - 0.56 * math.sin(angle), 0.18)
    return 800 + 1150 * burning, 0.04 + 0.11 * burning


def turbulent(u: Floats, v: Floats, time_s: float) -> Fields:
    """A jet of fuel in turbulence, which burns in a wrinkled sheet round a rich, cooler core.

    Wavy shears of falling size stir a round jet's mixture fraction. Their amplitudes and speeds
    scale as Kolmogorov's eddies do, and being shears they keep the gas's area. Temperature and
    water then follow the mixture fraction as in a flame sheet, with the peak rounded off.
    """
    turn = 2 * math.pi * time_s / PERIODS_S["turbulent"]
    for number in range(_EDDIES):
        wavenumber = 2.5 * 1.32**number
        angle = _GOLDEN_ANGLE * number
        cos, sin = math.cos(angle), math.sin(angle)
        cycles = (-1) ** number * round(2.5 * wavenumber ** (2 / 3) + number)  # in a period
        wave = np.sin(wavenumber * (cos * u + sin * v) + (cycles * turn + number * number))
        shear = 0.26 * wavenumber ** (-2 / 3) * wave
        u, v = u - sin * shear, v + cos * shear
    mixture = _peak(u, v, 0.3)
    burnt = np.tanh(mixture / _STOICHIOMETRIC) * (1 - 0.6 * mixture**2) / 0.77  # 1 at its peak
    return 500 + 1450 * burnt, 0.02 + 0.11 * burnt + 0.03 * mixture


PHANTOMS: dict[str, Phantom] = {
    phantom.__name__: phantom
    for phantom in (flat, gaussians, flicker, swirl, ignition, burners, turbulent)
}
# The time after which each moving phantom repeats.
PERIODS_S = {"flicker": 2.0, "swirl": 4.0, "ignition": 8.0, "burners": 10.0, "turbulent": 10.0}
