"""Error and error bars on rigs drawn at random, with typical flaws. Exits with 1 on a gross miss.

A rig has parallel views, fans or scattered beams, 18 to 288 of them; two to six features; a grid of
20 to 56 pixels a side; 0.5 to 4% of noise; and in a third of the draws, humid air. The flame is one
of flames.py. No constant was chosen on the rigs that this prints.
"""

import numpy as np
import typer
from flames import (
    LAYOUTS,
    Case,
    billowing,
    crater,
    dome,
    errors_percent,
    kernels,
    plume,
    puffs,
    row,
    sheath,
    slot,
    throttled,
    torch,
    wrinkled,
)
from reporting import print_table
from threadpoolctl import threadpool_limits

from tasstream import Reconstructor
from tasstream.config.presets import water_lines

SEEN = range(96)  # the rigs on which constants and error bars were chosen
FLAMES = plume, kernels, dome, crater, torch, billowing, puffs, slot, row, sheath, wrinkled
FLAMES += (throttled,)
PAIR = ["7185.60", "7444.36"]
OTHER_FEATURES = ["7306.75", "7393.85", "7450.93", "6807.83", "7161.41", "7153.74"]
PERIOD, CYCLES = 40, 25
WORST_RATIO = 2.0  # of the warm error to the cold


def parallel(rng):
    views = int(rng.integers(3, 7))
    angles = np.arange(views) * 180 / views + rng.choice([0, 7.0])
    per_view = int(rng.choice([6, 8, 12, 20, 32, 48]))
    return {"parallel": {"angles_deg": angles.tolist(), "per_view": per_view}}


def fans(rng):
    views, per_view = int(rng.integers(3, 7)), int(rng.choice([8, 12, 24]))
    radius = rng.uniform(7.5, 14)
    sources = np.repeat(np.arange(views) * 2 * np.pi / views + 0.3, per_view)
    turns = np.tile(np.linspace(-1, 1, per_view) * np.arcsin(5 / radius), views)
    starts = radius * unit(sources)
    ends = starts - (radius + 7.5) * unit(sources + turns)
    return {"segments": np.hstack([starts, ends]).tolist()}


def scattered(rng):
    count = int(rng.choice([32, 60, 120, 200]))
    angles, offsets = rng.uniform(0, np.pi, count), rng.uniform(-4.8, 4.8, count)
    middles, along = offsets[:, None] * unit(angles + np.pi / 2), unit(angles)
    return {"segments": np.hstack([middles - 9 * along, middles + 9 * along]).tolist()}


def unit(angles):
    return np.column_stack([np.cos(angles), np.sin(angles)])


def random_case(seed):
    rng = np.random.default_rng(seed)
    kind, side = rng.choice([parallel, fans, scattered]), int(rng.choice([20, 28, 40, 56]))
    more = int(rng.choice([0, 0, 1, 2, 4]))
    others = rng.choice(OTHER_FEATURES, more, replace=False).tolist() if more else []
    LAYOUTS[name := f"{kind.__name__} {seed}"] = {
        "grid": {"shape": [side, side], "x_cm": [-5, 5], "y_cm": [-5, 5]},
        "beams": kind(rng),
        "lines": water_lines(*PAIR, *others),
    }
    noise, air_factor = float(rng.choice([0.005, 0.02, 0.04])), float(rng.choice([0, 0, 1.4]))
    return Case(FLAMES[seed % len(FLAMES)], name, noise, flawed=True, air_factor=air_factor)


def measure(seed):
    """The warm error and the cold one, and the share within 2 sd, each T and X; the share good."""
    case = random_case(seed)
    instrument = case.instrument()
    frames, truths = case.stream(instrument, PERIOD, CYCLES, seed)
    results = list(map(Reconstructor(instrument).solve, frames))
    alone = Reconstructor(instrument.replace(solver={"warm_start": False}))
    rows = []
    for k in range(len(frames) - PERIOD, len(frames), 4):
        field, truth = results[k], truths[k]
        misses = np.abs(np.subtract([field.temperature, field.mole_fraction], truth))
        covered = misses <= 2 * np.array([field.temperature_sd, field.mole_fraction_sd])
        cold = errors_percent(alone.solve(frames[k]), truth)
        rows.append([*errors_percent(field, truth), *cold, *100 * covered.mean(axis=(1, 2))])
    good = 100 * np.mean([field.quality == "good" for field in results[200:]])
    return [*np.mean(rows, axis=0), good]


def main(rigs: int = 96, first: int = 2000):
    with threadpool_limits(1):
        rows = np.array([measure(seed) for seed in range(first, first + rigs)])
    warm, cold, covered, good = np.split(rows, [2, 4, 6], axis=1)
    ratio = warm / cold
    cells = []
    for name, rank in ("best tenth", 10), ("median", 50), ("worst tenth", 90), ("worst", 100):
        low = [np.percentile(values, rank, axis=0) for values in (warm, ratio)]
        high = [np.percentile(values, 100 - rank, axis=0) for values in (covered, good)]
        pairs = zip((*low, *high), (".1f", ".2f", ".0f", ".0f"), strict=True)
        cells.append([name, *(" / ".join(f"{v:{form}}" for v in pair) for pair, form in pairs)])
    header = ["by each column", "error", "over that of cold starts", "within 2 sd, %", "good, %"]
    print_table(f"{rigs} rigs, after {PERIOD * CYCLES} frames", header, cells)
    raise typer.Exit(int(ratio.max() > WORST_RATIO))


if __name__ == "__main__":
    typer.run(main)
