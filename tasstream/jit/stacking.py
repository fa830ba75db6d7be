"""Stacking small arrays for a kernel, while another thread waits for the interpreter lock."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray


def stacked(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """As `np.stack`, in C order. That hands the lock over for each array, which costs far more than
    the copy; joining their bytes keeps it.
    """
    shape, dtype = arrays[0].shape, arrays[0].dtype
    if all(a.shape == shape and a.dtype == dtype and a.flags.c_contiguous for a in arrays):
        joined = bytearray().join(cast(Sequence[bytes], arrays))
        return np.ndarray((len(arrays), *shape), dtype, joined)
    return np.ascontiguousarray(np.stack(arrays))
