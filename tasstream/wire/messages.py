"""The messages that carry arrays. The others (`status`, `alarm`) travel as plain maps."""

from __future__ import annotations

from dataclasses import dataclass

from tasstream.model.arrays import Floats
from tasstream.model.reconstruction import Reconstruction


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    run: str
    seq: int
    t: float  # acquisition time, Unix seconds
    absorbance: Floats  # [features, beams], cm⁻¹; NaN marks a missing reading
    pressure_atm: float | None = None
    absorbance_sd: Floats | None = None  # [features, beams]: each reading's standard deviation


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Field(Reconstruction):
    """A reconstruction under the name of its frame."""

    run: str
    seq: int
    t: float

    @classmethod
    def of(cls, frame: Frame, result: Reconstruction) -> Field:
        parts = {name: getattr(result, name) for name in Reconstruction.__dataclass_fields__}
        return cls(run=frame.run, seq=frame.seq, t=frame.t, **parts)
