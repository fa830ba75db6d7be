"""The `[calibration]` table: how well the instrument is known, and what is known of it already."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tasstream.model.settings.table import Table

Share = Annotated[float, Field(ge=0, le=0.5)]
Gain = Annotated[float, Field(gt=0.01, lt=100)]


class KnownCalibration(Table):
    """A `Calibration` as a file holds it. What is left out is as described: no gain, no offset."""

    feature_gain: tuple[Gain, ...] | None = None
    beam_gain: tuple[Gain, ...] | None = None
    reading_gain: tuple[tuple[Gain, ...], ...] | None = None
    offset: tuple[tuple[float, ...], ...] | None = None
    beam_shift_cm: tuple[float, ...] | None = None
    air_factor: float = Field(default=1.0, ge=0, le=100)


class CalibrationSettings(Table):
    """Each `_sd` is the standard deviation of a lasting error, about the `known` values."""

    learn: bool = True
    strength_sd: Share = 0.03  # of each feature's line strength
    beam_gain_sd: Share = 0.02  # of each beam, in all features alike
    reading_gain_sd: Share = 0.01  # of each beam in each feature
    offset_sd: Share = 0.005  # of each reading, as a share of its feature's mean
    position_sd_cm: float = Field(default=0.05, ge=0, le=100)  # of each end of each beam
    air_sd: float = Field(
        default=0.4, ge=0, le=10
    )  # of the room air in `[ambient]`, as a share of it
    known: KnownCalibration | None = None
    file: str | None = Field(
        default=None, min_length=1, max_length=500
    )  # from `tasstream calibrate`

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.known is not None and self.file is not None:
            raise ValueError("give known or file, not both")
        return self
