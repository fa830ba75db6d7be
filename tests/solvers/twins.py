"""Stage 1, the noise model and the learner in plain NumPy, written as their equations read.

Nothing here is fast. Each function has a kernel as its twin, and test_twins.py holds them equal.
Fields are [ny, nx] on a full rectangle of square pixels; readings are [features, beams].
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import convolve

from tasstream.solvers.noise.model import MEMORY
from tasstream.solvers.tracking.stage1 import MOST_GAIN, MOST_LOSS

# The prior


def difference(n, order=1):
    return sparse.csr_array(np.diff(np.eye(n), order, axis=0))


def average(n):
    return abs(difference(n)) / 2


def whiten(x, y, c):
    """w = C⁻¹ (log T, 4 (X / mean X)^¼). Returns w, C, and that fourth root."""
    root = (y / y.mean()) ** 0.25
    z = np.array([x, 4 * root])
    slopes = np.hstack([np.diff(z, axis=axis).reshape(2, -1) for axis in (1, 2)])
    seen = slopes @ slopes.T
    cross = c.usual_correlation * c.usual_spread
    usual = np.array([[1, cross], [cross, c.usual_spread**2]])
    covariance = 2 * ((1 - c.shrinkage) * seen / seen.trace() + c.shrinkage * usual / usual.trace())
    cholesky = np.linalg.cholesky(covariance)
    return np.linalg.solve(cholesky, z.reshape(2, -1)), cholesky, root


def blur(values, share):
    stencil = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) * share / 4
    stencil[1, 1] = 1 - share
    return convolve(values, stencil, mode="constant")


class Quadratic(NamedTuple):
    """Q, and the parts of it that lie along rows and along columns."""

    whole: sparse.csr_array
    row_slopes: sparse.csr_array
    row_bends: sparse.csr_array
    column_slopes: sparse.csr_array
    column_bends: sparse.csr_array


def reweigh(w, shape, c):
    """The quadratic ½ wᵀQw that stands for the prior near w."""
    ny, nx = shape
    kron, eye = sparse.kron, sparse.eye_array
    dx, dy = kron(eye(ny), difference(nx)), kron(difference(ny), eye(nx))
    dxx, dyy = kron(eye(ny), difference(nx, 2)), kron(difference(ny, 2), eye(nx))
    # At the centre of each cell of 2 × 2 pixels:
    cx, cy = kron(average(ny), difference(nx)), kron(difference(ny), average(nx))
    dxy = kron(difference(ny), difference(nx))

    def product(a, b, rows, columns):
        """Summed over both fields, and placed among the pixels."""
        values = ((a @ w.T) * (b @ w.T)).sum(axis=1)
        return np.pad(values.reshape(ny - sum(rows), nx - sum(columns)), (rows, columns))

    cell = (0, 1), (0, 1)
    tensor = np.array([[product(a, b, *cell) for a in (cx, cy)] for b in (cx, cy)])
    tensor = np.array([[blur(entry, c.slope_blur) for entry in row] for row in tensor])
    tensor += np.eye(2)[..., None, None] * (c.isotropy * tensor.trace() + c.least_slope**2)
    values, vectors = np.linalg.eigh(tensor.transpose(2, 3, 0, 1)[:-1, :-1])
    tv = c.tv_weight * (vectors / np.sqrt(values)[..., None, :]) @ vectors.swapaxes(2, 3)

    twists = 2 * convolve(product(dxy, dxy, *cell), np.ones((2, 2)) / 4, mode="constant", origin=-1)
    bends = product(dxx, dxx, (0, 0), (1, 1)) + product(dyy, dyy, (1, 1), (0, 0)) + twists
    bends = blur(bends + c.bend_by_slope**2 * tensor.trace(), c.bend_blur) + c.least_bend**2
    second = c.second_order_tv_weight / (np.sqrt(bends) + bends / c.sharp_bend)
    corners = np.min([second[:-1, :-1], second[1:, :-1], second[:-1, 1:], second[1:, 1:]], axis=0)

    def form(a, weights, b=None):
        return a.T @ sparse.diags_array(weights.ravel()) @ (a if b is None else b)

    parts = (
        form(dx, average(ny).T @ tv[..., 0, 0]),
        form(dxx, second[:, 1:-1]),
        form(dy, tv[..., 1, 1] @ average(nx)),
        form(dyy, second[1:-1]),
    )
    mixed = form(cx, tv[..., 0, 1], cy)
    return Quadratic(sum(parts) + mixed + mixed.T + form(dxy, 2 * corners), *parts)


# Stage 1


def approximate_covariance(q, damping, c):
    """K ≈ (Q + μ)⁻¹, from the Cholesky factors of Q's parts along columns and along rows."""

    def factor(slopes, bends):
        part = (c.slope_margin * slopes + c.bend_margin * bends).toarray() / damping
        return np.linalg.cholesky(np.eye(len(part)) + part)

    half = np.linalg.inv(
        factor(q.column_slopes, q.column_bends) @ factor(q.row_slopes, q.row_bends)
    )
    return half.T @ half / damping


