"""LabVIEW's TDMS files: an array for each channel, in its group."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from tasstream.errors import UserError
from tasstream.formats.columns import TIME_UNITS
from tasstream.formats.named import NamedArray, NamedArrays, Waveform

_UNIT_KEYS = ("unit_string", "NI_UnitDescription", "unit", "units", "Unit", "Units")
_START_KEYS = {"wf_start_time", "wf_start_offset"}
Starts = dict[int, dict[str, Any]]  # a channel's start properties, by the sample that they date


def open_tdms(path: Path, resources: ExitStack) -> NamedArrays:
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise UserError("reading TDMS needs npTDMS; pip install npTDMS") from None
    file = resources.enter_context(TdmsFile.open(resources.enter_context(path.open("rb"))))
    channels = [channel for group in file.groups() for channel in group.channels() if len(channel)]
    starts: dict[str, Starts] = {}
    if any("wf_increment" in channel.properties for channel in channels):
        with path.open("rb") as stream:
            starts = _starts_in_each_segment(stream)
    arrays = NamedArrays(path)
    for channel in channels:
        properties = dict(channel.properties)
        unit = next(filter(None, [str(properties.pop(key, "")).strip() for key in _UNIT_KEYS]), "")
        waveform = _waveform(properties, starts.get(channel.path, {}))
        group = (channel.group_name,)
        arrays.add(NamedArray(channel.name, _Channel(channel), group, unit, waveform=waveform))
        own = {key: v for key, v in properties.items() if not key.startswith(("wf_", "NI_"))}
        arrays.add_attributes((*group, channel.name), own)
    arrays.add_attributes((), file.properties)
    for group in file.groups():
        arrays.add_attributes((group.name,), group.properties)
    return arrays


class _Channel:
    def __init__(self, channel: Any) -> None:
        self._channel = channel
        self.shape: tuple[int, ...] = (len(channel),)
        self.dtype = np.dtype(str) if channel.dtype.kind == "O" else channel.dtype

    def __getitem__(self, key: Any) -> NDArray[Any]:
        start, stop, step = (slice(None) if key is ... else key[0]).indices(self.shape[0])
        return np.asarray(self._channel.read_data(start, max(0, stop - start)))[::step]


def _starts_in_each_segment(stream: IO[bytes]) -> dict[str, Starts]:
    """npTDMS keeps only a property's last value, so the earlier ones are noted as it reads."""
    from nptdms.reader import TdmsReader

    starts: dict[str, Starts] = {}
    reader = TdmsReader(stream)
    read_segment = reader._read_segment_metadata

    def read_and_note(*arguments: Any) -> Any:
        segment, properties = read_segment(*arguments)
        for path, own in (properties or {}).items():
            if stated := {key: value for key, value in dict(own).items() if key in _START_KEYS}:
                so_far = reader.object_metadata.get(path)
                sample = so_far.num_values if so_far else 0
                starts.setdefault(path, {}).setdefault(sample, {}).update(stated)
        return segment, properties

    reader._read_segment_metadata = read_and_note
    reader.read_metadata()
    return starts


def _waveform(properties: Mapping[str, Any], starts: Starts) -> Waveform | None:
    to_s = TIME_UNITS.get(str(properties.get("wf_xunit_string", "")).strip(), 1.0)
    step_s = float(properties.get("wf_increment", 0)) * to_s
    bursts: dict[int, float] = {}
    stated: dict[str, Any] = {}
    for sample, changes in (starts or {0: dict(properties)}).items():
        stated |= changes
        start_s = _unix_s(stated.get("wf_start_time")) + to_s * float(
            stated.get("wf_start_offset", 0)
        )
        if not bursts:
            bursts[0] = start_s - sample * step_s
        elif start_s != next(reversed(bursts.values())):  # the same again starts no new burst
            bursts[sample] = start_s
    unset = step_s == 1 and not any(bursts.values())  # LabVIEW's defaults
    if not 0 < step_s < math.inf or unset:
        return None
    return Waveform(step_s, tuple(bursts), tuple(bursts.values()))


def _unix_s(start: Any) -> float:
    """0 for a start that is absent, or at LabVIEW's own zero in 1904."""
    start = start.as_datetime64() if hasattr(start, "as_datetime64") else start
    if not isinstance(start, np.datetime64):
        return 0.0
    return max(0.0, float((start - np.datetime64(0, "s")) / np.timedelta64(1, "s")))
