"""How kernels are compiled and cached."""

import hashlib
import logging
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (tasstream[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)

# Not all of fastmath: NaN marks a missing reading and a failed solve, so it must survive.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """For short work, where handing the interpreter lock over would cost more than it frees."""
    return _compile(function, nogil=False)


def short_kernel(function: Function) -> Function:
    """A `kernel` that allocates nothing, whose arrays are therefore quicker to pass."""
    return _compile(function, nogil=False, _nrt=False)


def long_kernel(function: Function) -> Function:
    """Lets the event loop run meanwhile."""
    return _compile(function, nogil=True)


def lean_kernel(function: Function) -> Function:
    """A long kernel that allocates nothing, and so need not count references to its arrays."""
    return _compile(function, nogil=True, _nrt=False)


def inner_kernel(function: Function) -> Function:
    """A lean kernel that only other kernels can call, which compiles sooner."""
    return _compile(function, nogil=True, _nrt=False, no_cpython_wrapper=True)


def inlined_kernel(function: Function) -> Function:
    """An inner kernel with one caller, and large callees. As a kernel of its own, it would have
    all of those compiled once more.
    """
    return _compile(function, nogil=True, _nrt=False, no_cpython_wrapper=True, inline="always")


def bind(compiled: Function, *examples: Any) -> Function:
    """The kernel as compiled for arguments like these, which it then takes without a check.

    Finding the types of a hundred arrays takes longer than some kernels do. The caller must see to
    it that every later argument has the same type: dtype, dimensions, and C order. Another raises
    nothing, and corrupts memory.
    """
    return cast(Function, cast(Any, compiled).compile(tuple(map(numba.typeof, examples))))


def _compile(function: Function, **options: Any) -> Function:
    try:
        compiled = numba.njit(cache=True, **options, **_OPTIONS)(function)
    except RuntimeError:  # numba found no folder that it can write to
        _warn_once()
        return cast(Function, numba.njit(**options, **_OPTIONS)(function))
    # numba watches only a kernel's own file, and would keep stale copies of the kernels it calls.
    if index := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
        index._source_stamp = source_digest(Path(function.__code__.co_filename))
        index.save = _unless_the_disk_refuses(index.save)
        index._load_index = _or_nothing(index._load_index, dict)
        index.load = _or_nothing(index.load, lambda: None)
    return cast(Function, compiled)


def _or_nothing(load: Callable[..., Any], nothing: Callable[[], Any]) -> Callable[..., Any]:
    """A cache that a power cut has damaged, or that names a class since moved, counts as empty."""

    def careful_load(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:
            return nothing()

    return careful_load


def _unless_the_disk_refuses(save: Callable[..., None]) -> Callable[..., None]:
    def careful_save(*arguments: Any) -> None:
        try:
            save(*arguments)
        except OSError:
            _warn_once()

    return careful_save


@cache
def source_digest(path: Path, root: Path = _ROOT) -> str:
    """A hash of a file, and of all within tasstream that it imports, directly or not.

    `model/` is left out: kernels take its values as arguments, never as constants.
    `references.py` always counts, since it lays out arguments for kernels that do not import it.
    `root` is the folder that holds the package.
    """
    found, waiting = set(), [path, *root.glob("tasstream/jit/references.py")]
    while waiting:
        if (source := waiting.pop()) not in found:
            found.add(source)
            waiting += _imported_files(source, root)
    return hashlib.sha256(b"".join(source.read_bytes() for source in sorted(found))).hexdigest()


@cache
def _imported_files(path: Path, root: Path) -> list[Path]:
    modules = []
    for package, names in _IMPORT.findall(path.read_text(encoding="utf-8")):
        modules += [package, *(f"{package}.{name}" for name in re.findall(r"\w+", names))]
    files = (root.joinpath(*module.split(".")).with_suffix(".py") for module in modules)
    model = root / "tasstream" / "model"
    return [file for file in files if file.is_file() and not file.is_relative_to(model)]


@cache
def _warn_once() -> None:
    logging.getLogger(__name__).warning(
        "compiled kernels cannot be saved, so every start compiles them again; "
        "set NUMBA_CACHE_DIR to a writable folder with room"
    )
