"""Errors of the rigs that are not full tomography, with PyAbel beside the axial method.

    python benchmarks/rigs.py {axial,abel,one-line,methane} [--data FOLDER] [--draws N]

FOLDER may hold flames/DLRA2_40.Xave and flames/DLRA2_20.Xave (the DLR-A jet flame, from the TNF
workshop) and methane/rays.csv (x0,y0,x1,y1 in m and a column in ppm·m, from the tdlas_mapping
project). Absent jets are left out. PyAbel is in the `bench` extra.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
from reporting import percent, print_table
from scipy.interpolate import CubicSpline

from sim_device import phantoms, rigs
from sim_device.flaws import AsBuilt, Flaws
from sim_device.optics import Optics, add_noise, relative_error
from tasstream.config.instrument_file import load_instrument
from tasstream.model.instrument import Instrument
from tasstream.solvers.reconstructor import Reconstructor

NOISE, FRAMES = 0.02, 12
PERFECT, FLAWED = Flaws(), Flaws.model_validate("typical")
FOLDS = 10


def measured_jet(path):
    table = np.loadtxt(path, skiprows=4)
    table = table[table[:, 0] >= 0]
    radii = table[:, 0] * 0.8 / 5  # from nozzle diameters to half widths of the grid
    return lambda u, v, _: [np.interp(np.hypot(u, v), radii, table[:, i]) for i in (3, 11)]


def bell(u, v, _):
    peak = np.exp(-(u * u + v * v) / 0.2)
    return 900 + 1100 * peak, 0.04 + 0.1 * peak


def unlike(u, v, _):
    """Hottest in a ring, and wettest on the axis."""
    radius = np.hypot(u, v)
    ring, core = np.exp(-((radius - 0.4) ** 2) / 0.06), np.exp(-(radius**2) / 0.18)
    return 600 + 1200 * ring, 0.03 + 0.1 * core


def trials(instrument, flame, flaws, draws):
    """For each instrument drawn from `flaws`: the true fields, and some noisy frames."""
    ideal = Optics(instrument)
    fields = ideal.sample(flame)
    typical = ideal.absorbance(fields).mean(axis=1, keepdims=True)
    for seed in range(draws):
        built, rng = AsBuilt.draw(instrument, flaws, seed, typical), np.random.default_rng(seed)
        clean = built.read(Optics(instrument, beams=built.beams).absorbance(fields))
        yield ideal.truth(fields), [add_noise(clean, rng, NOISE) for _ in range(FRAMES)]


def score(solver, flame, flaws, draws):
    """For T and X: the error, the share within 2 sd and rms sd over rms error. Then ms a frame."""
    rows, seconds, region = [], [], solver.instrument.grid.region
    for truth, frames in trials(solver.instrument, flame, flaws, draws):
        solver.reset()
        for frame in frames:
            start = time.process_time()
            field = solver.solve(frame)
            seconds.append(time.process_time() - start)
            true = np.array(truth)[:, region]
            errors = np.array([field.temperature, field.mole_fraction])[:, region] - true
            sd = np.array([field.temperature_sd, field.mole_fraction_sd])[:, region]
            squares = [(a**2).mean(axis=1) for a in (errors, true, sd)]
            rows.append([*squares, (np.abs(errors) <= 2 * sd).mean(axis=1)])
    errors, true, sd, within = np.mean(rows, axis=0)
    return (
        np.sqrt(errors / true),
        within,
        np.sqrt(sd / errors.clip(1e-300)),
        np.median(seconds) * 1e3,
    )


def abel_inversions():
    import abel

    quiet = {"basis_dir": None}
    methods = {
        "three_point": partial(abel.dasch.three_point_transform, **quiet),
        "onion_peeling": partial(abel.dasch.onion_peeling_transform, **quiet),
        "hansenlaw": abel.hansenlaw.hansenlaw_transform,
    }
    quiet["verbose"] = False
    for strength in (10, 100, 300, 1000, 3000, 10000):
        methods[f"basex {strength}"] = partial(abel.basex.basex_transform, reg=strength, **quiet)
        for order in ("diff", "L2c"):
            methods[f"daun {order} {strength}"] = partial(
                abel.daun.daun_transform, reg=(order, strength), **quiet
            )
    return methods


def abel_then_ratio(instrument, frame, invert):
    """Fold the row, invert each feature, and take T from their ratio and X from the first.

    PyAbel wants a sample on the axis and an edge that falls to zero. So each reading is divided by
    its chord, resampled by a spline, and multiplied by the chord again.
    """
    grid, half = instrument.grid, len(instrument.beams) // 2
    radii = np.linspace(0, grid.radius_cm, 2 * half + 1)
    means = frame / instrument.inside_cm
    folded = CubicSpline(instrument.beams[:, 1], (means + means[:, ::-1]) / 2, axis=1)
    projections = folded(radii) * 2 * np.sqrt(grid.radius_cm**2 - radii**2)
    first, second = invert(projections, dr=radii[1], direction="inverse")[:, :-2].clip(1e-12)
    kelvins = np.geomspace(*instrument.settings.solver.temperature_K, 500)
    strengths = instrument.lines.strengths(kelvins)
    temperature = np.interp(second / first, strengths[1] / strengths[0], kelvins)
    fraction = first / np.interp(temperature, kelvins, strengths[0])
    return [np.interp(grid.radii_cm, radii[:-2], profile) for profile in (temperature, fraction)]


def best_abel(instrument, flame, flaws, draws):
    """The method and regularisation with the least error, which no user could know."""
    cases = list(trials(instrument, flame, flaws, draws))
    errors = {}
    for name, invert in abel_inversions().items():
        each = [
            list(map(relative_error, abel_then_ratio(instrument, frame, invert), truth))
            for truth, frames in cases
            for frame in frames
        ]
        errors[name] = np.sqrt(np.mean(np.square(each), axis=0))
    name = min(errors, key=lambda name: errors[name].sum())
    return f"{percent(errors[name])} ({name})"


def round_flames(data):
    flames = {"round": rigs.round_jet, "flat": phantoms.flat, "bell": bell, "unlike": unlike}
    for height in (20, 40):
        if (path := data / f"flames/DLRA2_{height}.Xave").is_file():
            flames = {f"jet, {height} d": measured_jet(path)} | flames
    return flames


def axial(flames, draws):
    rows, solver = [], Reconstructor(load_instrument("axial"))
    for name, flame in flames.items():
        perfect = score(solver, flame, PERFECT, draws)[0]
        errors, within, width, ms = score(solver, flame, FLAWED, draws)
        widths = f"{width[0]:.1f} / {width[1]:.1f}"
        rows.append(
            [name, percent(perfect), percent(errors), percent(within, 0), widths, f"{ms:.1f}"]
        )
    header = ["flame", "perfect", "flawed", "within 2 sd, %", "sd / error", "ms a frame"]
    print_table("Axial: error in percent, T / X", header, rows)


def beside_abel(flames, draws):
    """On a disc, since an Abel inversion knows no gas in the square's corners."""
    square = load_instrument("axial")
    disc = square.replace(grid=square.to_dict()["grid"] | {"radius_cm": 5.0})
    rows, solver = [], Reconstructor(disc)
    for name, flame in flames.items():
        rows.append([name])
        for flaws in (PERFECT, FLAWED):
            rows[-1] += [percent(score(solver, flame, flaws, draws)[0])]
            rows[-1] += [best_abel(disc, flame, flaws, draws)]
    header = ["flame", "perfect", "PyAbel", "flawed", "PyAbel"]
    print_table("Axial beside PyAbel, on a disc: error in percent, T / X", header, rows)