def linearise(x, y, root, cholesky, table):
    """Each band's α, ∂ log α / ∂ log T, and J = ∂α/∂w as [bands, 2, pixels]."""
    x, y, root = x.ravel(), y.ravel(), root.ravel()
    strengths = np.array([np.interp(x, table.x, band) for band in table.bands])
    rises = np.diff(table.bands)[:, (x * table.nodes_per_x).astype(int)]
    alpha, sensitivities = strengths * y, rises * table.nodes_per_x / strengths
    by_z = np.stack([alpha * sensitivities, alpha / root], axis=1)
    return alpha, sensitivities, np.einsum("bzp,zw->bwp", by_z, cholesky)


def preconditioner(modes, eigenvalues, gain, typical_scales, jacobian):
    """(1 + gain × L K Lᵀ ⊗ Σ J Jᵀ)⁻¹, given the eigenvectors and eigenvalues of L K Lᵀ."""
    scaled = jacobian.reshape(len(jacobian), -1) * typical_scales[:, None]
    by_band = scaled @ scaled.T * (1 + 1e-4 * np.eye(len(scaled)))
    matrix = gain * np.kron(modes * eigenvalues @ modes.T, by_band)
    return lambda slack: np.linalg.solve(np.eye(len(matrix)) + matrix, slack)


def stage1_step(a, k, gradient, residual, start, precondition, directions):
    """δ = K (Aᵀλ − Q w), with λ from `start` by a few directions that each lower the objective."""
    gram, unpulled = a @ k @ a.T, residual + a @ k @ gradient
    hessian = gram @ (gram + np.eye(len(gram)))
    multipliers, taken = start.copy(), []
    for _ in range(directions):
        slack = unpulled - gram @ multipliers - multipliers
        p = precondition(slack)
        for earlier in taken:
            p = p - (p @ hessian @ earlier) / (earlier @ hessian @ earlier) * earlier
        multipliers += (gram @ p) @ slack / (p @ hessian @ p) * p
        taken.append(p)
    return k @ (a.T @ multipliers - gradient)


def coefficients_after(step, alpha, jacobian):
    """a = α + J δ, with δ shortened in any pixel where a would gain or lose too much."""
    gains = np.einsum("bwp,wp->bp", jacobian, step.reshape(2, -1)) / alpha
    overshoot = np.maximum(gains / MOST_GAIN, -gains / MOST_LOSS).max(axis=0).clip(1)
    return alpha * (1 + gains / overshoot)


# The noise model


def inverse_scales(frame, predicted, used, c):
    """1 / what each reading's variance is in proportion to; and the stated variances' level."""
    squares = np.where(used, (frame.values**2 + predicted**2) / 2, np.nan)
    scales = (1 - c.floor_share) * (predicted + frame.air) ** 2
    scales += c.floor_share * np.nanmean(squares, axis=1)[:, None]
    stated = np.isfinite(frame.stated_variance) & (frame.usable > 0)
    relative = np.where(stated, frame.stated_variance / scales + c.least_noise**2, np.inf)
    level = stated.sum(axis=1) / (1 / relative).sum(axis=1).clip(1e-300)  # their harmonic mean
    return frame.usable / scales * np.where(stated, level[:, None] / relative, 1), level


def weights(frame, predicted, used, inverse, noise, c):
    """1 / each reading's variance; each feature's misfit; and the reduced chi-square."""
    misfit = (used * inverse * (frame.values - predicted) ** 2).sum(axis=1) / used.sum(axis=1)
    variance = np.maximum(noise, c.present_misfit_share * misfit)
    return used * inverse / variance[:, None], misfit, np.mean(misfit / noise)


def pooled_residuals(values, predicted, weights, table, inflation):
    """[beams, bands]: each band's residual over its noise, and 1 / that noise."""
    members = table.pooling > 0
    information = members @ (weights * predicted**2) / inflation
    pull = members @ (weights * predicted * (values - predicted)) / inflation
    signal_to_noise = np.sqrt(information)
    return (pull / signal_to_noise.clip(1e-60)).T, (signal_to_noise / (table.pooling @ predicted)).T


def learn_noise(model, frames, inverse, age, c):
    """The next lasting misfit, jitter and noise. `frames` are the last three, NaN where unused."""

    def follow(mean, value, count):
        return mean + (np.minimum(value, 4 * mean + c.least_noise**2) - mean) / min(count, MEMORY)

    own = np.diff(frames, 2, axis=0)[0] * np.sqrt(inverse)
    other = np.where(np.isfinite(own), own[model.partner], np.nan)
    motion = np.nansum(own * other, axis=1) ** 2 / (np.nansum(own**2, 1) * np.nansum(other**2, 1))
    jitter = follow(model.jitter, (1 - motion) * np.nanmean(own**2, axis=1) / 6, age - 1)
    lasting = follow(model.lasting_misfit, model.misfit, age + 1)
    hidden = min(c.most_hidden, len(own) / max(len(own) - 2, 1e-9))
    noise = np.clip(jitter, c.lasting_misfit_share * lasting, hidden * lasting) + c.least_noise**2
    return lasting, jitter, noise


# The learner


def moved_flaw(flaw, effect, residual, weights, axis, sd, rate):
    """A share `rate` of the way to the best fit; `effect` is ∂reading/∂flaw, summed over `axis`."""
    pull, information = (weights * effect * residual).sum(axis), (weights * effect**2).sum(axis)
    return flaw + rate * (information > 0) * (pull - flaw / sd**2) / (information + 1 / sd**2)
