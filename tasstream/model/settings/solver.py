"""The `[solver]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tasstream.model.settings.table import Table

Kelvin = Annotated[float, Field(ge=100, le=5000)]


class SolverSettings(Table):
    method: Literal["two-stage", "joint", "annealing"] = "two-stage"
    stage1: Literal["adaptive", "art", "sup-art", "mlem", "tikhonov"] = "adaptive"
    stage2: Literal["sup-dpa", "paper-sup-dpa", "dpa", "nf", "two-line"] = "sup-dpa"
    prior: Literal["tv", "tikhonov"] = "tv"
    temperature_K: tuple[Kelvin, Kelvin] = (250.0, 3500.0)
    warm_start: bool = True

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.temperature_K[0] >= self.temperature_K[1]:
            raise ValueError("temperature_K must be [lowest, highest]")
        return self