def one_line(draws):
    dense, leak = load_instrument("one-line"), load_instrument("leak")
    sparse = dense.replace(beams=load_instrument("two-line").to_dict()["beams"])
    flames = {"gaussians": phantoms.gaussians, "flat": phantoms.flat, "leak": rigs.leak}
    rows = []
    for instrument, names in ((dense, flames), (sparse, flames), (leak, ["leak"])):
        solver = Reconstructor(instrument)
        for name in names:
            perfect = score(solver, flames[name], PERFECT, draws)[0]
            errors, within, width, ms = score(solver, flames[name], FLAWED, draws)
            figures = [percent(perfect[1:]), percent(errors[1:]), percent(within[1:], 0)]
            rows.append([name, len(instrument.beams), *figures, f"{width[1]:.1f}", f"{ms:.1f}"])
    header = ["gas", "beams", "perfect", "flawed", "within 2 sd, %", "sd / error", "ms a frame"]
    print_table("Known temperature: error of X in percent", header, rows)


def methane(path):
    """Each tenth of the rays is predicted from the others. Rays of one path stay together."""
    rays = np.loadtxt(path, delimiter=",", skiprows=1)
    grid = {"shape": [32, 58], "x_cm": [-1000, 160], "y_cm": [-600, 40]}
    beams, lines = {"segments": (100 * rays[:, :4]).tolist()}, {"species": "CH4", "unit": "ppm m"}
    instrument = Instrument.from_dict({"grid": grid, "beams": beams, "lines": lines})
    solver, columns, metres = Reconstructor(instrument), rays[:, 4], instrument.inside_cm / 100
    paths = np.unique(rays[:, :4], axis=0, return_inverse=True)[1]
    folds = np.random.default_rng(0).permutation(paths.max() + 1)[paths] % FOLDS
    usual = columns < 100  # two rays read 300 ppm·m, and no other reads over 26
    names = "the map", "uniform, least squares", "uniform, without the two high rays"
    predicted = np.zeros((len(names), len(rays)))
    for out in (folds == fold for fold in range(FOLDS)):
        solver.reset()
        field = solver.solve(np.where(out, np.nan, columns)[None])
        predicted[0, out] = (1e4 * instrument.paths @ field.mole_fraction.ravel())[out]
        for row, kept in ((1, ~out), (2, ~out & usual)):
            ppm = metres[kept] @ columns[kept] / (metres[kept] @ metres[kept])
            predicted[row, out] = ppm * metres[out]
    rows = [
        [name, *(f"{x:.2f}" for x in (np.median(e), _rms(e[usual]), _rms(e)))]
        for name, e in zip(names, np.abs(predicted - columns), strict=True)
    ]
    header = ["field", "median", "rms without the two high rays", "rms of all"]
    print_table("Methane: misfit of rays left out, ppm·m", header, rows)


def _rms(values):
    return np.sqrt(np.mean(values**2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", choices=["axial", "abel", "one-line", "methane"])
    parser.add_argument("--data", type=Path, default=Path("data"), help="folder of measured data")
    parser.add_argument("--draws", type=int, default=4, help="instruments drawn for each row")
    options = parser.parse_args()
    if options.table in ("axial", "abel"):
        table = axial if options.table == "axial" else beside_abel
        table(round_flames(options.data), options.draws)
    elif options.table == "one-line":
        one_line(options.draws)
    elif (rays_file := options.data / "methane/rays.csv").is_file():
        methane(rays_file)
    else:
        parser.error(f"there is no {rays_file}; name the folder that holds it with --data")
