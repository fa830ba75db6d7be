"""The settings of simulated scans."""

from typing import Annotated

from pydantic import Field

from tasstream.model.settings.table import Table

Small = Annotated[float, Field(ge=0, le=0.5)]


class Detectors(Table):
    """A scenario's `[detectors]` table: how the scans differ from ideal ones."""

    noise: Small = 4e-4  # rms of a sample, as a share of the brightest beam's light
    fringe: Small = 3e-4  # amplitude, as a share of the light; each beam has its own period
    drift: Small = 0.02  # cm⁻¹, the amplitude of the lasers' wander
    line_error: Small = 0.05  # rms error of the list's widths, shifts and neighbours' strengths
