"""LabVIEW's TDMS files: a channel a reading, or one channel of flattened frames."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tasstream.errors import UserError, suggest
from tasstream.formats import labels
from tasstream.formats.columns import WAVENUMBER_UNITS, unit_factor
from tasstream.formats.readings import PRESSURE, RUN, SEQ, TIME, Readings, log, parse_axes
from tasstream.model.arrays import Floats
from tasstream.storage.imports.arrays import Array, Companions, as_floats, blocks
from tasstream.storage.imports.frames import Request, Source


def open_tdms(request: Request, resources: ExitStack) -> Source:
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise UserError("reading TDMS needs npTDMS; pip install npTDMS") from None
    stream = resources.enter_context(request.path.open("rb"))
    return _TdmsSource(request, resources.enter_context(TdmsFile.open(stream)))


class _Channel:
    """The first `length` samples of a channel, as an array."""

    def __init__(self, channel: Any, length: int) -> None:
        self._channel = channel
        self.shape: tuple[int, ...] = (min(length, len(channel)),)
        self.dtype = np.dtype(str) if channel.dtype.kind == "O" else channel.dtype

    def __getitem__(self, key: tuple[slice]) -> NDArray[Any]:
        start, stop, _ = key[0].indices(self.shape[0])
        return np.asarray(self._channel.read_data(start, stop - start))


class _TdmsSource:
    def __init__(self, request: Request, file: Any) -> None:
        channels = [c for group in file.groups() for c in group.channels() if len(c)]
        beside = [c for c in channels if any(k.matches(c.name) for k in (RUN, SEQ, TIME, PRESSURE))]
        self._channels = _chosen(request, [c for c in channels if c not in beside])
        self._scale = np.array([_unit_factor(channel) for channel in self._channels])
        self._places = self._place(request)
        self.shape = self._places.shape
        self._samples_a_frame = len(self._places.beams) // len(self._channels)
        self.count = min(map(len, self._channels)) // self._samples_a_frame
        self._require_equal_lengths(request)
        groups = {channel.group_name for channel in self._channels}
        if request.options.variable and any(c.group_name in groups for c in beside):
            beside = [channel for channel in beside if channel.group_name in groups]
        arrays: dict[str, Array] = {
            _with_unit(c): _Channel(c, self.count if len(c) == self.count + 1 else len(c))
            for c in beside
        }
        self._companions = Companions(request, arrays, self.count)
        self._clock = None if self._companions.has_times else _waveform_clock(self._channels[0])
        self.has_times = self._companions.has_times or self._clock is not None

    def _place(self, request: Request) -> labels.Places:
        axes, shape = parse_axes(request.options.axes), request.shape
        if axes and axes[0] != "frames":
            raise UserError("a TDMS file's frames run along its channels; start --axes with frames")
        if len(self._channels) == 1 and shape:
            return labels.place_readings([""] * (shape[0] * shape[1]), shape, None, axes)
        several = len({channel.group_name for channel in self._channels}) > 1
        names = [f"{c.group_name} {c.name}" if several else c.name for c in self._channels]
        places = labels.place_readings(names, shape, request.features, axes)
        labels.warn_of_gaps(request.path, names, places)
        return places

    def _require_equal_lengths(self, request: Request) -> None:
        """A writer that was stopped leaves part of one frame; more than that is a wrong layout."""
        longest = max(self._channels, key=len)
        extra = len(longest) - self.count * self._samples_a_frame
        if extra > 1 and len(self._channels) > 1:
            raise UserError(
                f"channel {longest.name!r} has {len(longest)} samples and another {self.count}; "
                "all need one a frame, or choose a group with --variable"
            )
        if extra > 0 and len(self._channels) == 1:
            raise UserError(
                f"{len(longest)} samples are not a whole number of frames of "
                f"{self._samples_a_frame} readings; is the instrument the right one?"
            )
        if extra:
            log.warning("%s: the last frame is incomplete and is left out", request.path)

    def read(self, start: int, stop: int) -> Iterator[Readings]:
        for first, last in blocks(start, stop, len(self._places.beams)):
            frames = self._companions.join(self._block(first, last), first)
            for index, frame in enumerate(frames, first):
                if self._clock is None:
                    yield frame
                else:
                    start_s, step_s = self._clock
                    yield frame._replace(t=start_s + index * self._samples_a_frame * step_s)

    def _block(self, first: int, last: int) -> Floats:
        span = first * self._samples_a_frame, (last - first) * self._samples_a_frame
        samples = as_floats(np.stack([c.read_data(*span) for c in self._channels], axis=1))
        with np.errstate(all="ignore"):
            samples *= self._scale
        features, beams = self.shape
        block = np.full((last - first, features + 1, beams), np.nan, samples.dtype)
        block[:, self._places.features, self._places.beams] = samples.reshape(last - first, -1)
        return block[:, :-1]  # the last row took the features that the instrument does not use


def _chosen(request: Request, channels: list[Any]) -> list[Any]:
    """The channels of readings: the named group's, the one group's that fits, or all."""
    groups: dict[str, list[Any]] = {}
    for channel in channels:
        if channel.dtype.kind in "iuf":
            groups.setdefault(channel.group_name, []).append(channel)
    if not groups:
        raise UserError("holds no channel of numbers; is it the right file?")
    if (wanted := request.options.variable) is not None:
        if wanted not in groups:
            raise UserError(f"there is no group {wanted!r}; {suggest(wanted, groups)}")
        return groups[wanted]
    size = request.shape[0] * request.shape[1] if request.shape else None
    fitting = [name for name, group in groups.items() if len(group) == size]
    if len(fitting) > 1:
        names = ", ".join(f"{name!r:.40}" for name in fitting[:12])
        raise UserError(f"the groups {names} all hold frames; choose one with --variable")
    return groups[fitting[0]] if fitting else [c for group in groups.values() for c in group]


def _unit(channel: Any) -> str:
    return str(channel.properties.get("unit_string", "")).strip()


def _unit_factor(channel: Any) -> float:
    try:
        return unit_factor(_unit(channel), WAVENUMBER_UNITS) if _unit(channel) else 1.0
    except UserError as error:
        raise UserError(f"channel {channel.name!r:.60}: {error}") from None


def _with_unit(channel: Any) -> str:
    """The channel's name as a heading, with the unit of its properties if the name has none."""
    name = channel.name.lower() if channel.name == "T" and _unit(channel) == "s" else channel.name
    bare = any(c.matches(name) and c.factor(name) is None for c in (TIME, PRESSURE))
    unit = f" ({_unit(channel)})" if bare and _unit(channel) and name != "T" else ""
    return f"{channel.group_name}/{name}{unit}"


def _waveform_clock(channel: Any) -> tuple[float, float] | None:
    """The first sample's time and the step, from a waveform's properties."""
    properties = channel.properties
    step_s = float(properties.get("wf_increment", 0))
    start = properties.get("wf_start_time")
    start_s = 0.0
    if isinstance(start, np.datetime64):
        start_s = max(0.0, float((start - np.datetime64(0, "s")) / np.timedelta64(1, "s")))
    if not step_s > 0 or (step_s == 1 and start_s == 0):  # LabVIEW's values for "not set"
        return None
    return start_s + float(properties.get("wf_start_offset", 0)), step_s
