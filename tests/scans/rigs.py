"""Instruments that scan, and what the simulator makes of them."""

from typing import NamedTuple

import numpy as np

from sim_device.scenario import Scenario
from sim_device.simulator import Simulator
from tasstream import ScanFitter, load_instrument
from tasstream.model.settings.scans import Reference, StoredArray
from tasstream.wire.codec import decode_scan, unpack

PRESET = load_instrument("scans")
AXIS = PRESET.settings.scans.axis.values
CENTRES = np.array([[7185.60], [7444.36]])
DARK = 32


class Shot(NamedTuple):
    scans: np.ndarray  # [frames, sweeps, beams, samples]
    truth: np.ndarray  # [frames, features, beams], with the room air
    pressures: list


def with_scans(instrument=PRESET, **keys):
    """A copy with these keys of [scans] changed; None removes one."""
    keys = {k: StoredArray.of(v) if isinstance(v, np.ndarray) else v for k, v in keys.items()}
    table = instrument.to_dict()["scans"] | keys
    return instrument.replace(scans={key: v for key, v in table.items() if v is not None})


def shoot(instrument=PRESET, frames=8, **scenario):
    """Frames a second apart, so that the laser drifts and the fringes move between them."""
    tables = {"scans": True, "noise": 0, "rate": 1.1, "phantom": "gaussians"} | scenario
    simulator = Simulator(instrument, Scenario.parse(tables, "test"))
    ticks = [simulator.tick() for _ in range(frames)]
    scans = [decode_scan(unpack(tick.packets[0].data)) for tick in ticks]
    return Shot(
        np.array([scan.intensity for scan in scans]),
        np.array([tick.absorbance for tick in ticks]),
        [scan.pressure_atm for scan in scans],
    )


def flame_off(instrument=PRESET, frames=16, **scenario):
    return shoot(instrument, frames, fault=[{"kind": "flameout"}], **scenario).scans


def referenced(instrument, scans, **keys):
    stored = {"by_beam": scans.mean(axis=0), "by_frame": scans.mean(axis=2)}
    reference = Reference(**{key: StoredArray.of(v, "<f4") for key, v in stored.items()})
    return with_scans(instrument, reference=reference, **keys)


def fit_all(instrument, shot):
    fitter = ScanFitter(instrument)
    return [fitter.fit(*pair) for pair in zip(shot.scans, shot.pressures, strict=True)]


def assert_good(fits, truth, percent, flame=None):
    """Each feature is within `percent` of the `flame`'s part, with honest error bars."""
    assert {reason for fit in fits for reason in fit.reasons} == set()
    error = np.array([fit.absorbance for fit in fits]) - truth
    sd = np.array([fit.absorbance_sd for fit in fits])
    size = truth if flame is None else flame
    assert (100 * np.sqrt((error**2).sum((0, 2)) / (size**2).sum((0, 2)))).max() < percent
    assert (np.abs(error) <= 2 * sd).mean() > 0.88
    assert np.linalg.norm(sd) < 4 * np.linalg.norm(error)


def etalon_trace(axis, fsr, seed=0):
    """Counts through an etalon, dark where the axis is NaN."""
    power = np.linspace(5000, 12000, axis.shape[1])
    light = np.nan_to_num(power / (1 + 2 * np.sin(np.pi * axis / fsr) ** 2))
    return np.random.default_rng(seed).normal(light + 300, 10).round()
