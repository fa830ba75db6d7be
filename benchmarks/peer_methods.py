"""The methods that peers.py compares, each with the settings among which it is tuned.

A method is built for an instrument, and then maps each frame's readings to (T, X) as [ny, nx].
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter

from sim_device.phantoms import Fields
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.solvers.paper import TikhonovInverse, roughness
from tasstream.solvers.paper.methods import STAGE1, STAGE2
from tasstream.solvers.paper.targets import TARGETS
from tasstream.solvers.reconstructor import Reconstructor

Solve = Callable[[Floats], Fields]
Improve = Callable[[Floats, Floats], Floats]  # one feature's (readings, start) -> coefficients


class Ladder(NamedTuple):
    """The values that a setting may take, in order, and the one from which tuning starts."""

    first: Any
    rungs: list[Any]


class Method(NamedTuple):
    build: Callable[..., Solve]  # (instrument, **settings)
    ladders: dict[str, Ladder]
    module: str | None = None  # what it needs of the `bench` extra
    lead: int = 40  # frames in which its warm start settles, before any is scored


class PixelFit:
    """Weighted least squares for T and X in all pixels at once, from a table of spectra."""

    def __init__(self, instrument: Instrument) -> None:
        self._shape = instrument.grid.shape
        self._kelvins = np.geomspace(*instrument.settings.solver.temperature_K, 48, dtype="f4")
        spectra = instrument.pressure_atm * instrument.lines.strengths(self._kelvins)
        self._spectra = spectra.astype("f4")
        self._pixels = np.arange(instrument.grid.size)

    def __call__(self, a: Floats) -> Fields:
        levels = a.mean(1, keepdims=True)
        spectra = self._spectra / levels
        norms = np.linalg.norm(spectra, axis=0)
        match = np.maximum(a / levels, 1e-3).T @ (spectra / norms)
        best = match.argmax(1).clip(1, len(norms) - 2)
        below, at, above = (match[self._pixels, best + i] for i in (-1, 0, 1))
        bend = np.maximum(2 * at - below - above, 1e-12)
        shift = ((above - below) / (2 * bend)).clip(-1, 1)  # the top of a parabola through three
        temperature = self._kelvins[best] * (self._kelvins[1] / self._kelvins[0]) ** shift
        norm = norms[best] * np.exp(shift * np.gradient(np.log(norms))[best])
        return temperature.reshape(self._shape), (at / norm).reshape(self._shape)


def reconstructor(instrument: Instrument, **solver: Any) -> Solve:
    solve = Reconstructor(instrument.replace(solver=solver)).solve

    def fields(readings: Floats) -> Fields:
        result = solve(readings)
        return result.temperature, result.mole_fraction

    return fields


def paper_pipeline(instrument: Instrument, prior: str) -> Solve:
    """Superiorized ART and SUP-DPA, cold on every frame."""
    instrument = instrument.replace(solver={"prior": prior})
    first, second = STAGE1["sup-art"](instrument), STAGE2["paper-sup-dpa"](instrument)
    return lambda readings: second(first(readings / instrument.pressure_atm, None), None)[:2]


def _iterative(instrument: Instrument, improve: Improve, warm: bool, blur: float = 0) -> Solve:
    """Improve each feature at a mean level of 1, blur by `blur` pixels, and fit."""
    fit, region = PixelFit(instrument), instrument.grid.region
    inside = gaussian_filter(1.0 * region, blur).clip(1e-6)
    start = np.ones((instrument.frame_shape[0], region.size))

    def fields(readings: Floats) -> Fields:
        levels = readings.sum(1, keepdims=True) / instrument.inside_cm.sum()
        a = np.array([improve(*pair) for pair in zip(readings / levels, start, strict=True)])
        if blur:
            a = gaussian_filter(a.reshape(-1, *region.shape) * region, (0, blur, blur)) / inside
            a = a.reshape(start.shape)
        if warm:
            start[:] = a
        return fit((a * levels).astype("f4"))

    return fields


@lru_cache(1)
def _astra_objects(instrument: Instrument) -> dict[str, int]:
    """ASTRA's projector for our own path matrix, which serves any layout, and its two buffers."""
    import astra

    matrix = astra.matrix.create(sparse.csr_matrix(instrument.paths))
    beams = astra.create_proj_geom("sparse_matrix", 1.0, len(instrument.beams), np.zeros(1), matrix)
    volume = astra.create_vol_geom(*instrument.grid.shape)
    return {
        "ProjectorId": astra.create_projector("sparse_matrix", beams, volume),
        "ProjectionDataId": astra.data2d.create("-sino", beams, 0),
        "ReconstructionDataId": astra.data2d.create("-vol", volume, 0),
    }


