"""The report of a firing: what goes into each of its sections."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from matplotlib.figure import Figure

from tasstream.analysis import calibration
from tasstream.analysis.comparison import ComparisonGatherer
from tasstream.analysis.gathering import QUANTITIES, Gatherer, Oscillation, Profile
from tasstream.analysis.trends import TrendGatherer, as_stored, over_the_region
from tasstream.errors import UserError
from tasstream.formats.dates import iso_time, time_in_words
from tasstream.model.arrays import Floats
from tasstream.report import comparison_table, figures, rig_facts
from tasstream.report.document import (
    MOST_ROWS,
    Cautions,
    Facts,
    Paragraph,
    Part,
    Picture,
    Table,
    render,
)
from tasstream.report.figures import MOST_SERIES
from tasstream.report.findings import findings, quantities_of, value
from tasstream.report.summary_text import dead_beam_lines
from tasstream.report.survey import Line, Request, place_in_words, survey
from tasstream.report.verdicts import VerdictGatherer
from tasstream.storage import hdf5
from tasstream.storage.calibration import read_calibration
from tasstream.storage.exports.charts import drawing
from tasstream.storage.exports.pictures import FREE_RANGES, ColourRanges
from tasstream.storage.result import read_axis
from tasstream.storage.result_reader import Place, Result

_MONITORED = {"temperature": (".T", ".mean_T"), "mole_fraction": (".X", ".mean_X")}

Parts = Iterator[Part]


def report_html(
    result: Result,
    request: Request,
    *,
    title: str | None = None,
    comparison: ComparisonGatherer | None = None,
    ranges: ColourRanges = FREE_RANGES,
) -> str:
    firing = _Firing(result, request, comparison, ranges)
    with drawing(**figures.STYLE):
        sections: dict[str, list[Part]] = {
            "Summary": list(firing.summary()),
            "Rig": list(firing.rig()),
            "Settings": [rig_facts.settings_facts(result.series.attributes)],
            "What was learnt of the instrument": list(firing.learnt()),
            "Data loss and quality": list(firing.quality()),
            "Mean and rms maps": list(firing.maps()),
            "Profiles": list(firing.profiles()),
            "Trends": list(firing.trends()),
            "Spectra": list(firing.spectra()),
            "Amplitude and phase": list(firing.oscillation()),
            "Alarms": list(firing.alarms()),
            "Notes": list(firing.notes()),
            "Comparison with thermocouples": list(firing.comparison()),
        }
    name = result.instrument.name if result.instrument else result.path.stem
    subtitle = f"{result.path.name}, {time_in_words(result.origin_t)}. Made by {hdf5.SOFTWARE}."
    return render(title or f"Firing of {name}", subtitle, sections)


def _picture(figure: Figure, caption: str) -> Picture:
    return Picture(figures.as_address(figure), caption)


class _Firing:
    """Reads the result once, and once more to map a tone that it finds."""

    def __init__(
        self,
        result: Result,
        request: Request,
        comparison: ComparisonGatherer | None,
        ranges: ColourRanges,
    ) -> None:
        self._result, self._ranges = result, ranges
        self._verdicts = VerdictGatherer(result)
        self._trends: dict[str, TrendGatherer] = {}
        for name in QUANTITIES:
            column = name if result.has_maps else f"path_{name}"
            read = over_the_region(column) if result.has_maps else as_stored(column)
            self._trends[name] = result.trend_gatherer([column], read)
        if "monitor" in result.shapes:
            self._trends["monitor"] = result.trend_gatherer(["monitor"], as_stored("monitor"))
        others: list[Gatherer] = [self._verdicts, *self._trends.values()]
        self._survey = survey(result, request, *others, *([comparison] if comparison else []))
        self._comparisons = comparison.result() if comparison else []
        self._quantities = quantities_of(self._survey)
        self._has_maps = result.has_maps and bool(self._survey.statistics.temperature.count.any())
        self._alarms, self._notes = result.alarms, result.notes
        self._learnt, self._doubts = read_calibration(result.path), []
        if self._learnt and result.instrument:
            self._doubts = calibration.summarise(self._learnt, result.instrument)["doubts"]

    def summary(self) -> Parts:
        rises = sum(event.active for event in self._alarms)
        entries = [*findings(self._survey), ("alarms raised", [str(rises or "none")])]
        if self._comparisons:
            entries.append(("thermocouples", [comparison_table.conclusion(self._comparisons)]))
        yield Facts(entries)
        of_file = [f"The file is {note}." for note in self._result.series.notes]
        if cautions := [*of_file, *self._survey.cautions(), *self._doubts]:
            yield Cautions(cautions)
        yield Paragraph(
            "Bad fields and unsupported pixels count in no figure. Every ± is one standard "
            "deviation. Most of a field's error lasts, so averaging does not shrink it."
        )

    def rig(self) -> Parts:
        if instrument := self._result.instrument:
            yield rig_facts.rig_facts(instrument)
            if instrument.lines.transitions:  # a meter of columns has none
                yield rig_facts.features_table(instrument)
            if self._result.has_maps:
                yield _picture(
                    figures.layout(instrument, self._survey, self._comparisons),
                    "The beams over the region, with any probes (rings) and thermocouples "
                    "(crosses); and how often each pixel is valid.",
                )

    def learnt(self) -> Parts:
        instrument = self._result.instrument
        if not (self._learnt and instrument):
            yield Paragraph("Nothing: this result takes the instrument to be as it is described.")
            return
        yield Paragraph(
            f"How it differs from its description, as learnt from {self._learnt.frames} frames by "
            "the end of the file. The fields allow for what had been learnt by their time."
        )
        pairs = (line.partition(": ") for line in calibration.describe(self._learnt, instrument))
        yield Facts([(label, [text]) for label, _, text in pairs])
        if self._doubts:
            yield Cautions(self._doubts)
        figure = figures.calibration(self._learnt, instrument.lines.features)
        yield _picture(figure, "Beams are counted from 0.")

    def quality(self) -> Parts:
        coverage, verdicts = self._survey.statistics.coverage, self._verdicts
        dead = dead_beam_lines(
            dict(enumerate(np.atleast_1d(verdicts.dead_frames).tolist())), coverage.frames
        )
        yield Facts([("frames", [str(coverage)]), ("dead beams", dead)])
        caption = "The fields' quality over time. Where it is blank there is no frame."
        yield _picture(figures.quality(verdicts.over_time.result()), caption)
        rest = "`tasstream info --json` lists up to a thousand"
        if reasons := verdicts.reasons.most_common():
            rows = ([text, str(count), f"{count / coverage.frames:.1%}"] for text, count in reasons)
            yield Table.of_first(
                ["why a field is not good", "frames", "share"], rows, len(reasons), rest
            )
        if coverage.gaps:
            rows = ([gap["run"], str(gap["first_seq"]), str(gap["lost"])] for gap in coverage.gaps)
            yield Table.of_first(
                ["gap in run", "from seq", "frames lost"], rows, coverage.gap_count, rest
            )

    def maps(self) -> Parts:
        if self._has_maps:
            yield Paragraph(
                "Over time. The rms is about the mean, and includes noise. Light grey pixels are "
                "never valid."
            )
            for figure in figures.maps(self._survey, self._quantities, self._ranges):
                titles = [title for axes in figure.axes if (title := axes.get_title())]
                yield _picture(figure, f"The {' and the '.join(titles)}.")

    def profiles(self) -> Parts:
        if not (self._has_maps and (radial := self._survey.radial)):
            return
        centre = self._survey.request.centre
        about = place_in_words(centre or self._result.grid.middle_cm)
        own = centre is None and self._result.radius_cm is not None
        found = [
            *(_along(line, profile) for line, profile in self._survey.lines),
            (
                "about the axis" if own else f"rings about {about}",
                "radius (cm)",
                radial.position_cm,
                radial,
            ),
        ]
        caption = "The mean; shaded, its error bar, if any; dashed, the rms to either side."
        for first in range(0, len(found), 3):
            yield _picture(figures.profiles(found[first : first + 3], self._quantities), caption)

    def trends(self) -> Parts:
        charts: list[figures.Chart] = []
        names = (
            ["region's mean", "region's highest"]
            if self._result.has_maps
            else list(self._survey.probes)[: self._result.shapes["path_temperature"][0]]
        )
        monitored = read_axis(self._result.path, "quantity")
        for quantity in self._quantities:
            found = self._trends[quantity.column].result()
            charts.append((found, list(enumerate(names)), quantity.label(), quantity.factor))
            series = [
                (index, name)
                for index, name in enumerate(monitored)
                if name.endswith(_MONITORED[quantity.column])
            ]
            if series and self._result.has_maps:
                found = self._trends["monitor"].result()
                bars = np.full_like(found.sd, np.nan)
                for index, name in series:
                    if f"{name}_sd" in monitored:
                        bars[:, index] = found.mean[:, monitored.index(f"{name}_sd")]
                charts += [
                    (
                        replace(found, sd=bars),
                        series[first : first + MOST_SERIES],
                        quantity.label(),
                        quantity.factor,
                    )
                    for first in range(0, len(series), MOST_SERIES)
                ]
        origin_t = self._result.origin_t
        marks = {
            f"A{n}": e.t - origin_t for n, e in enumerate(self._alarms[:MOST_ROWS], 1) if e.active
        }
        marks |= {f"N{n}": note.t - origin_t for n, note in enumerate(self._notes, 1)}
        caption = (
            "Each point is the mean over a short time; shaded, its lowest to highest; dotted, the "
            "error bar, if any. A and N mark alarms and notes."
        )
        for first in range(0, len(charts), 2):
            yield _picture(figures.trends(charts[first : first + 2], marks), caption)

    def spectra(self) -> Parts:
        found = {}
        for quantity in self._quantities:
            named = (
                {"over the flame": self._survey.overall_spectrum(quantity.column)}
                if self._has_maps
                else {}
            )
            named |= zip(self._survey.probes, self._survey.spectra[quantity.column], strict=True)
            if present := [(name, each) for name, each in named.items() if each]:
                found[quantity], first = dict(present[:MOST_SERIES]), present[0][1]
        if not found:
            yield Paragraph("There are too few valid frames in a row for a spectrum.")
            return
        caption = (
            f"Welch's method, with {first.segments} segments and a resolution of "
            f"{first.resolution_hz:.3g} Hz; {first.missing:.1%} of their values are missing."
        )
        caption += " Over the flame is the mean of spectra all over the region." * self._has_maps
        yield _picture(figures.spectra(found), caption)

    def oscillation(self) -> Parts:
        if not self._tone:
            return
        (found, reference), quantity = self._tone, self._quantities[0]
        zero = "the file's first frame, and every period after it"
        if reference is not None:
            zero = f"each crest of the {quantity.name} at {place_in_words(reference)}"
        yield Paragraph(f"At {found.frequency_hz:.4g} Hz. Phase 0 is at {zero}.")
        if not self._result.has_maps:
            swing = found.harmonics[f"path_{quantity.column}"]
            pairs = enumerate(zip(swing.amplitude, swing.phase_deg, strict=True))
            rows = [[str(i), value(size, quantity), f"{phase:z.0f}"] for i, (size, phase) in pairs]
            yield Table(["beam", "amplitude", "phase (°)"], rows)
            if found.phase_averages:
                yield _picture(figures.beam_cycles(found, quantity), "Phase averages.")
        elif self._has_maps:
            caption = "The phase is left grey where the amplitude is under a tenth of the highest."
            yield _picture(figures.harmonic(self._result.grid, found, quantity), caption)
            if found.phase_averages:
                caption = "Phase averages, less the mean over time."
                yield _picture(figures.phase_averages(self._survey, found, quantity), caption)

    @cached_property
    def _tone(self) -> tuple[Oscillation, Place | None] | None:
        """The oscillation that was asked for, or else the strongest, with its reference."""
        request = self._survey.request
        if self._survey.oscillation:
            return self._survey.oscillation, request.reference
        spectrum = self._survey.overall_spectrum(self._result.leading_quantity)
        if not (peak := spectrum and spectrum.peak):
            return None
        if not (strongest := self._survey.strongest_at(peak.frequency_hz)):
            return None
        try:
            found = self._result.oscillation(
                peak.frequency_hz, bins=request.bins, reference=strongest[0]
            )
        except UserError:  # a tone of a run whose rate is not the first frames'
            return None
        return found, strongest[0]

    def alarms(self) -> Parts:
        if standing := self._result.standing_alarms:
            yield Paragraph(f"Active as this range began: {', '.join(standing)}.")
        if not self._alarms:
            yield Paragraph("No alarm rose or cleared.")
            return
        rows = (
            [
                f"A{n}",
                *self._when(event.t),
                event.name,
                "raised" if event.active else "cleared",
                event.text,
            ]
            for n, event in enumerate(self._alarms, 1)
        )
        headings = ["", "elapsed (s)", "UTC", "alarm", "event", "why"]
        yield Table.of_first(headings, rows, len(self._alarms), "export them with --table alarms")

    def notes(self) -> Parts:
        rows = [[f"N{n}", *self._when(note.t), str(note)] for n, note in enumerate(self._notes, 1)]
        yield (
            Table(["", "elapsed (s)", "UTC", "note"], rows) if rows else Paragraph("None was made.")
        )

    def comparison(self) -> Parts:
        if not self._comparisons:
            return
        yield Table(comparison_table.HEADINGS, comparison_table.shown_rows(self._comparisons))
        yield Paragraph(
            f"{comparison_table.conclusion(self._comparisons)} The readings stand as they were "
            "given: a bead that is not corrected for radiation reads low in hot gas."
        )
        if compared := [each for each in self._comparisons if not each.obstacle]:
            caption = "The thick bars span one standard deviation of the difference, the thin two."
            yield _picture(figures.differences(compared), caption)
        timed = [each for each in compared if len(each.field) > 1]
        caption = "The readings (dots), and the field's mean about each with its error bar, if any."
        for first in range(0, min(len(timed), 4 * MOST_SERIES), MOST_SERIES):
            yield _picture(figures.series(timed[first : first + MOST_SERIES]), caption)

    def _when(self, t: float) -> Sequence[str]:
        return f"{t - self._result.origin_t:z.3f}", iso_time(t)[11:23]


def _along(line: Line, profile: Profile) -> tuple[str, str, Floats, Profile]:
    """A line that follows an axis is drawn against that coordinate."""
    (x0, y0), (x1, y1) = line
    x, y = np.linspace(*line, len(profile.position_cm)).T
    if y0 == y1:
        return f"along y = {y0:g} cm", "x (cm)", x, profile
    if x0 == x1:
        return f"along x = {x0:g} cm", "y (cm)", y, profile
    return f"({x0:g}, {y0:g}) to ({x1:g}, {y1:g}) cm", "distance (cm)", profile.position_cm, profile
