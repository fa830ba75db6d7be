"""The report's figures, each as wide as a printed page. Call them within `drawing(**STYLE)`."""

import base64
import io
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, NullFormatter

from tasstream.analysis.comparison import Comparison
from tasstream.analysis.gathering import Oscillation, Profile
from tasstream.analysis.spectra import Spectrum
from tasstream.analysis.trends import Trends
from tasstream.formats.text import printable
from tasstream.model.arrays import Floats
from tasstream.model.calibration import Calibration
from tasstream.model.grid import Grid
from tasstream.model.instrument import Instrument
from tasstream.report.survey import Survey
from tasstream.report.verdicts import QUALITIES
from tasstream.storage.exports.charts import SWING_COLOURS, Quantity, draw_map, draw_trends
from tasstream.storage.exports.pictures import ColourRanges
from tasstream.storage.result_reader import Place

STYLE = {"font.size": 8, "svg.hashsalt": "tasstream", "axes.titlesize": 8.5}
MOST_SERIES = 8  # in one chart
_WIDTH_IN = 7.2
_FAINT_SWING = 0.1  # of the highest amplitude; the phase of less is mostly noise

Chart = tuple[Trends, Sequence[tuple[int, str]], str, float]  # as `draw_trends` takes them


def as_address(figure: Figure) -> str:
    """For an image's `src`. In an image, SVG can neither run a script nor clash with another."""
    stream = io.BytesIO()
    blank = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    figure.savefig(stream, format="svg", dpi=150, metadata=blank, bbox_inches="tight")
    return "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode()


def _panels(rows: int, columns: int, height_in: float, **shared: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(_WIDTH_IN, height_in), layout="compressed")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def _map_height_in(grid: Grid, width_in: float) -> float:
    return 0.55 + width_in * float(np.clip(grid.extent_cm[1] / grid.extent_cm[0], 0.4, 1.3))


def _legend(axes: Any, lines: Sequence[Any], names: Sequence[str], **placing: Any) -> None:
    axes.legend(lines, [f"{printable(name):.24}" for name in names], frameon=False, **placing)


def layout(instrument: Instrument, survey: Survey, comparisons: Sequence[Comparison]) -> Figure:
    """The beams over the region, with the probes and thermocouples; and how often pixels count."""
    figure, ((left, right),) = _panels(1, 2, _map_height_in(instrument.grid, 2.8))
    grid = instrument.grid
    ground = np.where(grid.solid, 1, np.where(grid.region, 0, np.nan))
    shades = ListedColormap(["#fbeedd", "#6b6b6b"])
    left.imshow(ground, shades, vmin=0, vmax=1, origin="lower", extent=(*grid.x_cm, *grid.y_cm))
    beams = instrument.beams.reshape(-1, 2, 2)
    left.add_collection(
        LineCollection(list(beams), lw=min(1, 3 / len(beams) ** 0.5), color="#3b6ea5")
    )
    _mark(left, list(survey.probes.items()), "o")
    _mark(left, [(each.thermocouple.name, each.thermocouple.place) for each in comparisons], "+")
    margin = 0.08 * max(grid.extent_cm) * np.array([-1, 1])
    left.set(xlim=grid.x_cm + margin, ylim=grid.y_cm + margin, xlabel="x (cm)", ylabel="y (cm)")
    share = 100 * survey.statistics.temperature.count / survey.statistics.coverage.frames
    share = np.where(grid.region, share, np.nan)
    draw_map(right, grid, share, "frames that count (%)", "Blues", (0, 100))
    return figure


def _mark(axes: Any, places: Sequence[tuple[str, Place]], marker: str) -> None:
    for name, place in places:
        if not isinstance(place, int):
            axes.plot(*place, marker, color="black", markersize=5, markerfacecolor="none")
            if len(places) <= 2 * MOST_SERIES:
                offset = (4, 3) if marker == "o" else (4, -8)
                axes.annotate(
                    f"{printable(name):.16}", place, offset, textcoords="offset points", size=7
                )