def astra_cpu(name: str, instrument: Instrument, iterations: int, blur: float, warm: bool) -> Solve:
    import astra

    ids = _astra_objects(instrument)
    sinogram = astra.data2d.get_shared(ids["ProjectionDataId"]).reshape(-1)
    volume = astra.data2d.get_shared(ids["ReconstructionDataId"]).reshape(-1)

    def run(b: Floats, start: Floats | float, **options: float) -> Floats:
        sinogram[:], volume[:] = b, start
        algorithm = astra.algorithm.create({"type": name, **ids, "option": options})
        astra.algorithm.run(algorithm, iterations)
        astra.algorithm.delete(algorithm)
        return volume.copy()

    def cgls(b: Floats, start: Floats) -> Floats:
        """Solves for the change, so that the recurrence begins from zero."""
        return (start + run(b - instrument.paths @ start, 0)).clip(0)

    improve = cgls if name == "CGLS" else partial(run, MinConstraint=0.0)
    return _iterative(instrument, improve, warm, blur)


def suppy_kaczmarz(instrument: Instrument, prior: str, step: float) -> Solve:
    """Ten warm sweeps a frame, with perturbations that shrink from `step` of the mean level."""
    from suppy.feasibility import KaczmarzMethod
    from suppy.perturbations import PowerSeriesGradientPerturbation
    from suppy.projections import BoxProjection, SequentialProjection
    from suppy.superiorization import Superiorization

    grid, crossing = instrument.grid, np.flatnonzero(instrument.inside_cm)
    sweeps, reductions, last_step = 10, 10, 0.003
    perturbation = PowerSeriesGradientPerturbation(
        *TARGETS[prior](grid.shape, None if grid.region.all() else grid.region),
        n_red=reductions,
        step_size=(last_step / step) ** (1 / (sweeps * reductions)),
        step_size_modifier=step * np.sqrt(grid.size),
    )
    positive = BoxProjection(np.zeros(grid.size), np.full(grid.size, np.inf), proximity_flag=False)
    kaczmarz = KaczmarzMethod(instrument.paths[crossing], np.zeros(len(crossing)))
    basic = SequentialProjection([kaczmarz, positive], proximity_flag=False)

    def improve(b: Floats, start: Floats) -> Floats:
        kaczmarz.b = b[crossing]
        solver = Superiorization(basic, perturbation)
        return solver.solve(start.copy(), sweeps, alternative_stopping_criterion=lambda *_: False)

    return _iterative(instrument, improve, warm=True)


def _differences(instrument: Instrument) -> sparse.csr_array:
    """First differences between neighbours in the region."""
    region = instrument.grid.region
    index = np.arange(region.size).reshape(region.shape)
    pairs = np.hstack([[z[:-1].ravel(), z[1:].ravel()] for z in (index, index.T)])
    first, second = pairs[:, region.ravel()[pairs].all(0)]
    identity = sparse.eye_array(index.size, format="csr")
    return identity[second] - identity[first]


@lru_cache(1)
def _inverse_matrix(instrument: Instrument, order: int, weight: float) -> Floats:
    grid = instrument.grid
    penalty = _differences(instrument) if order == 1 else roughness(grid.shape, grid.region)
    inverse = TikhonovInverse(instrument.paths, penalty, weight)
    return np.array([inverse(unit) for unit in np.eye(len(instrument.beams))], "f4")


def cached_tikhonov(instrument: Instrument, order: int, weight: float, memory: float) -> Solve:
    """One product with a stored matrix. Its warm start is a running mean of the readings."""
    matrix, fit = _inverse_matrix(instrument, order, weight), PixelFit(instrument)
    mean = None

    def fields(readings: Floats) -> Fields:
        nonlocal mean
        mean = readings if mean is None else memory * mean + (1 - memory) * readings
        return fit(mean.astype("f4") @ matrix)

    return fields


_BLUR = Ladder(0.6, [0, 0.6, 1, 1.5, 2.2, 3, 4.5, 6])
_PRIOR = Ladder("tv", list(TARGETS))
_WARM = Ladder(True, [False, True])

METHODS = {
    "default, warm": Method(reconstructor, {}, lead=400),
    "default, cold": Method(partial(reconstructor, warm_start=False), {}),
    "joint": Method(partial(reconstructor, method="joint"), {}, lead=400),
    "paper's pipeline, NumPy": Method(paper_pipeline, {"prior": _PRIOR}, lead=0),
    "ASTRA SIRT": Method(
        partial(astra_cpu, "SIRT"),
        {"iterations": Ladder(25, [2, 5, 12, 25, 60, 150]), "blur": _BLUR, "warm": _WARM},
        "astra",
        lead=16,
    ),
    "ASTRA CGLS": Method(
        partial(astra_cpu, "CGLS"),
        {"iterations": Ladder(5, [1, 2, 3, 5, 8, 12, 20, 40]), "blur": _BLUR, "warm": _WARM},
        "astra",
        lead=16,
    ),
    "SupPy Kaczmarz": Method(
        suppy_kaczmarz,
        {"prior": _PRIOR, "step": Ladder(0.1, [0.004, 0.012, 0.035, 0.1, 0.3, 1, 3])},
        "suppy",
        lead=5,
    ),
    "cached Tikhonov": Method(
        cached_tikhonov,
        {
            "order": Ladder(2, [1, 2]),
            "weight": Ladder(1e-6, [float(f"{10 ** (n / 2):.0e}") for n in range(-20, -3)]),
            "memory": Ladder(0, [0, 0.2, 0.4, 0.6, 0.8]),
        },
    ),
}
