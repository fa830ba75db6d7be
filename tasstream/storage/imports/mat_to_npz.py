"""A script that writes the arrays of an old-format .mat file to standard output, as an .npz.

It is a process of its own because SciPy's reader crashes on some damaged files. Arguments: the
file, and the most bytes to load.
"""

import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat


def _flatten(name: str, value: object) -> Iterator[tuple[str, Any]]:
    """A struct's fields as `struct/field`, and a cell array of texts as an array of them."""
    if not isinstance(value, np.ndarray) or name.startswith("__"):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flatten(f"{name}/{field}", value[field].item())
    elif value.dtype.kind == "O" and all(np.size(cell) == 1 for cell in value.flat):
        yield name, np.array([str(np.ravel(cell)[0]) for cell in value.flat])
    elif not value.dtype.hasobject:
        yield name, np.ascontiguousarray(value)


def _convert(path: Path, max_bytes: int) -> None:
    size = sum(8 * math.prod(shape) for _, shape, _ in whosmat(path, appendmat=False))
    if max(size, path.stat().st_size) > max_bytes:
        sys.exit(f"over the limit of {max_bytes >> 30} GiB for this format")
    variables = loadmat(path, appendmat=False)
    found = (pair for name, value in variables.items() for pair in _flatten(name, value))
    arrays: dict[str, Any] = {f"{name}/": array for name, array in found}  # never savez's keywords
    np.savez(sys.stdout.buffer, **arrays)


if __name__ == "__main__":
    _convert(Path(sys.argv[1]), int(sys.argv[2]))
