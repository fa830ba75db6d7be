"""Flames, layouts and noise levels on which the solver's defaults are chosen and checked.

Each flame maps (u, v, phase) to temperature and mole fraction, with u and v from -1 to 1.
"""

import zlib
from dataclasses import dataclass

import numpy as np

from sim_device.flaws import NAMED, AsBuilt, Flaws
from sim_device.optics import Optics, add_noise, relative_error
from tasstream.config.presets import PRESETS, water_lines
from tasstream.model.instrument import Instrument


def _edge(distance, width):
    return 0.5 - 0.5 * np.tanh(distance / width)


def _turned(u, v, angle):
    return u * np.cos(angle) + v * np.sin(angle), v * np.cos(angle) - u * np.sin(angle)


def plume(u, v, phase):
    """One smooth, bent, elongated flame, with wider water than heat."""
    p, q = _turned(u - 0.1 * np.cos(phase), v + 0.1, 0.4 + 0.2 * np.sin(phase))
    r2 = (p / 0.5) ** 2 + ((q - 0.35 * p * p) / 0.3) ** 2
    return 700 + 1300 * np.exp(-r2 / 2), 0.03 + 0.13 * np.exp(-r2 / 2.8)


def kernels(u, v, phase):
    """Three smooth hot spots of unlike size that circle slowly."""
    p, q = _turned(u, v, 0.3 + 0.15 * np.sin(phase))
    a, b, c = (
        (1 + ((p - x) ** 2 + (q - y) ** 2) / (6 * s * s)) ** -4
        for x, y, s in [(-0.4, 0.2, 0.3), (0.45, 0.3, 0.2), (0.1, -0.5, 0.24)]
    )
    return 850 + 1000 * a + 1150 * b + 700 * c, 0.05 + 0.1 * a + 0.07 * b + 0.1 * c


def slot(u, v, phase):
    """A flat flame on a rounded slot burner, in warm coflow."""
    p, q = _turned(u + 0.05 * np.sin(phase), v - 0.05, 0.35)
    burning = _edge(((p / 0.68) ** 4 + (q / 0.42) ** 4) ** 0.25 - 1, 0.12)
    return 600 + 1150 * burning, 0.025 + 0.12 * burning


def dome(u, v, phase):
    """A sharp edge round a sloping interior."""
    r = np.hypot(u - 0.1, v + 0.06 * np.sin(phase))
    burning = _edge(r - 0.66, 0.05)
    return 550 + burning * (1350 - 900 * r * r + 250 * u), 0.02 + burning * (0.12 + 0.03 * v)


def sheath(u, v, phase):
    """A diffusion flame's ring round a cooler core, in room air."""
    r = np.hypot(u - 0.06 * np.cos(phase), (v - 0.06 * np.sin(phase)) / 0.92)
    ring = np.exp(-(((r - 0.4) / 0.24) ** 2)) + 0.4 * np.exp(-((r / 0.25) ** 2))
    return 300 + 1600 * ring, 0.008 + 0.14 * ring


def torch(u, v, phase):
    """A wide bell in room air, off centre."""
    r = np.hypot(u + 0.15 - 0.08 * np.sin(phase), v - 0.1)
    bell = np.exp(-((r / 0.62) ** 2.6))
    return 320 + 1550 * bell, 0.01 + 0.12 * bell**1.1


def hot_dry(u, v, phase):
    """A hot, dry jet in humid exhaust."""
    jet = np.exp(-((u - 0.2 - 0.1 * np.sin(phase)) ** 2 + (v + 0.15) ** 2) / 0.2)
    return 900 + 1000 * jet, 0.14 - 0.1 * jet


def unmixed(u, v, phase):
    """Heat and water in different places: a hot, dry disc beside a steam plume."""
    disc = _edge(np.hypot(u + 0.3, v - 0.25 - 0.06 * np.sin(phase)) - 0.38, 0.1)
    steam = np.exp(-((u - 0.35) ** 2 + (v + 0.3 + 0.08 * np.cos(phase)) ** 2) / 0.18)
    return 800 + 900 * disc + 100 * v, 0.06 - 0.025 * disc + 0.12 * steam


def eddies(u, v, phase):
    """Turbulence that fills the duct and turns over several times a cycle."""
    rng = np.random.default_rng(5)
    heat, water = (
        sum(
            np.cos(kx * u + ky * v + shift + turns * phase) / (1 + (kx * kx + ky * ky) / 12)
            for (kx, ky), shift, turns in zip(
                rng.normal(0, 3, (14, 2)),
                rng.uniform(0, 7, 14),
                rng.integers(-3, 4, 14),
                strict=True,
            )
        )
        for _ in range(2)
    )
    return 1400 + 130 * heat, 0.1 * np.exp(0.12 * heat + 0.07 * water)


