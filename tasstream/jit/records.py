"""Named numbers that a kernel can change: a NamedTuple's own are fixed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Record = NDArray[Any]  # of length 1, so that `record[0].name` reads and writes in a kernel


def make_record(*names: str) -> Record:
    """All are float64, and start at zero."""
    return np.zeros(1, [(name, np.float64) for name in names])
