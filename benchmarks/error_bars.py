"""Fit the weights of the error bars to simulated errors, and show how well they then cover.

The variance is a weighted sum of terms. Each term is measured with its weight alone at 1, and the
weights are those under which the errors are most likely, for a Student distribution. The weight of
the features' flaws follows from theory and stays at 1. Paste the result into
tasstream/solvers/uncertainty/error_bars.py.
"""

import numpy as np
from flames import CASES, Case, kernels, torch
from random_rigs import SEEN, random_case
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from tasstream import Reconstructor
from tasstream.solvers.uncertainty.error_bars import ErrorWeights

PERIOD, CYCLES = 50, 7
FRAMES = (0, 30, 305, 318, 331, 344)  # at which errors are taken
PIXELS = 200  # of each
FITTED = [*CASES, Case(torch, "one view"), Case(kernels, "one view"), *map(random_case, SEEN)]
FREEDOM = 10  # degrees, of the Student distribution
WIDENING = 1.5  # from that distribution's scale to an sd, and a little more: coverage comes first


def measure(instrument, frames, truths):
    """Relative errors, [2, samples], and each term's variance, [2, samples, terms]."""
    solver, rng = Reconstructor(instrument), np.random.default_rng(0)
    tracker, inside = solver._method, np.flatnonzero(instrument.grid.region)
    bars, errors, terms = tracker.error_bars, [], []
    for index, frame in enumerate(frames):
        result = solver.solve(frame)
        if index not in FRAMES:
            continue
        pixels, truth = rng.choice(inside, PIXELS), np.reshape(truths[index], (2, -1))
        size = np.sqrt(np.nanmean(truth**2, axis=1, keepdims=True))
        found = np.reshape([result.temperature, result.mole_fraction], (2, -1))
        errors.append((found - truth)[:, pixels] / size)
        sd = np.empty((len(ErrorWeights._fields), 2, *instrument.grid.shape), np.float32)
        for unit, out in zip(np.eye(len(sd)), sd, strict=True):
            bars.arrays.weights[:] = tuple(1e-4 * unit)  # small, so as not to be capped
            tracker.estimate_errors(out)
        terms.append(1e4 * (sd.reshape(len(sd), 2, -1)[..., pixels] / size).transpose(1, 2, 0) ** 2)
    return np.concatenate(errors, axis=1), np.concatenate(terms, axis=1)


def fit(errors, terms):
    """For one field: errors of [samples], and terms of [samples, terms]."""

    def loss(logs):
        weights = np.exp(logs)
        variance = terms[:, :-1] @ weights + terms[:, -1]
        squares = (WIDENING * errors) ** 2 / (FREEDOM * variance)
        value = np.log(variance) + (FREEDOM + 1) * np.log1p(squares)
        slope = (1 - (FREEDOM + 1) * squares / (1 + squares)) / variance
        return value.mean(), weights * (slope @ terms[:, :-1]) / len(errors)

    found = minimize(loss, np.full(terms.shape[1] - 1, -3.0), jac=True, method="L-BFGS-B")
    return np.append(np.exp(found.x), 1)


def show(names, measured):
    errors, terms = (np.array(part) for part in zip(*measured, strict=True))
    weights = [fit(errors[:, k].ravel(), np.concatenate(terms[:, k])) for k in range(2)]
    sd = np.sqrt(np.einsum("ckst,kt->cks", terms, weights))
    covered = (np.abs(errors) <= 2 * sd).mean(axis=2)
    width = np.linalg.norm(sd, axis=2) / np.linalg.norm(errors, axis=2)
    for name, (t, x), (wide_t, wide_x) in zip(names, covered, width, strict=True):
        print(
            f"{name:48} within 2 sd {t:4.0%} / {x:4.0%}   sd over error {wide_t:.1f} / {wide_x:.1f}"
        )
    for name, found in zip(("TEMPERATURE", "MOLE_FRACTION"), weights, strict=True):
        print(name, "=", ErrorWeights(*(float(f"{weight:.2g}") for weight in found)))


def main():
    measured = []
    with threadpool_limits(1):
        for case in FITTED:
            instrument = case.instrument()
            measured.append(measure(instrument, *case.stream(instrument, PERIOD, CYCLES)))
    show([case.name for case in FITTED], measured)


if __name__ == "__main__":
    main()
