"""What one frame yields, and the one declaration of its arrays.

The wire format, the client, results, exports and the page's feed all follow `FIELD_ARRAYS`. To add
an array, give `Reconstruction` an attribute with `_array` as its metadata.
"""

from dataclasses import MISSING, dataclass, field, fields
from typing import Any, Literal, Self

from tasstream.model.arrays import Flags, Floats
from tasstream.model.calibration import Calibration

Quality = Literal["good", "degraded", "bad"]

MAP, BEAMS, RADII = ("y", "x"), ("beam",), ("radius_cm",)


@dataclass(frozen=True, slots=True, kw_only=True)
class FieldArray:
    name: str
    axes: tuple[str, ...]
    dtype: str  # "f4", or "u1" for flags
    units: str | None
    long_name: str
    optional: bool  # None in some fields, and absent from their messages and files

    @property
    def is_axis(self) -> bool:
        """Whether it holds the positions along an axis, which is then named after it."""
        return self.axes == (self.name,)


def _array(
    axes: tuple[str, ...], units: str | None, long_name: str, dtype: str = "f4"
) -> dict[str, Any]:
    return {"axes": axes, "dtype": dtype, "units": units, "long_name": long_name}


@dataclass(frozen=True, kw_only=True, eq=False)
class Reconstruction:
    """Maps are [ny, nx], finite inside the region and NaN outside it.

    An `_sd` array is the standard deviation of each value's error, from all causes. No array is
    written to once it is here, so the same object in two fields holds the same values.
    """

    temperature: Floats = field(metadata=_array(MAP, "K", "temperature"))
    mole_fraction: Floats = field(metadata=_array(MAP, "1", "mole fraction"))
    quality: Quality
    reasons: tuple[str, ...]
    residual: float  # ‖b − L α(T, X)‖ / ‖b‖ over the readings used
    warm: bool
    iterations: int = 0  # of stage 2, or of the one-step method
    beam_misfit: Floats | None = field(  # NaN without a reading
        default=None, metadata=_array(BEAMS, "1", "(read - fitted) / fitted")
    )
    dead_beams: tuple[int, ...] = ()  # counted from 0: no reading, or left out as wrong
    supported: Flags | None = field(  # beams pass near, and the gas there absorbs enough
        default=None, metadata=_array(MAP, None, "1 where the readings support the field", "u1")
    )
    temperature_sd: Floats | None = field(
        default=None, metadata=_array(MAP, "K", "standard deviation of the temperature")
    )
    mole_fraction_sd: Floats | None = field(
        default=None, metadata=_array(MAP, "1", "standard deviation of the mole fraction")
    )

    # Along each beam, as if the gas on it were uniform.
    path_temperature: Floats | None = field(
        default=None, metadata=_array(BEAMS, "K", "path-averaged temperature")
    )
    path_mole_fraction: Floats | None = field(
        default=None, metadata=_array(BEAMS, "1", "path-averaged mole fraction")
    )
    path_temperature_sd: Floats | None = field(
        default=None, metadata=_array(BEAMS, "K", "standard deviation of the path's temperature")
    )
    path_mole_fraction_sd: Floats | None = field(
        default=None, metadata=_array(BEAMS, "1", "standard deviation of the path's mole fraction")
    )

    # Of an axisymmetric flame.
    radius_cm: Floats | None = field(
        default=None, metadata=_array(RADII, "cm", "distance from the axis")
    )
    radial_temperature: Floats | None = field(
        default=None, metadata=_array(RADII, "K", "temperature by radius")
    )
    radial_mole_fraction: Floats | None = field(
        default=None, metadata=_array(RADII, "1", "mole fraction by radius")
    )
    radial_temperature_sd: Floats | None = field(
        default=None, metadata=_array(RADII, "K", "standard deviation of the radial temperature")
    )
    radial_mole_fraction_sd: Floats | None = field(
        default=None, metadata=_array(RADII, "1", "standard deviation of the radial mole fraction")
    )
    axis_cm: Floats | None = field(
        default=None, metadata=_array(("xy",), "cm", "x and y of the axis of symmetry")
    )

    # These two stay in the solver's process, and are the same objects until they are renewed.
    error_modes: Floats | None = None  # [2, modes, ny, nx]: see `tasstream.model.errors_of_means`
    calibration: Calibration | None = None  # what has been learnt of the instrument

    @classmethod
    def unchecked(cls, attributes: dict[str, Any]) -> Self:
        """`cls(**attributes)` in a tenth of the time, for every frame's path. It keeps the dict."""
        made = object.__new__(cls)
        object.__setattr__(made, "__dict__", attributes)
        return made

    def arrays(self) -> dict[str, Any]:
        """The declared arrays that are present, by name."""
        return {name: a for name in _ARRAY_NAMES if (a := getattr(self, name)) is not None}


FIELD_ARRAYS = tuple(
    FieldArray(name=item.name, optional=item.default is not MISSING, **item.metadata)
    for item in fields(Reconstruction)
    if item.metadata
)
_ARRAY_NAMES = tuple(declared.name for declared in FIELD_ARRAYS)
