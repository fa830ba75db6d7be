"""The error bar of a mean over pixels whose errors are correlated.

A field's error modes are patterns, of T and of X, whose random sum errs as the field does. They
give the correlation between pixels; the `_sd` maps give the size.
"""

import numpy as np

from tasstream.model.arrays import Floats


def sd_of_mean(sd: Floats, modes: Floats | None, weights: Floats) -> float:
    """The standard deviation of Σ weights × field, for `sd` and `weights` of [ny, nx].

    `modes` are that field's, [modes, ny, nx]. Without them all pixels are taken to err together,
    which gives the widest bar.
    """
    used = weights != 0
    scaled = weights[used] * sd[used]
    if modes is None:
        return float(np.abs(scaled).sum())
    patterns = modes[:, used].astype(float)
    return float(
        np.linalg.norm(patterns @ (scaled / np.linalg.norm(patterns, axis=0).clip(1e-300)))
    )
