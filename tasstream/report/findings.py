"""A survey's main figures in words, for the terminal and for the top of a report."""

import math
from collections.abc import Iterator
from typing import SupportsFloat

import numpy as np

from tasstream.analysis.moments import Moments
from tasstream.analysis.spectra import FEWEST_FRAMES, Spectrum
from tasstream.formats.dates import time_in_words
from tasstream.model.arrays import Floats
from tasstream.report.survey import Survey, place_in_words
from tasstream.storage.exports.charts import Quantity, shown_quantities


def quantities_of(survey: Survey) -> list[Quantity]:
    statistics = survey.statistics
    fractions = (
        statistics.mole_fraction if survey.result.has_maps else statistics.path_mole_fraction
    )
    return shown_quantities(survey.result, (fractions or statistics.mole_fraction).mean)


def findings(survey: Survey) -> Iterator[tuple[str, list[str]]]:
    """Labels, each with its lines."""
    result, (first_s, last_s) = survey.result, survey.result.span_s
    began = time_in_words(result.origin_t + first_s)
    yield "range", [f"{first_s:.3f} to {last_s:.3f} s, from {began}"]
    yield "frames", [str(survey.statistics.coverage)]
    quantities = quantities_of(survey)
    for quantity in quantities:
        yield quantity.name, list((_of_map if result.has_maps else _of_beams)(survey, quantity))
    leading = quantities[0]
    spectra = {"over the flame": survey.overall_spectrum(leading.column)} if result.has_maps else {}
    spectra |= zip(survey.probes, survey.spectra[leading.column], strict=True)
    yield "strongest tone", [f"{name}: {_tone(each, leading)}" for name, each in spectra.items()]
    if survey.oscillation:
        column = ("" if result.has_maps else "path_") + leading.column
        amplitude = survey.oscillation.harmonics[column].amplitude
        if not np.isnan(amplitude).all():
            index = int(np.nanargmax(amplitude))
            words = (
                f"amplitude up to {value(amplitude.flat[index], leading)}, at {_at(survey, index)}"
            )
            yield f"at {survey.oscillation.frequency_hz:.5g} Hz", [words]


def value(number: SupportsFloat, quantity: Quantity, sd: SupportsFloat = math.nan) -> str:
    """As in "1456 ± 38 K": to the second digit of the error bar, or else to four digits."""
    number, sd = float(number) * quantity.factor, float(sd) * quantity.factor
    if not math.isfinite(number):
        return "no value"
    if not 0 < sd < math.inf:
        return f"{float(f'{number:.4g}'):g} {quantity.unit}".strip()
    decimals = min(max(0, 1 - math.floor(math.log10(sd))), 9)
    return f"{number:z.{decimals}f} ± {sd:.{decimals}f} {quantity.unit}".strip()


def _of_map(survey: Survey, quantity: Quantity) -> Iterator[str]:
    moments: Moments = getattr(survey.statistics, quantity.column)
    if not (counted := moments.count > 0).any():
        yield "no value"
        return
    weights, bars = moments.count[counted], _bars(moments)
    mean, sd = (np.average(values[counted], weights=weights) for values in (moments.mean, bars))
    yield f"mean {value(mean, quantity, sd)}, over all valid pixels and frames"
    top, wildest = int(np.nanargmax(moments.mean)), int(np.nanargmax(moments.rms))
    highest = value(moments.mean.flat[top], quantity, bars.flat[top])
    yield f"highest mean {highest}, at {_at(survey, top)}"
    yield f"highest rms {value(moments.rms.flat[wildest], quantity)}, at {_at(survey, wildest)}"
    low, high = (value(end, quantity) for end in (np.nanmin(moments.min), np.nanmax(moments.max)))
    yield f"extremes {low} and {high}"


def _of_beams(survey: Survey, quantity: Quantity) -> Iterator[str]:
    moments: Moments = getattr(survey.statistics, f"path_{quantity.column}")
    for beam, (mean, rms, sd) in enumerate(
        zip(moments.mean, moments.rms, _bars(moments), strict=True)
    ):
        yield f"beam {beam}: mean {value(mean, quantity, sd)}, rms {value(rms, quantity)}"


def _bars(moments: Moments) -> Floats:
    return np.full(moments.mean.shape, np.nan) if moments.mean_sd is None else moments.mean_sd


def _at(survey: Survey, index: int) -> str:
    if not survey.result.has_maps:
        return place_in_words(index)
    x, y = survey.result.grid.centres_cm()
    return place_in_words((x.item(index), y.item(index)))


def _tone(spectrum: Spectrum | None, quantity: Quantity) -> str:
    if spectrum is None:
        return f"no spectrum, for lack of {FEWEST_FRAMES} valid frames in a row"
    missing = f" ({spectrum.missing:.0%} of the values are missing)" * (spectrum.missing >= 0.01)
    if not (peak := spectrum.peak):
        return f"none can be named{missing}"
    return f"{peak.frequency_hz:.4g} Hz, amplitude {value(peak.amplitude, quantity)}{missing}"
