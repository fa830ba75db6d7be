"""The Faddeeva function w(z), whose real part is the Voigt profile, for many lines at once.

It is Weideman's rational series (SIAM J. Numer. Anal. 31, 1497, 1994), which has no branches and
so runs as SIMD. SciPy's `wofz` would stall a live stream for a second at each new pressure.
"""

import numpy as np

from tasstream.jit.compiling import long_kernel
from tasstream.model.arrays import Floats

_TERMS = 20
_SCALE = (_TERMS / 2**0.5) ** 0.5


def _coefficients() -> Floats:
    """Fourier coefficients of (L² + t²) exp(−t²) over t = L tan(θ / 2), the highest first."""
    points = 4 * _TERMS
    angles = 2 * np.pi * (np.arange(points) + 0.5) / points - np.pi
    t = _SCALE * np.tan(angles / 2)
    waves = np.cos(np.outer(np.arange(_TERMS, 0, -1), angles))
    coefficients: Floats = waves @ ((_SCALE**2 + t**2) * np.exp(-(t**2))) / points
    return coefficients


_COEFFICIENTS = _coefficients()


def faddeeva(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The real and imaginary parts of w(x + iy), for x [..., points] and y [...] of at least 0."""
    rows = np.ascontiguousarray(x, np.float64).reshape(-1, x.shape[-1])
    real, imaginary = _series(rows, np.array(y, np.float64).ravel(), _COEFFICIENTS)
    return real.reshape(x.shape), imaginary.reshape(x.shape)


@long_kernel
def _series(x: Floats, y: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
    """With q = 1 / (L − iz) and Z = (L + iz) q, w = (2 p(Z) q + 1 / √π) q for a polynomial p."""
    real, imaginary, points = np.empty_like(x), np.empty_like(x), x.shape[1]
    q_re, q_im, p_re, p_im = np.empty(points), np.empty(points), np.empty(points), np.empty(points)
    for row in range(len(x)):
        across = _SCALE + y[row]
        for i in range(points):
            inverse = 1 / (across**2 + x[row, i] ** 2)
            q_re[i], q_im[i], p_re[i], p_im[i] = across * inverse, x[row, i] * inverse, 0.0, 0.0
        for coefficient in coefficients:
            for i in range(points):
                z_re, z_im = 2 * _SCALE * q_re[i] - 1, 2 * _SCALE * q_im[i]
                p_re[i], p_im[i] = (
                    p_re[i] * z_re - p_im[i] * z_im + coefficient,
                    p_re[i] * z_im + p_im[i] * z_re,
                )
        for i in range(points):
            s_re = 2 * (p_re[i] * q_re[i] - p_im[i] * q_im[i]) + np.pi**-0.5
            s_im = 2 * (p_re[i] * q_im[i] + p_im[i] * q_re[i])
            real[row, i] = s_re * q_re[i] - s_im * q_im[i]
            imaginary[row, i] = s_re * q_im[i] + s_im * q_re[i]
    return real, imaginary
