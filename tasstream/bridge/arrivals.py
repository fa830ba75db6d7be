"""What the bridge's inputs hand over."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from tasstream.errors import UserError, suggest
from tasstream.model import limits
from tasstream.model.arrays import Floats

LEADING = ("seq", "t", "pressure_atm")


@dataclass(frozen=True, slots=True, eq=False)
class Arrival:
    """One frame as it came. What its sender did not give is None."""

    values: NDArray[Any]  # absorbances [features, beams], or scans [features, beams, samples]
    run: str | None = None
    seq: int | None = None
    t: float | None = None  # in seconds, from any start
    pressure_atm: float | None = None
    absorbance_sd: Floats | None = None


@dataclass(frozen=True, slots=True)
class Refusal:
    """A message, a row or a stretch of bytes that is no frame."""

    reason: str  # the cause and the mend


Item = Arrival | Refusal


class Input(Protocol):
    description: str  # for the log
    can_wait: bool  # whether its frames keep until someone subscribes

    def read(self, timeout_s: float) -> list[Item]:
        """What has come, after waiting no longer than this for something."""

    def close(self) -> None: ...


class RowLayout:
    """A frame as a flat row: the `leading` values, then the readings a feature at a time."""

    def __init__(self, shape: tuple[int, int], leading: Sequence[str] = ()) -> None:
        for name in leading:
            if name not in LEADING:
                raise UserError(f"--leading has no value {name!r:.40}; {suggest(name, LEADING)}")
        if len(set(leading)) < len(leading):
            raise UserError("--leading names a value twice; name each once")
        self.shape, self.leading = shape, tuple(leading)
        self.length = len(leading) + shape[0] * shape[1]

    def wrong_length(self, length: int) -> Refusal:
        leading = f"{', '.join(self.leading)} and " if self.leading else ""
        mend = "check the sender and the instrument file"
        if 0 < length - self.length <= len(LEADING):
            mend = f"name what stands before the readings with --leading ({', '.join(LEADING)})"
        return Refusal(
            f"{length} numbers came, but a frame has {self.length}: {leading}{self.shape[0]} "
            f"features × {self.shape[1]} beams; {mend}"
        )

    def arrival(self, row: Floats) -> Item:
        if len(row) != self.length:
            return self.wrong_length(len(row))
        given = dict(zip(self.leading, row[: len(LEADING)].tolist(), strict=False))
        seq, t, pressure = map(given.get, LEADING)
        if seq is not None and not (0 <= seq <= 2**53 and seq.is_integer()):
            return Refusal(f"seq is {seq:g}; send a whole number from 0, and check --leading")
        if t is not None and not abs(t) < 1e11:
            return Refusal(f"t is {t:g}; send it in seconds")
        if pressure is not None and math.isnan(pressure):
            pressure = None
        low, high = limits.MIN_PRESSURE_ATM, limits.MAX_PRESSURE_ATM
        if pressure is not None and not low <= pressure <= high:
            return Refusal(f"pressure_atm is {pressure:g}; send it in atm, {low:g} to {high:g}")
        readings = row[len(self.leading) :].reshape(self.shape)
        return Arrival(readings, None, None if seq is None else int(seq), t, pressure)
