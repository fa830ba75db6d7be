"""The figures that `stats` stores and `report` shows, gathered in one pass."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tasstream.analysis.gathering import QUANTITIES, Gatherer, Oscillation, Profile, Statistics
from tasstream.analysis.profiles import Point, along_line, pixel_at
from tasstream.analysis.spectra import Spectrum, mean_spectrum
from tasstream.errors import UserError
from tasstream.storage.result_reader import Place, Result
from tasstream.wire.faults import seconds_per_unit

MAX_CHOSEN = 32  # lines, and probes
_OFTEN_ENOUGH = 0.9  # of the usable fields; a pixel that counts in fewer has a biased mean
_COHERENT = 0.7  # of the spectrum's amplitude, which a steady tone's map reaches

Line = tuple[Point, Point]


@dataclass(frozen=True)
class Request:
    lines: Sequence[Line] = ()  # without any: through the middle, along x and along y
    centre: Point | None = None
    probes: Sequence[Place] = ()  # beside the instrument's own
    segment_s: float | None = None
    frequency_hz: float | None = None
    bins: int = 8
    reference: Place | None = None


@dataclass(frozen=True)
class Survey:
    result: Result
    request: Request
    statistics: Statistics
    lines: list[tuple[Line, Profile]]
    radial: Profile | None  # None for a rig that has no map
    probes: dict[str, Place]
    spectra: dict[str, list[Spectrum | None]]  # by quantity, one for each probe
    spread: dict[str, list[Spectrum | None]]  # likewise for `Result.spread_places`
    oscillation: Oscillation | None

    def overall_spectrum(self, quantity: str) -> Spectrum | None:
        return mean_spectrum(self.spread[quantity])

    def strongest_at(self, frequency_hz: float) -> tuple[Place, Spectrum] | None:
        """The place that swings most near a frequency, and its spectrum."""
        pairs = zip(
            self.result.spread_places(), self.spread[self.result.leading_quantity], strict=True
        )
        found = [(place, spectrum) for place, spectrum in pairs if spectrum and spectrum.peak]

        def density(pair: tuple[Place, Spectrum]) -> float:
            return float(np.interp(frequency_hz, pair[1].frequency_hz, pair[1].density))

        return max(found, key=density, default=None)

    def cautions(self) -> Iterator[str]:
        """What a reader should know before trusting the figures."""
        coverage = self.statistics.coverage
        column = ("" if self.result.has_maps else "path_") + self.result.leading_quantity
        moments = getattr(self.statistics, column)
        counts = moments.count[self.result.grid.region] if self.result.has_maps else moments.count
        places = "pixels" if self.result.has_maps else "beams"
        if not counts.any():
            yield "No value counts: every field is bad or unsupported, so the statistics are empty."
            return
        if (unit_s := seconds_per_unit(self.result.origin_t)) != 1:
            yield (
                f"The frames' times seem to count in units of {unit_s:g} s, not in seconds: "
                f"multiply every time here by {unit_s:g}, and divide every frequency by it."
            )
        if coverage.degraded > coverage.good:
            yield "Most of the fields that count are degraded."
        if never := int((counts == 0).sum()):
            yield f"{never} of {counts.size} {places} are never supported, and have no statistics."
        usable = coverage.frames - coverage.bad
        if seldom := int(((counts > 0) & (counts < _OFTEN_ENOUGH * usable)).sum()):
            yield (
                f"{seldom} of {counts.size} {places} count in under {_OFTEN_ENOUGH:.0%} of the "
                "usable fields; their means are those of the moments when they were supported."
            )
        if moments.mean_sd is None:
            yield "The result has no error bars; reconstruct its recording again to get them."
        if not self.result.instrument:
            yield "The file describes no instrument: without /x and /y, a pixel stands for 1 cm."
        yield from self._smeared_tone()

    def _smeared_tone(self) -> Iterator[str]:
        if not self.oscillation or self.request.reference is not None:
            return
        frequency_hz = self.oscillation.frequency_hz
        place, spectrum = self.strongest_at(frequency_hz) or (0, None)
        if not (spectrum and (peak := spectrum.peak)):
            return
        column, index = self.result.locate(self.result.leading_quantity, place)
        kept = self.oscillation.harmonics[column].amplitude.flat[index] / peak.amplitude
        if kept < _COHERENT and math.isclose(peak.frequency_hz, frequency_hz, rel_tol=0.05):
            yield (
                f"The amplitude at {frequency_hz:g} Hz is only {kept:.0%} of the spectrum's peak "
                f"at {peak.frequency_hz:.5g} Hz, since the tone drifts against the clock; add "
                f"--reference {place_as_typed(place)} to follow it."
            )


def survey(result: Result, request: Request, *others: Gatherer) -> Survey:
    """`others` share the pass. A request that cannot be met is refused before it."""
    if max(len(request.lines), len(request.probes)) > MAX_CHOSEN:
        raise UserError(f"give at most {MAX_CHOSEN} lines and {MAX_CHOSEN} probes")
    if not result.has_maps and (request.lines or request.centre):
        raise UserError("this rig has too few beams for a map; leave out --line and --centre")
    lines = list(request.lines or _middle_lines(result)) if result.has_maps else []
    for line in lines:
        along_line(result.grid, *line)
    if request.centre:
        pixel_at(result.grid, request.centre, in_region=False)
    probes = _own_probes(result) | {place_in_words(place): place for place in request.probes}
    places = [*probes.values(), *result.spread_places()]
    if len({result.locate("temperature", place)[0] for place in places}) > 1:
        raise UserError("this rig has a map, so give each --probe as X,Y in cm")
    statistics = result.statistics_gatherer()
    spectra = {
        name: result.spectra_gatherer(name, places, request.segment_s) for name in QUANTITIES
    }
    cycles = []
    if request.frequency_hz is not None:
        cycles = [
            result.oscillation_gatherer(request.frequency_hz, request.bins, request.reference)
        ]
    result.gather(statistics, *spectra.values(), *cycles, *others)
    found = statistics.result()
    by_place = {name: gatherer.result() for name, gatherer in spectra.items()}
    return Survey(
        result,
        request,
        found,
        [(line, found.line_profile(*line)) for line in lines],
        found.radial_profile(request.centre) if result.has_maps else None,
        probes,
        {name: each[: len(probes)] for name, each in by_place.items()},
        {name: each[len(probes) :] for name, each in by_place.items()},
        cycles[0].result() if cycles else None,
    )


def place_as_typed(place: Place) -> str:
    return str(place) if isinstance(place, int) else f"{place[0]:.4g},{place[1]:.4g}"


def place_in_words(place: Place) -> str:
    return (
        f"beam {place}"
        if isinstance(place, int)
        else "({:zg}, {:zg}) cm".format(*np.round(place, 2))
    )


def _middle_lines(result: Result) -> list[Line]:
    grid = result.grid
    (x, y), xs, ys = grid.middle_cm, grid.x_centres_cm.tolist(), grid.y_centres_cm.tolist()
    lines = [((xs[0], y), (xs[-1], y)), ((x, ys[0]), (x, ys[-1]))]
    return [(start, end) for start, end in lines if start != end]


def _own_probes(result: Result) -> dict[str, Place]:
    """The instrument's probes, or the beams of a rig that has no map."""
    if not result.has_maps:
        return {place_in_words(beam): beam for beam in result.spread_places()}
    probes = result.instrument.settings.monitor.probes if result.instrument else {}
    return {name: (probe.x_cm, probe.y_cm) for name, probe in probes.items()}
