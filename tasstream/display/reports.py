"""The parts of `status` and `alarm` messages that the display uses.

They may come from any service, so a key that is absent or makes no sense reads as None.
"""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    Field,
    FiniteFloat,
    NonNegativeInt,
    PositiveInt,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from tasstream.model import limits
from tasstream.model.settings.monitor import MAX_ALARMS, MAX_PLACES

MAX_TEXT = 300

COUNTERS = {
    "received": "Messages taken from the source",
    "published": "Frames answered with a field",
    "rejected": "Messages refused as malformed, repeated or out of order",
    "dropped": "Frames shed under overload",
    "ignored": "Messages of another type",
    "lost": "Frames that never arrived",
    "restarts": "Times that the instrument restarted its count",
    "reconnections": "Times that the link to the instrument was rebuilt",
}


def _or_none(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    try:
        return validate(value)
    except ValidationError:
        return None


def _rising(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] >= span[1]:
        raise ValueError("not [lowest, highest]")
    return span


Lenient = WrapValidator(_or_none)
Text = Annotated[str, AfterValidator(lambda text: text[:MAX_TEXT])]
Texts = Annotated[list[Text] | None, Field(max_length=32), Lenient]
Numbers = Annotated[list[FiniteFloat] | None, Field(max_length=limits.MAX_BEAMS), Lenient]
Cm = Annotated[FiniteFloat, Field(ge=-1e12, le=1e12)]
Span = Annotated[tuple[Cm, Cm], AfterValidator(_rising)]


class Probe(BaseModel):
    x_cm: Cm
    y_cm: Cm


class Zone(BaseModel):
    x_cm: Span | None = None
    y_cm: Span | None = None
    centre_cm: tuple[Cm, Cm] | None = None
    radius_cm: Annotated[Cm, Field(gt=0)] | None = None


class Layout(BaseModel):
    x_cm: Span
    y_cm: Span
    species: Text = ""
    beams: list[tuple[Cm, Cm, Cm, Cm]] = Field([], max_length=limits.MAX_BEAMS)
    probes: dict[Text, Probe] = Field({}, max_length=MAX_PLACES)
    zones: dict[Text, Zone] = Field({}, max_length=MAX_PLACES)
    kind: Text = "tomographic"
    known_temperature: bool = False  # the temperature is given, not measured
    solid: list[tuple[int, int]] = Field([], max_length=2**16)  # a first pixel, and how many

    @property
    def mapless(self) -> bool:
        return self.kind == "line-of-sight"


class Alarm(BaseModel):
    name: Text
    active: bool
    t: Annotated[FiniteFloat | None, Lenient] = None
    text: Annotated[Text | None, Lenient] = None
    # The display's own:
    at: Annotated[float | None, Lenient] = None  # when it changed, by the display's clock
    acknowledged: Annotated[bool | None, Lenient] = False


class Note(BaseModel):
    text: Text
    kind: Text = "note"
    at: Annotated[float | None, Lenient] = None  # when it came, by the display's clock


class Recording(BaseModel):
    file: Annotated[Text | None, Lenient] = None
    frames: Annotated[int | None, Lenient] = None
    dropped: Annotated[int | None, Lenient] = None
    error: Annotated[Text | None, Lenient] = None
    warning: Annotated[Text | None, Lenient] = None


class Learnt(BaseModel):
    frames: Annotated[int | None, Lenient] = None
    air_factor: Annotated[FiniteFloat | None, Lenient] = None
    feature_gain: Numbers = None
    beam_gain: Numbers = None
    beam_shift_cm: Numbers = None
    doubts: Texts = None


class Status(BaseModel):
    name: Annotated[Text | None, Lenient] = None
    source_connected: Annotated[bool | None, Lenient] = None
    last_rejection: Annotated[Text | None, Lenient] = None
    recording: Annotated[Recording | None, Lenient] = None
    replay: Annotated[bool | None, Lenient] = None
    average: Annotated[PositiveInt | None, Lenient] = None  # frames to a field
    failure: Annotated[Text | None, Lenient] = None  # why the plane has stopped
    source_faults: Texts = None  # the sender's mistakes
    alarm_counts: Annotated[
        dict[Text, NonNegativeInt] | None, Field(max_length=MAX_ALARMS), Lenient
    ] = None
    calibration: Annotated[Learnt | None, Lenient] = None
    alarms: Annotated[list[Alarm] | None, Field(max_length=MAX_ALARMS), Lenient] = None


def read_counters(status: dict[str, Any]) -> dict[str, int]:
    return {key: status[key] for key in (*COUNTERS, "queued") if type(status.get(key)) is int}


def read_values(values: Any) -> dict[str, float]:
    if not isinstance(values, Mapping) or len(values) > 16 * MAX_PLACES:
        return {}
    return {
        name[:MAX_TEXT]: float(value)
        for name, value in values.items()
        if type(name) is str and type(value) in (float, int)
    }
