"""The messages that carry arrays. The others (`status`, `alarm`) travel as plain maps."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

from numpy.typing import NDArray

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
    replay: bool = False  # played from a file, and not measured just now
    reasons: tuple[str, ...] = ()  # why readings are missing or doubtful; they degrade the field
    averaged: int = 1  # how many frames it is the mean of; not on the wire

    @property
    def nbytes(self) -> int:
        sd = self.absorbance_sd
        return self.absorbance.nbytes + (0 if sd is None else sd.nbytes)


@dataclass(frozen=True, slots=True, eq=False, weakref_slot=True)
class Scan:
    """A frame whose absorbances are yet to be fitted."""

    run: str
    seq: int
    t: float
    intensity: NDArray[Any]  # [features, beams, samples], detector counts or volts
    pressure_atm: float | None = None
    replay: bool = False

    @property
    def nbytes(self) -> int:
        return self.intensity.nbytes


Measurement = Frame | Scan


@dataclass(frozen=True, kw_only=True, eq=False)
class Field(Reconstruction):
    """A reconstruction under the name of its frame, or of the last frame of a mean."""

    run: str
    seq: int
    t: float
    averaged: int = 1  # how many frames it answers

    @classmethod
    def of(cls, frame: Frame, result: Reconstruction) -> Field:
        own: dict[str, Any] = {
            "run": frame.run,
            "seq": frame.seq,
            "t": frame.t,
            "averaged": frame.averaged,
        }
        if frame.reasons:
            own["quality"] = "bad" if result.quality == "bad" else "degraded"
            own["reasons"] = (*result.reasons, *frame.reasons)
        if cls is Field and type(result) is Reconstruction:
            return cls.unchecked(vars(result) | own)
        names = (part.name for part in fields(Reconstruction))  # of a program's own class
        return cls(**{name: getattr(result, name) for name in names if hasattr(result, name)} | own)