def pulsing(u, v, phase):
    """A flame that swells and leaps, a quarter of its width between frames at 40 a cycle."""
    r2 = (u - 0.2 * np.sin(5 * phase)) ** 2 + (v - 0.15 * np.cos(7 * phase)) ** 2
    bell = np.exp(-r2 / (0.22 + 0.06 * np.sin(9 * phase)))
    return 750 + (1100 + 200 * np.sin(11 * phase)) * bell, 0.03 + 0.12 * bell


def row(u, v, phase):
    """Two broad burners side by side, one stronger, that breathe in turn."""
    p, q = _turned(u, v, -0.5)
    a, b = (np.exp(-(((p - x) / 0.36) ** 2) - (q / 0.45) ** 2) for x in (-0.45, 0.4))
    a, b = a * (1 + 0.1 * np.sin(phase)), b * (0.75 - 0.1 * np.sin(phase))
    return 750 + 1200 * (a + b), 0.03 + 0.13 * a + 0.1 * b


def furnace(u, v, phase):
    """A plume of steam in dry gas, all at one temperature."""
    r2 = (u - 0.1 * np.sin(phase)) ** 2 + (v + 0.1) ** 2
    return 1500 + 0 * r2, 0.1 * np.exp(-r2 / 0.28)


def shrouded(u, v, phase):
    """A flat flame in a shroud of cold, dry nitrogen."""
    burning = _edge(np.hypot(u - 0.04 * np.cos(phase), v - 0.03) - 0.5, 0.09)
    return 300 + 1600 * burning, 1e-5 + 0.15 * burning


def throttled(u, v, phase):
    """A burner switched between two settings, three times a cycle."""
    return dome(u, v, 0) if np.cos(3 * phase + 0.1) > 0 else plume(u, v, 0)


def _wrinkles(u, v, phase, seed, finest):
    """A random pattern of variance 1 that turns over within a few frames of 40 a cycle."""
    rng = np.random.default_rng(seed)
    wavenumber = np.exp(rng.uniform(np.log(2.5), np.log(finest), 30))
    heading, shift = rng.uniform(0, 2 * np.pi, (2, 30))
    turns, size = rng.integers(-3, 4, 30), wavenumber**-0.5
    waves = zip(wavenumber, heading, shift + turns * phase, size, strict=True)
    pattern = sum(a * np.cos(k * _turned(u, v, angle)[0] + start) for k, angle, start, a in waves)
    return pattern / np.sqrt(np.sum(size**2) / 2)


def wrinkled(u, v, phase):
    """A premixed flame whose front is torn by eddies."""
    burnt = _edge(np.hypot(u - 0.05, v) - 0.5 + 0.11 * _wrinkles(u, v, phase, 1, 16), 0.2)
    return 420 + 1500 * burnt, 0.015 + 0.14 * burnt


def billowing(u, v, phase):
    """A turbulent diffusion flame: hottest on a folded sheet round a rich core."""
    fuel = np.exp(-(u * u + (v + 0.08) ** 2) / 0.3 + 0.33 * _wrinkles(u, v, phase, 2, 20))
    burnt = 2 * (fuel / 0.6) / (1 + (fuel / 0.6) ** 2)
    return 330 + 1600 * burnt, 0.01 + 0.14 * burnt


def puffs(u, v, phase):
    """A small, ragged fire in room air."""
    r = np.hypot(u + 0.1, (v - 0.1) / 1.3)
    burnt = np.tanh(np.exp(-((r / 0.27) ** 1.5) + 0.55 * _wrinkles(u, v, phase, 3, 24) - 0.3))
    return 295 + 1700 * burnt, 0.009 + 0.16 * burnt


def candle(u, v, phase):
    """A narrow, still ring of flame in room air."""
    r = np.hypot(u - 0.13, v + 0.09)
    ring = np.exp(-(((r - 0.24) / 0.09) ** 2))
    return 300 + 1650 * ring + 250 * _edge(r - 0.24, 0.1), 0.007 + 0.12 * ring


def sheets(u, v, phase):
    """A thin, still sheet of flame round an oval nozzle."""
    p, q = _turned(u, v - 0.05, 1.0)
    r = np.hypot(p / 0.72, q / 0.33)
    sheet = np.exp(-(((r - 1) / 0.27) ** 2)) + 0.3 * _edge(r - 1, 0.2)
    return 310 + 1400 * sheet, 0.01 + 0.11 * sheet


def crater(u, v, phase):
    """A wide, nearly still jet flame with a dip on its axis."""
    r = np.hypot(u - 0.03 * np.cos(phase) - 0.06, v - 0.03 * np.sin(phase))
    hot = (1 - 0.2 * np.exp(-((r / 0.25) ** 2))) / (1 + (r / 0.72) ** 5)
    return 330 + 1600 * hot, 0.008 + 0.15 * hot * (1 - 0.15 * r)


def _scattered_beams(count):
    rng = np.random.default_rng(3)
    angle, offset = rng.uniform(0, np.pi, count), rng.uniform(-5.2, 5.2, count)
    along = np.column_stack([np.cos(angle), np.sin(angle)])
    middle = offset[:, None] * along[:, ::-1] * [-1, 1]
    return np.hstack([middle - 9 * along, middle + 9 * along]).tolist()


