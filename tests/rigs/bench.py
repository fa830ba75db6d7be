"""Simulated instruments, and how a solver's fields compare with the truth."""

from typing import NamedTuple

import numpy as np

from sim_device.flaws import AsBuilt, Flaws
from sim_device.optics import Optics, add_noise
from tasstream.config.instrument_file import load_instrument

PERFECT, FLAWED = Flaws(), Flaws.model_validate("typical")


def preset(name, **tables):
    """A preset with some keys of its tables changed."""
    instrument = load_instrument(name)
    own = instrument.to_dict()
    return instrument.replace(**{key: own.get(key, {}) | value for key, value in tables.items()})


def uniform(kelvin, fraction):
    return lambda u, v, _: (kelvin + 0 * u, fraction + 0 * u)


def shifted(flame, du, dv):
    return lambda u, v, time_s: flame(u - du, v - dv, time_s)


class Scene:
    """One instrument drawn from `flaws`, looking at a still flame."""

    def __init__(self, instrument, flame, flaws=PERFECT, seed=0, noise=0.02):
        optics = Optics(instrument)
        fields = optics.sample(flame)
        self.truth, self.clean = np.array(optics.truth(fields)), optics.absorbance(fields)
        if flaws != PERFECT:
            built = AsBuilt.draw(instrument, flaws, seed, self.clean.mean(axis=1, keepdims=True))
            inside = Optics(instrument, beams=built.beams).absorbance(fields)
            self.clean = built.read(inside - instrument.background(1.0) + built.outside(1.0))
        self._rng, self._noise = np.random.default_rng(seed), noise

    def frame(self):
        return add_noise(self.clean, self._rng, self._noise)


class Score(NamedTuple):
    """Each is [2], for T and X."""

    error: np.ndarray
    within_2_sd: np.ndarray
    sd_over_error: np.ndarray
    fields: list


def score(solver, scenes, frames=5):
    region, rows, fields = solver.instrument.grid.region, [], []
    for scene in scenes:
        solver.reset()
        for _ in range(frames):
            fields.append(field := solver.solve(scene.frame()))
            errors = (np.array([field.temperature, field.mole_fraction]) - scene.truth)[:, region]
            sd = np.array([field.temperature_sd, field.mole_fraction_sd])[:, region]
            squares = [(a**2).mean(axis=1) for a in (errors, scene.truth[:, region], sd)]
            rows.append([*squares, (np.abs(errors) <= 2 * sd).mean(axis=1)])
    errors, truth, sd, within = np.mean(rows, axis=0)
    return Score(np.sqrt(errors / truth), within, np.sqrt(sd / errors.clip(1e-30)), fields)


def reasons(field):
    return " | ".join(field.reasons)
