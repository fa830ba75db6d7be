"""The frames of a result: read on demand, and masked where they mean nothing."""

import bisect
import copy
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tasstream.analysis.alarms import AlarmEvent
from tasstream.analysis.cadence import SAMPLE_FRAMES, Cadence
from tasstream.analysis.profiles import pixel_at
from tasstream.errors import UserError
from tasstream.model.arrays import Flags, Floats
from tasstream.model.grid import Grid
from tasstream.storage.hdf5 import Columns
from tasstream.storage.notes import Note, read_notes
from tasstream.storage.result import read_alarms, read_axis
from tasstream.storage.stored import Stored

_WILDEST_T = 1e20  # above Unix nanoseconds


class MaskedFrames:
    """Some frames of a result: all at first, and fewer after `between` or a slice.

    Each dataset with a row a frame is an attribute of its own name, such as `temperature`,
    `temperature_sd` or `quality`. It holds no file open, and threads may share it.
    """

    def __init__(self, series: Stored, rows: range | None = None, *, masked: bool = True) -> None:
        self.series, self.path, self.masked = series, series.path, masked
        self.rows = series.rows() if rows is None else rows  # of the file
        self.instrument = series.instrument
        self.shapes = {"run": (), "quality": (), **series.row_shapes}  # of each column's rows
        self.origin_t = series.t(0)  # elapsed times count from here, in every range

    def __repr__(self) -> str:
        return f"<Result {self.path}: {len(self)} frames of {list(self.series.shape)} pixels>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, frames: slice) -> Self:
        if not isinstance(frames, slice) or (frames.step or 1) < 0:
            raise TypeError("give a rising slice of frames, or use frame(k) for a single one")
        if not self.rows[frames]:
            raise UserError(f"that slice holds no frame; there are {len(self)}")
        return self._of(self.rows[frames])

    def __getattr__(self, name: str) -> "FrameArray":
        if name in vars(self).get("shapes", ()):
            return FrameArray(self, name)
        if name.endswith("_sd") and name.removesuffix("_sd") in vars(self).get("shapes", ()):
            raise AttributeError(f"{self.path} has no error bars; reconstruct its recording again")
        raise AttributeError(f"a result has no {name!r}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.shapes]

    @cached_property
    def grid(self) -> Grid:
        """Without an instrument, that of the file's `x` and `y`, or else of 1 cm pixels."""
        if self.instrument:
            return self.instrument.grid
        spans = []
        for axis, cells in zip("yx", self.series.shape, strict=True):
            centres = read_axis(self.path, axis) or [0, cells - 1]
            half = (centres[-1] - centres[0]) / (cells - 1) / 2 if cells > 1 else 0.5
            spans.append((centres[0] - half, centres[-1] + half))
        return Grid(self.series.shape, x_cm=spans[1], y_cm=spans[0])

    @cached_property
    def radius_cm(self) -> Floats | None:
        """The radii of an axisymmetric flame's profiles."""
        return np.array(radii) if (radii := read_axis(self.path, "radius_cm")) else None

    @property
    def has_maps(self) -> bool:
        """False for a rig of so few beams that it gives only their path averages."""
        if "path_temperature" not in self.shapes:  # release 0.1 made maps of any rig
            return True
        return not self.instrument or self.instrument.kind != "line-of-sight"

    @property
    def elapsed_s(self) -> Floats:
        """Each frame's seconds after the file's first."""
        return np.asarray(np.subtract(self.t, self.origin_t))

    @property
    def span_s(self) -> tuple[float, float]:
        """The elapsed times of the first and the last frame."""
        return (
            self.series.t(self.rows[0]) - self.origin_t,
            self.series.t(self.rows[-1]) - self.origin_t,
        )

    @property
    def leading_quantity(self) -> str:
        """The temperature, unless the rig takes that as known."""
        known = self.instrument and self.instrument.known_temperature_K is not None
        return "mole_fraction" if known else "temperature"

    @cached_property
    def cadence(self) -> Cadence:
        head = self[:SAMPLE_FRAMES]
        return Cadence.of(self._checked(np.asarray(head.t)), np.asarray(head.seq))

    @property
    def alarms(self) -> list[AlarmEvent]:
        """Each time that an alarm rose or cleared within these frames."""
        start, stop = self.rows.start, self.rows.stop
        return [event for row, event in read_alarms(self.path) if start <= row < stop]

    @property
    def standing_alarms(self) -> list[str]:
        """The names of those that were active already before the first of these frames."""
        earlier = {e.name: e.active for row, e in read_alarms(self.path) if row < self.rows.start}
        return [name for name, active in earlier.items() if active]

    @property
    def notes(self) -> list[Note]:
        """Notes and acknowledgements made during these frames, or beyond the file's own ends."""
        start = self.series.t(self.rows.start) if self.rows.start else -math.inf
        stop = self.series.t(self.rows.stop) if self.rows.stop < len(self.series) else math.inf
        return [note for note in read_notes([self.path]) if start <= note.t < stop]

    def between(self, start_s: float | None = None, stop_s: float | None = None) -> Self:
        """From `start_s` until just before `stop_s`, in seconds after the file's first frame."""
        span = self.series.rows(start_s, stop_s)
        return self[
            bisect.bisect_left(self.rows, span.start) : bisect.bisect_left(self.rows, span.stop)
        ]

    def frame(self, index: int) -> dict[str, Any]:
        """Every column of one frame. Only that frame is read."""
        row = self.rows[index]
        (block,) = self._of(range(row, row + 1)).blocks(list(self.shapes), masked=self.masked)
        return {name: self._shown(name, values)[0] for name, values in block.items()}

    def blocks(self, names: Sequence[str], *, masked: bool = True) -> Iterator[Columns]:
        """Plain arrays of a few megabytes at a time, with NaN for what is masked."""
        hidden = [name for name in names if masked and name in self.shapes and _is_measured(name)]
        maps = [name for name in hidden if len(self.shapes[name]) == 2]
        radial = [name for name in hidden if name.startswith("radial_")]
        needed = [*names, *(["quality"] if hidden else [])]
        needed += ["supported", "axis_cm"] if radial else ["supported"] if maps else []
        for block in self.series.blocks(list(dict.fromkeys(needed)), self.rows):
            for name in hidden:
                values = block[name] = block[name].astype(
                    np.result_type("f4", block[name]), copy=False
                )
                values[block["quality"] == "bad"] = np.nan
                values[np.isinf(values)] = np.nan
                if name in maps:
                    values[block["supported"] == 0] = np.nan
                elif name in radial:
                    values[~self._supported_radii(block)] = np.nan
            yield block

    def _supported_radii(self, block: Columns) -> Flags:
        """[frames, radii]: whether the map is supported there, along any of eight spokes."""
        assert self.radius_cm is not None
        grid, frames = self.grid, np.arange(len(block["supported"]))[:, None, None]
        axis_cm = block.get("axis_cm", np.array([grid.middle_cm]))
        axis_cm = np.where(np.isnan(axis_cm), grid.middle_cm, axis_cm)
        spokes = np.outer(self.radius_cm, np.exp(2j * np.pi * np.arange(8) / 8))
        x, y = axis_cm.T[..., None, None]
        rows = ((y + spokes.imag - grid.y_cm[0]) // grid.pixel_cm[1]).astype(int)
        columns = ((x + spokes.real - grid.x_cm[0]) // grid.pixel_cm[0]).astype(int)
        near = rows.clip(0, grid.shape[0] - 1), columns.clip(0, grid.shape[1] - 1)
        on_grid = (near[0] == rows) & (near[1] == columns)
        supported: Flags = ((block["supported"][(frames, *near)] != 0) & on_grid).any(2)
        return supported

    def _checked(self, t: Floats) -> Floats:
        """Times that can be calculated with."""
        if not (abs(np.append(t, self.origin_t)) < _WILDEST_T).all():
            raise UserError(
                f"{self.path} holds a time beyond {_WILDEST_T:g}, so its frames cannot be placed "
                "in time; have the instrument send `t` in Unix seconds"
            )
        return t

    def _of(self, rows: range) -> Self:
        other = copy.copy(self)
        other.rows = rows
        vars(other).pop("cadence", None)
        return other

    def _shown(self, name: str, values: NDArray[Any]) -> NDArray[Any]:
        return (
            np.ma.masked_invalid(values, copy=False)
            if self.masked and _is_measured(name)
            else values
        )


class FrameArray:
    """A dataset [frames, ...] that reads the frames that it is indexed with, and no others."""

    def __init__(self, result: MaskedFrames, name: str) -> None:
        self._result, self._name = result, name
        self.shape = (len(result), *result.shapes[name])
        self.ndim = len(self.shape)

    def __repr__(self) -> str:
        return f"<{self._name} {list(self.shape)} of {self._result.path}; index it to read it>"

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:], dtype)

    def __getitem__(self, index: Any) -> Any:
        frames, *within = index if isinstance(index, tuple) else (index,)
        if isinstance(frames, int | np.integer):
            row = range(len(self))[frames]
            return self[row : row + 1][(0, *within)]
        if not isinstance(frames, slice) or (frames.step or 1) < 0:
            return self[:][index]
        result, name = self._result, self._name
        if not result.rows[frames]:
            return self[:1][(slice(0), *within)]
        blocks = result[frames].blocks([name], masked=result.masked)
        parts = [block[name][(slice(None), *within)].copy() for block in blocks]
        return result._shown(name, np.concatenate(parts))

    def at(self, x_cm: float, y_cm: float) -> Any:
        """[frames]: the values of the pixel that holds a point, as a probe reads them."""
        return self[(slice(None), *pixel_at(self._result.grid, (x_cm, y_cm)))]


def _is_measured(name: str) -> bool:
    return name == "monitor" or name.removesuffix("_sd").endswith(("temperature", "mole_fraction"))