def calibration(learnt: Calibration, features: Sequence[str]) -> Figure:
    """Those kinds of flaw of which anything was learnt."""
    strengths = 100 * (learnt.feature_gain - 1)
    bars = {
        "line strength, off by (%)": strengths,
        "beam's gain, off by (%)": 100 * (learnt.beam_gain - 1),
        "beam's shift to its left (mm)": 10 * learnt.beam_shift_cm,
    }
    bars = {label: values for label, values in bars.items() if values.any()} or bars
    figure, (panels,) = _panels(1, len(bars), 1.9)
    for axes, (label, values) in zip(panels, bars.items(), strict=True):
        axes.bar(range(len(values)), values, color="#3b6ea5")
        axes.axhline(0, color="black", lw=0.6)
        axes.set(xlabel="beam", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if values is strengths:
            names = [f"{printable(name):.10}" for name in features]
            axes.set_xticks(range(len(names)), names, rotation=90 * (len(names) > 3))
            axes.set_xlabel("feature")
    return figure


def quality(trends: Trends) -> Figure:
    figure, ((axes,),) = _panels(1, 1, 1.35)
    t, shares = trends.elapsed_s, trends.mean[:, : len(QUALITIES)]
    half_s = (t[1] - t[0]) / 2 if len(t) > 1 else 0.5
    span = t[0] - half_s, t[-1] + half_s
    # Rounded up, and stacked from the worst, so that one bad field among thousands shows.
    tops = np.ceil(25 * shares[:, ::-1] - 1e-9).cumsum(1).T
    levels = np.where(np.isnan(tops[0]), np.nan, (np.arange(25)[:, None, None] < tops).sum(1) - 1)
    colours = ListedColormap(["#bfe0c4", "#e9a93a", "#8c1d18"])
    look = {"origin": "lower", "aspect": "auto", "interpolation": "none", "vmin": 0, "vmax": 2}
    axes.imshow(levels, colours, extent=(*span, 0, 100), **look)
    keys, names = [Patch(color=colours(index)) for index in range(3)], [*QUALITIES]
    if (gaps := trends.max[:, -1] > 0).any():
        keys += axes.plot(t[gaps], np.full(gaps.sum(), 108), "v", color="black", ms=3)
        names.append("frames lost")
    axes.set(xlabel="elapsed time (s)", ylabel="fields (%)", ylim=(0, 116), xlim=span)
    _legend(axes, keys, names, loc="upper left", bbox_to_anchor=(1, 1.1))
    return figure


def maps(survey: Survey, quantities: Sequence[Quantity], ranges: ColourRanges) -> Iterator[Figure]:
    """Means, rms and error bars, two to a figure so that a page may end between them."""
    grid, found = survey.result.grid, []
    for kind, name in ("mean", "mean"), ("rms of", "rms"), ("error bar of mean", "mean_sd"):
        for quantity in quantities:
            values = getattr(getattr(survey.statistics, quantity.column), name)
            colours = {"mean": quantity.colours, "rms": SWING_COLOURS}.get(name, "Purples")
            limits = ranges.of(quantity) if name == "mean" else (0, None)
            if values is not None:
                found.append((quantity.label(kind), quantity.factor * values, colours, limits))
    for first in range(0, len(found), 2):
        figure, (panels,) = _panels(1, 2, _map_height_in(grid, 2.3))
        for axes, (title, values, colours, limits) in zip(panels, found[first:], strict=False):
            draw_map(axes, grid, values, "", colours, limits)
            axes.set_title(title)
        if first + 1 == len(found):
            panels[1].set_axis_off()
        yield figure


def profiles(
    found: Sequence[tuple[str, str, Floats, Profile]], quantities: Sequence[Quantity]
) -> Figure:
    """A column a profile, given by its title, its axis's label and its positions."""
    figure, panels = _panels(
        len(quantities), len(found), 0.5 + 1.6 * len(quantities), sharey="row", sharex="col"
    )
    for column, (title, label, position, profile) in zip(panels.T, found, strict=True):
        for axes, quantity in zip(column, quantities, strict=True):
            moments = getattr(profile, quantity.column)
            mean, rms = quantity.factor * moments.mean, quantity.factor * moments.rms
            if moments.mean_sd is not None:
                sd = quantity.factor * moments.mean_sd
                axes.fill_between(position, mean - sd, mean + sd, color="C0", alpha=0.25, lw=0)
            axes.plot(position, mean, color="C0")
            axes.plot(position, mean - rms, position, mean + rms, color="C1", lw=0.8, ls="--")
            axes.grid(alpha=0.25)
        column[0].set_title(title)
        column[-1].set_xlabel(label)
    for axes, quantity in zip(panels[:, 0], quantities, strict=True):
        axes.set_ylabel(quantity.label())
    return figure


def trends(charts: Sequence[Chart], marks: Mapping[str, float]) -> Figure:
    """`marks` are the elapsed times of alarms and notes, by their labels."""
    figure, panels = _panels(len(charts), 1, 0.5 + 1.45 * len(charts), sharex=True)
    t = charts[0][0].elapsed_s
    marks = {label: at for label, at in marks.items() if t[0] <= at <= t[-1]}
    for axes, chart in zip(panels.flat, charts, strict=True):
        draw_trends(axes, *chart)
        for label, at in marks.items():
            axes.axvline(at, color="#b3261e" if label[0] == "A" else "#444", lw=0.6, alpha=0.7)
    labelled: dict[float, str] = {}
    for label, at in sorted(marks.items(), key=lambda mark: mark[1]):
        if at - max(labelled, default=-np.inf) > 0.035 * (t[-1] - t[0]):
            labelled[at] = label
    if labelled:
        panels[0, 0].secondary_xaxis("top").set_xticks(list(labelled), list(labelled.values()))
    panels[-1, 0].set_xlabel("elapsed time (s)")
    return figure


def spectra(found: Mapping[Quantity, Mapping[str, Spectrum]]) -> Figure:
    figure, (panels,) = _panels(1, len(found), 2.6)
    for axes, (quantity, by_name) in zip(panels, found.items(), strict=True):
        lines = []
        for spectrum in by_name.values():
            density = quantity.factor**2 * spectrum.density[1:]
            lines += axes.plot(
                spectrum.frequency_hz[1:], np.where(density > 0, density, np.nan), lw=0.8
            )
        if any(spectrum.density[1:].any() for spectrum in by_name.values()):
            axes.set(xscale="log", yscale="log")
            for axis in axes.xaxis, axes.yaxis:  # the usual labels need mathematical text
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(NullFormatter())
        unit = f"{quantity.unit}²" if quantity.unit else "1"
        axes.set(xlabel="frequency (Hz)", ylabel=f"{quantity.name}: power density ({unit}/Hz)")
        axes.grid(alpha=0.25)
        _legend(axes, lines, list(by_name), loc="best")
    return figure


def harmonic(grid: Grid, oscillation: Oscillation, quantity: Quantity) -> Figure:
    figure, ((left, right),) = _panels(1, 2, _map_height_in(grid, 2.3))
    found = oscillation.harmonics[quantity.column]
    amplitude = quantity.factor * found.amplitude
    draw_map(left, grid, amplitude, quantity.label("amplitude of"), SWING_COLOURS, (0, None))
    clear = amplitude >= _FAINT_SWING * np.fmax.reduce(amplitude, None)
    phase = np.where(clear, found.phase_deg, np.nan)
    image = draw_map(right, grid, phase, "phase (°); positive leads", "hsv", (-180, 180))
    image.colorbar.set_ticks(range(-180, 181, 90))
    return figure


def phase_averages(survey: Survey, oscillation: Oscillation, quantity: Quantity) -> Figure:
    """Each part of the cycle, less the mean over time; of many parts, some evenly chosen."""
    grid, step = survey.result.grid, -(-len(oscillation.phase_deg) // 12)
    mean = getattr(survey.statistics, quantity.column).mean
    swings = quantity.factor * (oscillation.phase_averages[quantity.column].mean[::step] - mean)
    most = np.nan_to_num(np.fmax.reduce(abs(swings), None)) or 1
    rows = -(-len(swings) // 4)
    figure, panels = _panels(rows, 4, rows * (_map_height_in(grid, 1.5) - 0.3))
    look = {"cmap": "RdBu_r", "vmin": -most, "vmax": most, "origin": "lower"}
    for axes, swing, phase in zip(panels.flat, swings, oscillation.phase_deg[::step], strict=False):
        image = axes.imshow(swing, extent=(*grid.x_cm, *grid.y_cm), interpolation="nearest", **look)
        axes.set(title=f"{phase:.4g}°", xticks=[], yticks=[], facecolor="#c4c4c4")
    for axes in panels.flat[len(swings) :]:
        axes.set_visible(False)
    figure.colorbar(image, ax=panels, label=quantity.label("swing of"), aspect=15 * rows)
    return figure


def beam_cycles(oscillation: Oscillation, quantity: Quantity) -> Figure:
    """The phase averages of a rig that has no map."""
    figure, ((axes,),) = _panels(1, 1, 2.2)
    means = quantity.factor * oscillation.phase_averages[f"path_{quantity.column}"].mean
    lines = axes.plot(oscillation.phase_deg, means, marker=".")
    axes.set(xlabel="phase (°)", ylabel=quantity.label(), xticks=range(0, 361, 90))
    _legend(axes, lines, [f"beam {beam}" for beam in range(len(lines))], loc="best")
    return figure


def differences(comparisons: Sequence[Comparison]) -> Figure:
    figure, ((axes,),) = _panels(1, 1, 2.0)
    places = range(len(comparisons))
    values, bars = np.array([(each.difference_K, each.difference_sd_K) for each in comparisons]).T
    axes.errorbar(places, values, 2 * bars, fmt="none", lw=0.7, color="C0")
    axes.errorbar(places, values, bars, fmt="o", ms=4, lw=2, color="C0")
    axes.axhline(0, color="black", lw=0.6)
    names = [f"{printable(each.thermocouple.name):.12}" for each in comparisons]
    step = -(-len(names) // 40)
    axes.set_xticks(places[::step], names[::step], rotation=90 * (len(names) > 10))
    axes.set(ylabel="field less reading (K)", xlim=(-0.5, len(names) - 0.5))
    return figure


def series(comparisons: Sequence[Comparison]) -> Figure:
    rows = -(-len(comparisons) // 2)
    figure, panels = _panels(rows, min(2, len(comparisons)), 0.3 + 1.6 * rows)
    for axes, each in zip(panels.flat, comparisons, strict=False):
        assert each.elapsed_s is not None
        shown = slice(None, None, -(-len(each.field) // 1000))
        t, field, sd = each.elapsed_s[shown], each.field[shown], each.field_sd[shown]
        axes.fill_between(t, field - sd, field + sd, alpha=0.25, lw=0)
        axes.plot(t, field, lw=1)
        axes.plot(t, each.reference[shown], "k.", ms=2.5)
        title = f"{printable(each.thermocouple.name):.40}"
        axes.set(title=title, xlabel="elapsed time (s)", ylabel="temperature (K)")
    for axes in panels.flat[len(comparisons) :]:
        axes.set_visible(False)
    return figure