LAYOUTS = PRESETS | {
    "duct": {
        "pressure_atm": 6.0,
        "grid": {"shape": [24, 44], "x_cm": [0, 30], "y_cm": [0, 18]},
        "beams": {"parallel": {"angles_deg": [5, 35, 65, 95, 125, 155], "per_view": 16}},
        "lines": water_lines("7444.36", "7161.41", "7153.74"),
    },
    "cool lines": PRESETS["paper"] | {"lines": water_lines("7306.75", "7185.60")},
    "one view": PRESETS["paper"] | {"beams": {"parallel": {"angles_deg": [10], "per_view": 32}}},
    "two views": PRESETS["two-line"]
    | {"beams": {"parallel": {"angles_deg": [0, 90], "per_view": 16}}},
    "scattered": {
        "grid": {"shape": [32, 32], "x_cm": [-5, 5], "y_cm": [-5, 5]},
        "beams": {"segments": _scattered_beams(90)},
        "lines": water_lines("7306.75", "7393.85", "7185.60", "7450.93", "6807.83"),
    },
}


@dataclass(frozen=True)
class Case:
    flame: object
    layout: str = "paper"
    noise: float = 0.02  # the paper's uniform noise
    detector: float = 0.0  # additive noise, as a share of the mean reading
    flawed: bool = False  # the instrument has the simulator's typical lasting flaws
    air_factor: float = 0.0  # if given, the room has this multiple of the 1% of water declared

    @property
    def name(self):
        detector = f" + {self.detector:.1%} additive" if self.detector else ""
        kind = ", humid" if self.air_factor else ", flawed" if self.flawed else ""
        return f"{self.flame.__name__}, {self.layout}, {self.noise:.1%}{detector}{kind}"

    def instrument(self):
        ambient = {"ambient": {"mole_fraction": 0.01}} if self.air_factor else {}
        return Instrument.from_dict(LAYOUTS[self.layout] | ambient)

    def stream(self, instrument, period=40, cycles=2, seed=0):
        """Noisy frames and the truth of each. `seed` draws both the noise and the flaws."""
        optics, rng = Optics(instrument), np.random.default_rng(seed)
        fields = [optics.sample(self.flame, 2 * np.pi * i / period) for i in range(period)]
        declared = instrument.background(instrument.pressure_atm)
        flaws = Flaws(
            **NAMED["typical" if self.flawed else "none"], air_factor=self.air_factor or 1
        )
        typical = (optics.absorbance(fields[0]) - declared).mean(axis=1, keepdims=True)
        built = AsBuilt.draw(instrument, flaws, seed + zlib.crc32(self.name.encode()), typical)
        moved, air = Optics(instrument, beams=built.beams), built.outside(instrument.pressure_atm)
        clean = [built.read(moved.absorbance(field) - declared + air) for field in fields]
        detector = self.detector * np.mean(clean)
        frames = [add_noise(b, rng, self.noise, detector) for b in clean * cycles]
        return frames, [optics.truth(field) for field in fields] * cycles


def errors_percent(result, truth):
    found = result.temperature, result.mole_fraction
    return [100 * relative_error(*pair) for pair in zip(found, truth, strict=True)]


def _perfect_and_flawed(flames, *arguments):
    return [Case(flame, *arguments, flawed=flawed) for flame in flames for flawed in (False, True)]


CASES = [
    *_perfect_and_flawed([plume, kernels, dome, crater, unmixed]),
    *_perfect_and_flawed([wrinkled, billowing, puffs, candle, sheets]),
    *(Case(flame) for flame in (slot, shrouded, throttled, pulsing, eddies, hot_dry)),
    *(Case(flame, flawed=True) for flame in (slot, torch, sheath, row)),
    Case(crater, flawed=True, air_factor=1.4),
    Case(slot, noise=0.005, flawed=True),
    Case(torch, noise=0.05, flawed=True),
    Case(plume, noise=0.01, detector=0.02, flawed=True),
    Case(row, flawed=True, air_factor=1.5),
    Case(torch, flawed=True, air_factor=0.6),
    Case(plume, "two-line", flawed=True, air_factor=1.4),
    *_perfect_and_flawed([kernels, crater, billowing, puffs, row], "two-line"),
    Case(plume, "two-line"),
    Case(candle, "two-line"),
    Case(dome, "two-line", 0.005),
    Case(shrouded, "two-line", 0.01, 0.002),
    Case(hot_dry, "two-line", 0.05),
    Case(furnace, "two-line", 0.005),
    *_perfect_and_flawed([sheath], "fan", 0.01),
    Case(wrinkled, "fan", flawed=True),
    Case(unmixed, "duct", 0.03, flawed=True),
    *_perfect_and_flawed([torch], "scattered"),
    Case(row, "two views", flawed=True),
    Case(crater, "two views"),
    Case(plume, "cool lines"),
    Case(furnace, noise=0.002),
]
