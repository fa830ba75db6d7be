"""One scenario played to a service, with every answer set against the truth."""

import contextlib
import logging
import math
import time
from collections import OrderedDict
from collections.abc import Callable

import numpy as np

from sim_device.device import Device
from sim_device.faults.base import Tick
from sim_device.footage import Moment
from sim_device.optics import relative_error
from sim_device.phantoms import Fields
from sim_device.simulator import Simulator
from sim_device.verify.record import Record
from tasstream.errors import UserError
from tasstream.model.arrays import Floats
from tasstream.transport.client import Client
from tasstream.wire.messages import Field

log = logging.getLogger(__name__)

MAX_TICKS = 5_000_000
_REMEMBER_S = 5.0  # and 2000 frames more: an answer later than that is not recognised
_DRAIN_S = 1.0
_STATUS_S = 3.0
_BATCH = 64  # messages read when a frame is already due


class Trial:
    def __init__(self, simulator: Simulator) -> None:
        scenario = simulator.scenario
        if scenario.ticks is None or scenario.ticks > MAX_TICKS:
            raise UserError(f"give the scenario a duration_s, of at most {MAX_TICKS} frames")
        for at_s in [step.at_s for step in scenario.step] + [f.at_s for f in scenario.fault]:
            if scenario.tick_at(at_s) >= scenario.ticks:
                raise UserError(
                    f"at_s = {at_s:g} is not before the scenario's end; raise duration_s"
                )
        self._simulator = simulator
        self._record = Record(scenario.ticks)
        self._sent_at = np.full(scenario.ticks, np.nan)
        self._waiting: OrderedDict[tuple[str, int], tuple[int, float, Moment]] = OrderedDict()
        self._room = 2000 + _REMEMBER_S * scenario.rate
        self._newest = -1
        plain = scenario.model_copy(update={"step": (), "fault": (), "duration_s": None})
        self._greeter = Simulator(simulator.instrument, plain, simulator.flames)
        self._greeting: Field | None = None

    def run(self, device: Device, client: Client, wait_s: float) -> Record:
        self._client = client
        record = self._record
        record.refusal = self._greet(device, wait_s)
        if record.refusal is None:
            log.info("playing %g s", self._simulator.scenario.duration_s)
            for tick in device.play(self._listen):
                self._note(tick)
            self._drain()
            record.slips = device.slips
        if client.malformed:
            record.breaches["a message could not be decoded"] = client.malformed
        return record

    def _greet(self, device: Device, wait_s: float) -> str | None:
        """Send frames of a run of their own until one is answered. Returns why none was."""
        deadline = time.monotonic() + wait_s
        while self._greeting is None:
            if time.monotonic() > deadline:
                return f"no field came in {wait_s:g} s: {self._diagnose(device)}"
            device.send(self._greeter.tick())
            self._listen(0.1)
        theirs, ours = self._greeting.temperature.shape, self._simulator.instrument.grid.shape
        if theirs != ours:
            return f"its fields are {list(theirs)}, not {list(ours)}; give both one instrument"
        return None

    def _diagnose(self, device: Device) -> str:
        status = self._client.status
        if not device.wait_for_subscriber(0):
            return f"nothing subscribes to {device.endpoint}; make that the service's source"
        if self._client.malformed:
            return "what the service sends breaks the wire format"
        if status is None:
            return "the service publishes nothing where --fields points; do the keys match?"
        if status.get("rejected"):
            return f"it rejects the frames ({status.get('last_rejection')!s:.200})"
        return "the service is connected, and answers nothing"

    def _note(self, tick: Tick) -> None:
        if tick.acquired:
            self._waiting[tick.run, tick.seq] = (tick.index, tick.t, tick.moment)
            self._waiting.move_to_end((tick.run, tick.seq))
            if len(self._waiting) > self._room:
                self._waiting.popitem(last=False)
        for packet in tick.packets:
            self._record.owed[packet.tick] |= packet.owed
            if math.isnan(self._sent_at[packet.tick]):
                self._sent_at[packet.tick] = tick.sent_at

    def _listen(self, wait_s: float, done: Callable[[], bool] = lambda: False) -> None:
        deadline, overtime = time.monotonic() + wait_s, 0
        with contextlib.suppress(TimeoutError):
            while overtime < _BATCH and not done():
                message = self._client.receive(deadline - time.monotonic())
                if isinstance(message, Field):
                    self._judge(message, time.monotonic())
                overtime += time.monotonic() > deadline

    def _judge(self, field: Field, now: float) -> None:
        record = self._record
        if field.run == self._greeter.run:
            self._greeting = field
            return
        if self._greeting is None:  # an answer to whoever had the service before us
            return
        index, t, moment = self._waiting.pop((field.run, field.seq), (-1, 0.0, None))
        if moment is None or math.isnan(self._sent_at[index]):
            record.breaches["a field came twice, far too late, or for no frame"] += 1
            return
        if index < self._newest:
            record.breaches["a field came out of order"] += 1
        if abs(field.t - t) > 1e-6:
            record.breaches["a field's t is not its frame's"] += 1
        self._newest = max(index, self._newest)
        record.latency_s[index] = now - self._sent_at[index]
        record.errors[index] = self._errors(field, truth := moment.truth())
        if field.temperature_sd is not None or field.mole_fraction_sd is not None:
            record.covered[index], record.widths[index] = self._error_bars(field, truth)
        record.good[index] = field.quality == "good"
        if field.reasons:
            record.reasons[index] = field.reasons

    def _errors(self, field: Field, truth: Fields) -> list[float]:
        region = self._simulator.instrument.grid.region
        found = field.temperature, field.mole_fraction
        if not all(np.array_equal(np.isfinite(values), region) for values in found):
            self._record.breaches["a field is not finite inside the region and NaN outside"] += 1
            return [math.inf, math.inf]
        temperature, fraction = truth
        with np.errstate(over="ignore"):
            errors = [relative_error(found[0], temperature)]
            if np.nansum(fraction * fraction):
                return [*errors, relative_error(found[1], fraction)]
        return [*errors, 0.0]  # with no gas at all, temperature alone tells a wrong field

    def _error_bars(self, field: Field, truth: Fields) -> tuple[Floats, Floats]:
        """The share of pixels that they cover, and their relative width, for T and for X."""
        region = self._simulator.instrument.grid.region
        bars = [sd for sd in (field.temperature_sd, field.mole_fraction_sd) if sd is not None]
        sd = np.array([sd[region] for sd in bars if sd.shape == region.shape], float)
        if len(sd) < 2 or not np.all((sd >= 0) & (sd < math.inf)):
            self._record.breaches["error bars are not two maps, finite and not negative"] += 1
            return np.zeros(2), np.zeros(2)
        true = np.array(truth, float)[:, region]
        found = np.array([field.temperature, field.mole_fraction])[:, region]
        sizes = np.linalg.norm(true, axis=1)
        with np.errstate(over="ignore"):
            widths = np.linalg.norm(sd, axis=1) / np.where(sizes > 0, sizes, math.inf)
            return (np.abs(found - true) <= 2 * sd).mean(axis=1), widths.clip(0, 1e30)

    def _drain(self) -> None:
        """Wait for the last answer, and then for a status that has counted everything."""
        last = max(np.flatnonzero(self._record.owed)[-1:], default=-1)
        limit_s = self._simulator.scenario.limits.latency_ms / 1000
        self._listen(max(_DRAIN_S, 2 * limit_s), lambda: self._newest >= last)
        self._client.status = None
        self._listen(_STATUS_S, lambda: self._client.status is not None)
        self._record.status = self._client.status
