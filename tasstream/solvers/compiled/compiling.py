"""How kernels are compiled and cached."""

import hashlib
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Not all of fastmath: NaN marks a missing reading and a failed solve, so it must survive.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """For short work, where handing the interpreter lock over would cost more than it frees."""
    return _compile(function, nogil=False)


def long_kernel(function: Function) -> Function:
    """Lets the event loop run meanwhile."""
    return _compile(function, nogil=True)


def _compile(function: Function, nogil: bool) -> Function:
    try:
        compiled = numba.njit(cache=True, nogil=nogil, **_OPTIONS)(function)
    except RuntimeError:  # numba found no folder that it can write to
        _warn_once()
        return cast(Function, numba.njit(nogil=nogil, **_OPTIONS)(function))
    # numba watches only a kernel's own file, and would keep stale copies of the kernels it calls.
    if index := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
        index._source_stamp = _folder_digest(Path(function.__code__.co_filename).parent)
    return cast(Function, compiled)


@cache
def _folder_digest(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()


@cache
def _warn_once() -> None:
    logging.getLogger(__name__).warning(
        "no folder for compiled kernels is writable, so every start compiles them again; "
        "set NUMBA_CACHE_DIR to one that is"
    )
