"""The board as Prometheus metrics."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate

import numpy as np
from prometheus_client import generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from tasstream.display.board import LATENCY_BOUNDS_S, Board
from tasstream.display.reports import COUNTERS, Status
from tasstream.model.limits import MAX_FEATURES

_RECORDED = {
    "recording_frames": "Frames recorded",
    "recording_dropped": "Frames missing from the recording",
}

Part = Callable[[Board], Iterator[Metric]]


class Snapshot(Collector):
    """The metrics of one moment, which another thread may then write out."""

    def __init__(self, board: Board, *others: Board, parts: Sequence[Part] = ()) -> None:
        """With several boards, each sample has the label `plane`: the instrument's name."""
        self._metrics: dict[str, Metric] = {}
        for number, each in enumerate([board, *others], 1):
            plane = {"plane": each.status.name or str(number)} if others else {}
            for metric in (one for part in parts or (*_LIVE, _learnt) for one in part(each)):
                if plane:
                    metric.samples = [s._replace(labels=s.labels | plane) for s in metric.samples]
                if (first := self._metrics.setdefault(metric.name, metric)) is not metric:
                    first.samples += metric.samples

    def collect(self) -> list[Metric]:
        return list(self._metrics.values())


class MetricsText:
    """The answer to a scrape. What comes with the status is written once for each status."""

    def __init__(self, boards: Sequence[Board]) -> None:
        self._boards = boards
        self._statuses: list[Status | None] = [None] * len(boards)
        self._learnt = b""

    async def read(self) -> bytes:
        boards = self._boards
        if any(b.status is not status for b, status in zip(boards, self._statuses, strict=True)):
            self._statuses = [board.status for board in boards]
            self._learnt = generate_latest(Snapshot(*boards, parts=[_learnt]))
        live = await asyncio.to_thread(generate_latest, Snapshot(*boards, parts=_LIVE))
        return live + self._learnt


def _counts(board: Board) -> Iterator[Metric]:
    reported = board.counters() | board.rises()
    counts = [(key, text, reported.get(key)) for key, text in COUNTERS.items()]
    counts.append(("unreadable", "Published messages that made no sense", board.malformed))
    counts += [(key, text, reported.get(key)) for key, text in _RECORDED.items()]
    for name, text, count in counts:
        if count is not None:
            yield CounterMetricFamily(f"tasstream_{name}", text, count)
    fields = CounterMetricFamily("tasstream_fields", "Fields by quality", labels=["quality"])
    for quality, count in board.qualities.items():
        fields.add_metric([quality], count)
    yield fields
    bounds = [*map(str, LATENCY_BOUNDS_S), "+Inf"]
    yield HistogramMetricFamily(
        "tasstream_latency_seconds",
        "From a frame's acquisition time to its field",
        list(zip(bounds, accumulate(board.latencies), strict=True)),
        board.latency_sum_s,
    )


def _states(board: Board) -> Iterator[Metric]:
    states: list[tuple[str, str, float | None]] = [
        ("healthy", "1 while /healthz answers 200", board.healthy()),
        ("queued", "Frames that wait for the solver", board.counters().get("queued")),
        ("source_connected", "1 while the instrument is connected", board.status.source_connected),
        ("pages", "Open pages", len(board.trends.tracks)),
    ]
    if field := board.field:
        states += [
            ("field_age_seconds", "Since the newest field", board.age_s),
            ("iterations", "Solver iterations for the newest field", field.iterations),
            ("residual", "Relative misfit of the newest field", field.residual),
            ("dead_beams", "Beams left out of the newest field", len(field.dead_beams)),
        ]
    if recording := board.status.recording:
        states.append(("recording_failed", "1 once recording has failed", bool(recording.error)))
    for name, text, value in states:
        if value is not None:
            yield GaugeMetricFamily(f"tasstream_{name}", text, float(value))


def _learnt(board: Board) -> Iterator[Metric]:
    """Beams are many, so only their spread and the worst of them are given."""
    if (learnt := board.status.calibration) is None:
        return
    gains = GaugeMetricFamily(
        "tasstream_calibration_feature_gain",
        "Learnt gain, by a feature's place",
        labels=["feature"],
    )
    for feature, gain in enumerate((learnt.feature_gain or [])[:MAX_FEATURES]):
        gains.add_metric([str(feature)], gain)
    yield gains
    excess = np.abs(np.array(learnt.beam_gain or [1.0]) - 1).clip(0, 1e30)
    for name, text, value in (
        ("frames", "Frames that the instrument was learnt from", learnt.frames),
        ("implausible", "1 while what was learnt is implausible", bool(learnt.doubts)),
        ("air_factor", "Room air, over what the instrument file says", learnt.air_factor),
        ("beam_gain_rms", "Rms difference of the beams' gains from 1", np.mean(excess**2) ** 0.5),
        ("beam_gain_worst", "Largest difference of a beam's gain from 1", excess.max()),
    ):
        if value is not None:
            yield GaugeMetricFamily(f"tasstream_calibration_{name}", text, float(value))


def _monitors(board: Board) -> Iterator[Metric]:
    values = GaugeMetricFamily(
        "tasstream_value", "Probes and zones in the newest field", labels=["name", "quantity"]
    )
    for key, value in board.values.items():
        name, _, quantity = key.rpartition(".")
        values.add_metric([name, quantity], value)
    yield values
    alarms = GaugeMetricFamily("tasstream_alarm_active", "1 while raised", labels=["name"])
    raised = CounterMetricFamily(
        "tasstream_alarm_raised", "Times that it rose, however briefly", labels=["name"]
    )
    for alarm in board.alarms.values():
        alarms.add_metric([alarm.name], float(alarm.active))
        raised.add_metric([alarm.name], board.times_raised[alarm.name])
    yield from (alarms, raised)


_LIVE = (_counts, _states, _monitors)
