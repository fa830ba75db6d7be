"""The compiled step from a spectrum's coordinates to its area.

Coordinates are whitened, so all disturbances together have a covariance of ρ·I, where ρ grows
with the beam's noise. Within a class, a spectrum is

    z = amplitude · (mean + modes · ξ) + disturbances,   ξ ~ N(0, I),

with no prior on the amplitude, so the area is unbiased. Each class has axes along which this
covariance is diagonal, and generalised least squares is a sum over them. The classes' answers are
averaged by their likelihoods, and by how common each class is among the frame's beams.
"""

import math

import numpy as np

from tasstream.jit.compiling import kernel
from tasstream.model.arrays import Floats

# Rows of a class's table, each with a value for every axis.
MEAN, VARIANCE, AREA_COVARIANCE, AIR_COVARIANCE = range(4)
# Columns of a class's numbers.
AREA, AREA_VARIANCE, AIR_VARIANCE, SHARE = range(4)
# Rows of the result, each with a value for every beam. The last four are of the likeliest class.
ESTIMATE, ESTIMATE_VARIANCE, CHI_SQUARE, CLASS, AMPLITUDE, PRIOR_AMPLITUDE = range(6)
_PRIOR_BEAMS = 6.0  # the family's own shares of the classes count as this many beams


@kernel
def estimate_areas(
    whitened: Floats, projected: Floats, rho: Floats, tables: Floats, numbers: Floats
) -> Floats:
    """Fit every beam. The innermost loops are over the beams, so that they run as SIMD.

    whitened: [beams, coordinates]
    projected: [classes × axes, beams], `whitened` along each class's axes
    rho: [beams]
    tables: [classes, 4, axes]
    numbers: [classes, 4]
    """
    beams, classes, axes = len(whitened), len(tables), tables.shape[2]
    result, least, energy = np.empty((6, beams)), np.empty(beams), np.zeros(beams)
    areas, variances = np.empty((beams, classes)), np.empty((beams, classes))
    likelihoods = np.empty((beams, classes))
    prior, within, determinant = np.empty(beams), np.empty(beams), np.empty(beams)
    # Products weighted by the inverse covariance, of the mean (m), the spectrum (z), and the
    # area's covariance with the spectrum (h).
    mm, mz, zz = np.empty(beams), np.empty(beams), np.empty(beams)
    hm, hz, hh = np.empty(beams), np.empty(beams), np.empty(beams)
    for b in range(beams):
        for j in range(whitened.shape[1]):
            energy[b] += whitened[b, j] ** 2
    for k in range(classes):
        size = 1e-300
        for b in range(beams):
            prior[b] = within[b] = mm[b] = mz[b] = zz[b] = hm[b] = hz[b] = hh[b] = 0.0
            determinant[b] = 1.0
        for j in range(axes):
            m, z = tables[k, MEAN, j], projected[k * axes + j]
            size += m * m
            for b in range(beams):
                prior[b] += m * z[b]
                within[b] += z[b] ** 2
        for b in range(beams):
            prior[b] = (prior[b] / size) ** 2 + rho[b] / size  # the amplitude, roughly, squared
        for j in range(axes):
            m, variance, z = tables[k, MEAN, j], tables[k, VARIANCE, j], projected[k * axes + j]
            with_gas, with_air = tables[k, AREA_COVARIANCE, j], tables[k, AIR_COVARIANCE, j]
            for b in range(beams):
                h, spread = prior[b] * with_gas + rho[b] * with_air, rho[b] + prior[b] * variance
                weight = 1.0 / spread
                determinant[b] *= spread
                mm[b] += m * m * weight
                mz[b] += m * z[b] * weight
                zz[b] += z[b] * z[b] * weight
                hm[b] += h * m * weight
                hz[b] += h * z[b] * weight
                hh[b] += h * h * weight
        for b in range(beams):
            amplitude, lever = mz[b] / mm[b], numbers[k, AREA] - hm[b]
            chi_square = max(0.0, (energy[b] - within[b]) / rho[b] + zz[b] - amplitude * mz[b])
            before = prior[b] * numbers[k, AREA_VARIANCE] + rho[b] * numbers[k, AIR_VARIANCE]
            areas[b, k] = lever * amplitude + hz[b]
            variances[b, k] = max(0.0, before - hh[b]) + lever**2 / mm[b]
            likelihoods[b, k] = deviance = chi_square + math.log(min(determinant[b] * mm[b], 1e300))
            if k == 0 or deviance < least[b]:
                least[b], result[CHI_SQUARE, b], result[CLASS, b] = deviance, chi_square, k
                result[AMPLITUDE, b], result[PRIOR_AMPLITUDE, b] = amplitude, math.sqrt(prior[b])
    for b in range(beams):
        for k in range(classes):
            excess = likelihoods[b, k] - least[b]
            likelihoods[b, k] = 0.0 if excess > 40 else math.exp(-excess / 2)
    shares = _shares(likelihoods, numbers)
    for beam in range(beams):
        total, mean, square = 0.0, 0.0, 0.0
        for k in range(classes):
            weight = shares[k] * likelihoods[beam, k]
            total += weight
            mean += weight * areas[beam, k]
            square += weight * (variances[beam, k] + areas[beam, k] ** 2)
        result[ESTIMATE, beam] = mean / total
        result[ESTIMATE_VARIANCE, beam] = max(0.0, square / total - (mean / total) ** 2)
    return result


@kernel
def _shares(likelihoods: Floats, numbers: Floats) -> Floats:
    """How common each class is among the beams, by expectation-maximisation; not normalised."""
    beams, classes = likelihoods.shape
    shares, counts = np.empty(classes), np.empty(classes)
    for k in range(classes):
        shares[k] = numbers[k, SHARE]
    for _ in range(4):
        for k in range(classes):
            counts[k] = _PRIOR_BEAMS * numbers[k, SHARE]
        for beam in range(beams):
            total = 0.0
            for k in range(classes):
                total += shares[k] * likelihoods[beam, k]
            if total > 0:  # it is NaN for an absurd scan
                for k in range(classes):
                    counts[k] += shares[k] * likelihoods[beam, k] / total
        shares, counts = counts, shares
    return shares
