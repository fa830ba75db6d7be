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
    """Fit every beam.

    whitened: [beams, coordinates]
    projected: [beams, classes × axes], `whitened` along each class's axes
    rho: [beams]
    tables: [classes, 4, axes]
    numbers: [classes, 4]
    """
    beams, classes, axes = len(whitened), len(tables), tables.shape[2]
    result = np.empty((6, beams))
    areas, variances = np.empty((beams, classes)), np.empty((beams, classes))
    likelihoods, deviances = np.empty((beams, classes)), np.empty(classes)
    spread = np.empty(axes)
    for beam in range(beams):
        scale, energy, least = rho[beam], 0.0, np.inf
        for j in range(whitened.shape[1]):
            energy += whitened[beam, j] ** 2
        for k in range(classes):
            first = k * axes
            along, size, within = 0.0, 1e-300, 0.0
            for j in range(axes):
                along += tables[k, MEAN, j] * projected[beam, first + j]
                size += tables[k, MEAN, j] ** 2
                within += projected[beam, first + j] ** 2
            prior = (along / size) ** 2 + scale / size  # the amplitude, roughly, squared
            # Products weighted by the inverse covariance, of the mean (m), the spectrum (z), and
            # the area's covariance with the spectrum (h).
            mm, mz, zz, hm, hz, hh = 1e-300, 0.0, 0.0, 0.0, 0.0, 0.0
            for j in range(axes):
                m, z = tables[k, MEAN, j], projected[beam, first + j]
                h = prior * tables[k, AREA_COVARIANCE, j] + scale * tables[k, AIR_COVARIANCE, j]
                spread[j] = scale + prior * tables[k, VARIANCE, j]
                weight = 1.0 / spread[j]
                mm += m * m * weight
                mz += m * z * weight
                zz += z * z * weight
                hm += h * m * weight
                hz += h * z * weight
                hh += h * h * weight
            determinant = 1.0
            for j in range(axes):
                determinant *= spread[j] / scale
            amplitude, lever = mz / mm, numbers[k, AREA] - hm
            chi_square = max(0.0, (energy - within) / scale + zz - amplitude * mz)
            before = prior * numbers[k, AREA_VARIANCE] + scale * numbers[k, AIR_VARIANCE]
            areas[beam, k] = lever * amplitude + hz
            variances[beam, k] = max(0.0, before - hh) + lever**2 / mm
            deviances[k] = chi_square + math.log(min(determinant * mm, 1e300))
            if k == 0 or deviances[k] < least:
                least = deviances[k]
                result[CHI_SQUARE, beam], result[CLASS, beam] = chi_square, k
                result[AMPLITUDE, beam], result[PRIOR_AMPLITUDE, beam] = amplitude, math.sqrt(prior)
        for k in range(classes):
            likelihoods[beam, k] = math.exp((least - deviances[k]) / 2)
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
