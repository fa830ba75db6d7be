"""The `[scans]` table: what it takes to turn raw detector scans into absorbances."""

from __future__ import annotations

import base64
import math
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from tasstream.model import limits
from tasstream.model.arrays import Floats
from tasstream.model.settings.table import Table

FileName = Annotated[str, Field(min_length=1, max_length=500)]
Quantity = Literal["intensity", "transmission", "absorbance", "decadic absorbance"]


class StoredArray(Table):
    """An array within the settings, as base64 text: JSON has no NaN, and lists are slow."""

    dtype: Literal["<f4", "<f8"]
    shape: tuple[Annotated[int, Field(ge=1)], ...] = Field(min_length=1, max_length=3)
    data: str = Field(repr=False)

    @classmethod
    def of(cls, values: ArrayLike, dtype: Literal["<f4", "<f8"] = "<f8") -> Self:
        array = np.asarray(values, dtype)
        return cls(dtype=dtype, shape=array.shape, data=base64.b64encode(array.tobytes()).decode())

    @property
    def values(self) -> Floats:
        flat = np.frombuffer(base64.b64decode(self.data), self.dtype)
        return flat.reshape(self.shape).astype(np.float64)

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if len(base64.b64decode(self.data)) != math.prod(self.shape) * int(self.dtype[2]):
            raise ValueError(f"its data do not fill the shape {list(self.shape)}")
        return self


class SpectralLine(NamedTuple):
    """A line of a HITRAN list, with what gives it its shape."""

    species: str
    isotopologue: int
    wavenumber: float  # cm⁻¹
    strength: float  # S(296 K), cm/molecule
    lower_energy: float  # cm⁻¹
    air_width: float  # half width at half maximum at 296 K, cm⁻¹/atm
    self_width: float
    width_exponent: float  # widths go as (296 K / T) to this power
    air_shift: float  # cm⁻¹/atm


def typical_shape(species: str) -> tuple[float, float, float, float]:
    """The last four fields of a `SpectralLine`, for want of a list that gives them."""
    return (0.05, 0.3, 0.6, -0.01) if species.upper() == "H2O" else (0.06, 0.08, 0.7, -0.004)


class Reference(Table):
    """What is kept of scans that were taken with no absorber in the region."""

    by_beam: StoredArray  # [sweeps, beams, samples]: the mean of the frames
    by_frame: StoredArray  # [frames, sweeps, samples]: the mean of the beams, to show the drift


class ScanSettings(Table):
    """Each key that names a file has a twin that holds the file's content.

    A sweep is one row of a scan: usually a feature's own laser, but it may hold several features.
    """

    quantity: Quantity = "intensity"
    dark_samples: int | None = Field(None, ge=0, le=limits.MAX_SCAN_SAMPLES)
    full_scale: float | None = None  # the reading at which the detector or digitiser saturates
    axis_file: FileName | None = None
    axis_unit: Literal["cm-1", "nm", "um", "GHz", "THz"] = "cm-1"  # of `axis_file`
    axis: StoredArray | None = None  # [sweeps, samples], cm⁻¹
    etalon_file: FileName | None = None
    etalon: StoredArray | None = None  # [sweeps, samples]
    etalon_fsr: float | tuple[float, ...] | None = None  # cm⁻¹; one, or one for each sweep
    direction: Literal["rising", "falling"] | None = None  # of the wavenumber, with an etalon
    line_list: FileName | None = None
    lines: tuple[SpectralLine, ...] | None = Field(None, max_length=limits.MAX_SCAN_LINES)
    reference_file: FileName | None = None
    reference: Reference | None = None
    reference_air_inside: bool = False  # whether room air filled the region for the reference
    window: float | None = Field(None, gt=0, le=200)  # cm⁻¹ fitted on either side of a feature
    resolution: float = Field(0.0, ge=0, le=10)  # cm⁻¹, a spectrometer's full width at half maximum
    max_mole_fraction: float = Field(0.3, gt=0, le=1)  # bounds the self-broadening

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.axis is None and self.etalon is None:
            self.require_one_of("axis_file", "etalon_file")
        else:
            self.require_one_of("axis_file", "etalon_file", "axis", "etalon")
        with_etalon = self.etalon is not None or self.etalon_file is not None
        if with_etalon and self.etalon_fsr is None:
            raise ValueError("an etalon trace needs etalon_fsr, its free spectral range in cm⁻¹")
        if not with_etalon and (self.etalon_fsr is not None or self.direction is not None):
            raise ValueError("etalon_fsr and direction go with etalon_file, not with an axis")
        if not all(1e-5 <= fsr <= 10 for fsr in np.ravel(self.etalon_fsr or 1.0)) or (
            self.etalon_fsr in (0, ())
        ):
            raise ValueError("etalon_fsr must be in cm⁻¹, from 1e-5 to 10; 1 cm⁻¹ is 29.98 GHz")
        if self.dark_samples and self.is_absorbance:
            raise ValueError("an absorbance has no dark part; remove dark_samples")
        if self.reference_air_inside and self.reference is None and self.reference_file is None:
            raise ValueError("reference_air_inside describes a reference_file; name one")
        if (trace := self.axis or self.etalon) and len(trace.shape) != 2:
            raise ValueError("the axis or etalon trace must be [features, samples]")
        return self

    @property
    def is_absorbance(self) -> bool:
        return self.quantity.endswith("absorbance")

    def half_window(self, pressure_atm: float) -> float:
        """How far the fit reaches from a feature, in cm⁻¹, where the scan goes that far."""
        return self.window or 1.0 + 0.5 * pressure_atm + 4 * self.resolution
