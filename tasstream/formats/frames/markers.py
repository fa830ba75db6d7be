"""Numbers that loggers and meters write in place of a missing reading."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tasstream.formats.frames.request import Request
from tasstream.formats.named import NamedArray

_MARKERS = (-999.0, -999.25, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0)
_OVERFLOW = 9e36  # from here on: netCDF's 9.97e36, SCPI's ±9.9e37 and 9.91e37, the largest float32


def unmarked(array: NamedArray, request: Request) -> NamedArray:
    """The array with NaN for each marker. A warning is added as the first of a kind is read."""
    return replace(array, data=_Unmarked(array, request))


class _Unmarked:
    def __init__(self, array: NamedArray, request: Request) -> None:
        self._array, self._request = array, request
        self.shape, self.dtype = array.shape, array.dtype

    def __getitem__(self, key: Any) -> NDArray[Any]:
        values = self._array[key]
        if values.dtype.kind not in "if":
            return values
        with np.errstate(all="ignore"):
            single = values.astype(np.float32, copy=False)
            if not ((single <= max(_MARKERS)) | (single >= _OVERFLOW)).any():
                return values
        marked = np.isin(single, np.array(_MARKERS, np.float32))
        marked |= (np.abs(single) >= _OVERFLOW) & np.isfinite(single)
        if not marked.any():
            return values
        self._request.warn(f"readings of {values[marked][0]:g} are taken as missing")
        return np.where(marked, np.nan, values)
