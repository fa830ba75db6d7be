"""A tally in words. Text from the stream is made printable here, and never read as markup."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from tasstream.cli.terminal.tally import Tally
from tasstream.formats.text import printable
from tasstream.model.arrays import Floats
from tasstream.wire.messages import Field, Frame

_MAX_CHARACTERS = 400
_MAX_ALARMS = 4
_MAX_BEAMS = 8
_QUALITY_STYLES = {"good": "green", "degraded": "yellow", "bad": "bold red"}


class Line(NamedTuple):
    label: str
    text: str
    style: str = ""


def describe(tally: Tally, connected: bool) -> list[Line]:
    lines = (*_flow(tally, connected), *_alarms(tally), *_newest(tally), *_counts(tally))
    return [line._replace(text=printable(line.text[:_MAX_CHARACTERS])) for line in lines]


def span(values: Floats) -> tuple[float, float] | None:
    """The lowest and highest of the finite values."""
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if finite.size else None


def _flow(tally: Tally, connected: bool) -> Iterator[Line]:
    if tally.newest is None:
        yield Line("waiting", f"no data yet; {_whose_fault(tally, connected)}", "yellow")
    elif (stopped_s := tally.stopped_for_s) is not None:
        text = f"no {tally.kind}s for {stopped_s:.0f} s; {_whose_fault(tally, connected)}"
        yield Line("stopped", text, "bold red")
    else:
        rate, latencies_s = tally.pace()
        replay = ", of a replay" if tally.status.replay else ""
        if rate is not None:
            yield Line("rate", f"{rate:.{1 if rate >= 1 else 3}f} {tally.kind}s/s{replay}")
        median, high = (latencies_s[int(len(latencies_s) * share)] for share in (0.5, 0.99))
        if -1 < median < 3600:
            yield Line("latency", f"{1000 * median:.1f} ms (p99 {1000 * high:.1f} ms)")
        else:
            yield Line("latency", "unknown: 't' is far from this machine's clock")


def _whose_fault(tally: Tally, connected: bool) -> str:
    if not connected:
        return "not connected: is it running there, and do the keys match?"
    if not tally.service_alive:
        return "connected"
    if tally.status.source_connected is False:
        return "the service is up, and its instrument is not connected"
    return "the service is up"


def _alarms(tally: Tally) -> Iterator[Line]:
    alarms = list(tally.alarms.values())
    for alarm in alarms[:_MAX_ALARMS]:
        yield Line("ALARM", ": ".join(filter(None, [alarm.name, alarm.text])), "bold red")
    if others := [alarm.name for alarm in alarms[_MAX_ALARMS:]]:
        yield Line("ALARM", f"{len(others)} more: {', '.join(others)}", "bold red")
    if (recording := tally.status.recording) and recording.error:
        yield Line("recording", recording.error, "bold red")
    if recording and recording.warning:
        yield Line("recording", recording.warning, "yellow")
    for mistake in tally.status.source_faults or ():
        yield Line("sender", mistake, "yellow")


def _newest(tally: Tally) -> Iterator[Line]:
    if (item := tally.newest) is None:
        return
    if isinstance(item, Field):
        reasons = f": {'; '.join(item.reasons)}" if item.reasons else ""
        text = f"{item.quality} (residual {item.residual:.3g}){reasons}"
        yield Line("quality", text, _QUALITY_STYLES[item.quality])
    if isinstance(item, Frame):
        features, beams = item.absorbance.shape
        text = f"{features} features, {beams} beams, {np.isnan(item.absorbance).sum()} NaN"
        text += f", {item.pressure_atm:.4g} atm" if item.pressure_atm else ""
        if dead := np.flatnonzero(np.isnan(item.absorbance).all(axis=0)).tolist():
            text += f", dead beams {dead[:_MAX_BEAMS]}{' and more' * (len(dead) > _MAX_BEAMS)}"
    else:
        ranges = span(item.temperature) or (np.nan,) * 2, span(item.mole_fraction) or (np.nan,) * 2
        text = "T {:.5g} to {:.5g} K, X {:.3g} to {:.3g}".format(*ranges[0], *ranges[1])
    yield Line(tally.kind, f"seq {item.seq} of run {item.run:.40}, {text}")


def _counts(tally: Tally) -> Iterator[Line]:
    if seen := +tally.counts:
        yield Line("seen", _listed(seen))
    if tally.counters:
        yield Line("service", _listed(tally.counters), "" if tally.service_alive else "dim")
    if tally.status.last_rejection:
        yield Line("last rejection", tally.status.last_rejection, "yellow")
    if tally.last_fault:
        yield Line("last malformed", tally.last_fault, "yellow")


def _listed(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts.items())
