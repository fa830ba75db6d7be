"""The `[solver]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from tasstream.model.settings.table import Table

Kelvin = Annotated[float, Field(ge=100, le=5000)]


class SolverSettings(Table):
    method: Literal["two-stage", "joint", "annealing"] = "two-stage"
    stage1: Literal["adaptive", "art", "sup-art", "mlem", "tikhonov"] = "adaptive"
    stage2: Literal["sup-dpa", "paper-sup-dpa", "dpa", "nf", "two-line"] = "sup-dpa"
    prior: Literal["tv", "tikhonov"] = "tv"
    temperature_K: tuple[Kelvin, Kelvin] = (250.0, 3500.0)
    warm_start: bool = True
    known_temperature_K: Kelvin | tuple[tuple[Kelvin, ...], ...] | None = None  # or [ny][nx]
    known_temperature_file: str | None = Field(default=None, min_length=1, max_length=500)
    known_temperature_sd_K: float | None = Field(default=None, ge=0, le=1000)

    @property
    def tracks(self) -> bool:
        """Whether it names the default or the joint method, which follow the flame and learn."""
        stages = self.method, self.stage1, self.stage2
        return self.method == "joint" or stages == ("two-stage", "adaptive", "sup-dpa")

    @field_validator("known_temperature_K", mode="wrap")
    @classmethod
    def _number_or_map(cls, value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError(
                f"give 100 to 5000 K, as one number or as rows of them, not {value!r:.60}; "
                "name a file as known_temperature_file"
            ) from None

    @model_validator(mode="after")
    def _one_known_temperature(self) -> Self:
        if self.known_temperature_K is not None and self.known_temperature_file is not None:
            raise ValueError("give known_temperature_K or known_temperature_file, not both")
        return self

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.temperature_K[0] >= self.temperature_K[1]:
            raise ValueError("temperature_K must be [lowest, highest]")
        return self
