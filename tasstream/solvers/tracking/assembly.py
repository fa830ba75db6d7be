"""Putting the default method's parts together for one instrument."""

import numpy as np

from tasstream.jit.padded_grid import Float32Array, PaddedGrid, aligned_zeros
from tasstream.jit.records import make_record
from tasstream.model.instrument import Instrument
from tasstream.solvers.method import State
from tasstream.solvers.noise.learning import make_learner
from tasstream.solvers.noise.model import Measured, make_noise_model
from tasstream.solvers.noise.outliers import make_outliers
from tasstream.solvers.noise.pooling import make_bands
from tasstream.solvers.noise.spikes import make_spikes
from tasstream.solvers.operators.forward import make_forward_model
from tasstream.solvers.operators.line_strengths import LineStrengthTable
from tasstream.solvers.operators.refining import make_refiner
from tasstream.solvers.operators.working_grid import WorkingGrid
from tasstream.solvers.tracking.frames import PROGRESS
from tasstream.solvers.tracking.passes import Coverage, Parts
from tasstream.solvers.tracking.prior import make_prior
from tasstream.solvers.tracking.stage1 import make_stage1
from tasstream.solvers.tracking.sup_dpa import make_sup_dpa
from tasstream.solvers.tracking.tuning import Tuning
from tasstream.solvers.tracking.verdict import VERDICT

_PAPER_WORK = 2500  # of a pass at the paper's size, in pixels of the working grid


def assemble(
    instrument: Instrument, table: LineStrengthTable, working: WorkingGrid, tuning: Tuning
) -> Parts:
    settings, (features, beams) = instrument.settings.solver, instrument.frame_shape
    tuning = tuning.for_density(working.density)
    coarse, fine = PaddedGrid(working.region), PaddedGrid(instrument.grid.region)
    stage1 = make_stage1(working.paths, coarse, table, tuning.stage1)
    work = working.region.size + instrument.grid.size / 4 + beams**2 / 50
    return Parts(
        constants=tuning.passes,
        is_joint=settings.method == "joint",
        pass_price=min(1.0, work / _PAPER_WORK),
        prior=make_prior(coarse, working.aspect, tuning.prior),
        stage1=stage1,
        stage2=make_sup_dpa(coarse, table, settings.prior, tuning.stage2),
        noise=make_noise_model(instrument, tuning.noise),
        outliers=make_outliers(stage1.linearisation.paths, coarse),
        spikes=make_spikes(instrument),
        learner=make_learner(instrument, tuning.learning),
        bands=make_bands(table, beams),
        forward=make_forward_model(instrument.paths, fine, table),
        refiner=make_refiner(working, coarse, fine),
        unit=table.unit,
        x_max=table.x_max,
        lengths_cm=instrument.inside_cm,
        wall=_lay_wall(instrument, table, working, coarse),
        frame=Measured(*aligned_zeros(4, features, beams, dtype=float)),
        mean_readings=np.zeros(features),
        previous=aligned_zeros(features, beams, dtype=float),
        suspects=np.zeros(beams, bool),
        coverage=Coverage(np.zeros(beams, bool), np.zeros(features, bool)),
        noted=Coverage(np.zeros(beams, bool), np.zeros(features, bool)),
        fields=coarse.new(2),
        mean=coarse.new(2),
        expected=coarse.new(2),
        start=coarse.new(2),
        published=fine.new(2),
        predicted=aligned_zeros(features, beams),
        progress=make_record(*PROGRESS),
        verdict=make_record(*VERDICT),
    )


def state_of(parts: Parts) -> State:
    """The arrays that one frame leaves for the next."""
    kept = {
        "": (parts, "previous fields mean predicted progress verdict"),
        "noted_": (parts.noted, "lost features_read"),
        "stage1_": (parts.stage1, "multipliers"),
        "noise_": (
            parts.noise,
            "lasting_misfit jitter motion noise variance inverse_scales last before_last",
        ),
        "outliers_": (parts.outliers, "surprise wrong"),
        "spikes_": (parts.spikes, "mean_height found"),
        "learner_": (parts.learner, "progress recent_level level settled_misfit slopes"),
        "flaw_": (parts.learner.flaws, " ".join(parts.learner.flaws._fields)),
    }
    arrays = {
        prefix + name: getattr(part, name)
        for prefix, (part, names) in kept.items()
        for name in names.split()
    }
    return {name: a.view(np.float64) if a.dtype.names else a for name, a in arrays.items()}


def _lay_wall(
    instrument: Instrument, table: LineStrengthTable, working: WorkingGrid, grid: PaddedGrid
) -> Float32Array:
    """Each working pixel at a wall takes the mean x of the user's pixels there."""
    if (wall_K := instrument.wall_temperature_K) is None:
        return grid.new(0)
    known = np.isfinite(wall_K)
    sums, counts = (
        np.bincount(working.nearest_gas, working.gather(values).ravel(), working.region.size)
        for values in (np.where(known, table.x_of(wall_K), 0), known)
    )
    return grid.pad(np.reshape([sums / counts.clip(1), counts > 0], (2, *working.shape)))
