"""What a scenario asks of a service. Errors are relative 2-norms over the region: 0.05 is 5%."""

from typing import Annotated

from pydantic import Field

from tasstream.model.settings.table import Table

Seconds = Annotated[float, Field(ge=0, le=1e7)]
Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=0)]


class Limits(Table):
    """The `[limits]` table."""

    temperature_error: Positive = 0.06  # the mean over each calm stretch
    mole_fraction_error: Positive = 0.12
    good_share: Share = 0.9  # the least share of calm fields that are called good
    latency_ms: Positive = 100.0  # the 99th percentile
    loss: Share = 0.001
    recovery_s: Seconds = 1.0
    wrong_good: Count = 0  # fields called good whose error is over either of the next two
    wrong_temperature_error: Positive = 0.12
    wrong_mole_fraction_error: Positive = 0.25
    learning_s: Seconds = 0.0  # not calm, after the start, a new run or a change of flaws
    require_error_bars: bool = False  # otherwise they are judged only where they are sent
    covered_share: Share = 0.85  # the least share of pixels within two sd, in each calm stretch
    sd_ratio: Positive = 3.0  # error bars over the error, unless they are within the error's limit


class FaultLimits(Table):
    """The `limits` of one fault."""

    error_ratio: Positive | None = None  # the error while it lasts, over the calm error
    covered_share: Share | None = None  # the least share of its pixels within two sd
    named_share: Share | None = None  # the least share of its fields that name all its beams
    doubted_share: Share | None = None  # the least share of its fields that are not called good
    reason: Annotated[str, Field(min_length=1, max_length=200)] | None = None  # that they give
    recovery_frames: Count | None = None
    recovery_s: Seconds | None = None
    good_again_s: Seconds | None = None
