"""Many frames or fields as one run of bytes.

Pickling each small array by itself would cost nearly as much as solving a small frame, so each
attribute travels as a column.
"""

import dataclasses
import pickle
from collections.abc import Sequence
from typing import Any

import numpy as np

_SMALL_BYTES = 2**16  # larger arrays gain nothing from being stacked


def pack(records: Sequence[Any]) -> bytes:
    """`records` are one or more instances of one dataclass."""
    names = [field.name for field in dataclasses.fields(records[0])]
    columns = {name: _column([getattr(record, name) for record in records]) for name in names}
    return pickle.dumps((type(records[0]), columns), pickle.HIGHEST_PROTOCOL)


def unpack(data: bytes) -> list[Any]:
    kind, columns = pickle.loads(data)
    rows = zip(*columns.values(), strict=True)
    return [kind(**dict(zip(columns, row, strict=True))) for row in rows]


def _column(values: list[Any]) -> Any:
    """One array of them all, if they are alike. An array that records share stays shared."""
    first = values[0]
    stackable = (
        isinstance(first, np.ndarray)
        and first.ndim
        and first.nbytes <= _SMALL_BYTES
        and len(set(map(id, values))) == len(values)
        and all(v is not None and v.shape == first.shape and v.dtype == first.dtype for v in values)
    )
    return np.array(values) if stackable else values
