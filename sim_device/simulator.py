"""A scenario played tick by tick. It knows no sockets, and its time is the count of ticks."""

import time
from collections import deque
from collections.abc import Callable, Mapping

import numpy as np

from sim_device.faults.base import Fault, Packet, Spell, Tick, new_run
from sim_device.flames import BUILT_IN, KEYS_PER_S, Burner, Flame
from sim_device.flaws import AsBuilt, Flaws
from sim_device.footage import Camera, Footage
from sim_device.optics import add_noise
from sim_device.rigs import at_one_position
from sim_device.scenario import Change, Scenario
from tasstream.errors import UserError, suggest
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.wire.codec import encode_frame
from tasstream.wire.messages import Frame, Measurement, Scan

MAX_INJECTED = 64
_DARK_SHARE = 0.05  # of the noise in the first flame, which is left when nothing absorbs


class Simulator:
    def __init__(
        self,
        instrument: Instrument,
        scenario: Scenario,
        flames: Mapping[str, Flame] = BUILT_IN,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.instrument, self.scenario, self.flames = instrument, scenario, flames
        self.index = 0  # of the next tick
        self.run, self.seq = new_run(), 0
        self.phantom = self._known(scenario.phantom)
        self.burner = Burner()  # as set; a ramp may still be on its way there
        self.spells: list[Spell] = []
        for step in scenario.step:
            self._known(step.phantom or self.phantom)
            (step.flaws or scenario.flaws).check(instrument)
        for fault in scenario.fault:
            fault.check(instrument)
        self._clock = clock
        self._steps = deque(sorted(scenario.step, key=lambda step: step.at_s))
        self._faults = deque(sorted(scenario.fault, key=lambda fault: fault.at_s))
        self._ramp = (self.burner, 0, 0.0)  # from which settings, since which tick, for how long
        self._seeds = np.random.SeedSequence(scenario.seed)
        self._noise = np.random.default_rng(scenario.seed)
        self._camera = Camera(instrument)
        self._footage = Footage(self._camera, flames[self.phantom], self.burner)
        first = self._footage.at(0.0, scenario.rate).absorbance()
        self._typical = instrument.pressure_atm * first.mean(axis=1, keepdims=True)
        self._build(scenario.flaws)
        self._scanner = None
        if scenario.scans:
            from sim_device.scanner import Scanner

            self._scanner = Scanner(instrument, scenario.detectors, scenario.seed)

    @property
    def finished(self) -> bool:
        ticks = self.scenario.ticks
        return ticks is not None and self.index >= ticks

    def change(self, change: Change) -> None:
        phantom = self._known(self.phantom if change.phantom is None else change.phantom)
        if change.flaws is not None:
            self._build(change.flaws)
        self.phantom = phantom
        if settings := change.model_dump(include=set(Burner._fields), exclude_none=True):
            self._ramp = (self._burner_now(), self.index, change.ramp_s)
            self.burner = self.burner._replace(**settings)

    def inject(self, fault: Fault) -> None:
        """Start a fault `at_s` from now."""
        fault.check(self.instrument)
        if len(self.spells) >= MAX_INJECTED:
            raise UserError(f"{MAX_INJECTED} faults are under way already; clear them first")
        self._begin(fault, self.index + self.scenario.tick_at(fault.at_s))

    def clear(self) -> None:
        """End the faults under way. Those that hold frames get one more tick to send them."""
        self.spells = [spell for spell in self.spells if spell.held]
        for spell in self.spells:
            spell.end = self.index + 1

    def tick(self) -> Tick:
        self._follow_timeline()
        pressure_atm = self.instrument.pressure_atm
        tick = Tick(self.index, self.run, self.seq, self.phantom, self._burner_now(), pressure_atm)
        spells = [spell for spell in self.spells if spell.start <= tick.index]
        for spell in spells:
            spell.fault.before_reading(tick, spell)
        if tick.acquired:
            self._read(tick, spells)
        for spell in spells:
            spell.fault.on_link(tick, spell)
        self.index, self.run, self.seq = tick.index + 1, tick.run, tick.seq + tick.acquired
        self.spells = [spell for spell in self.spells if spell.end > self.index]
        return tick

    def _build(self, flaws: Flaws) -> None:
        """Give the instrument these flaws."""
        flaws.check(self.instrument)
        self.flaws = flaws
        self.built = AsBuilt.draw(self.instrument, flaws, self.scenario.seed, self._typical)
        if not np.array_equal(self.built.beams, self._camera.beams):
            self._camera = Camera(self.instrument, self.built.beams)
            self._footage = Footage(self._camera, self._footage.flame, self._footage.burner)

    def _read(self, tick: Tick, spells: list[Spell]) -> None:
        scenario, flame = self.scenario, self.flames[tick.phantom]
        if self._footage.flame is not flame or self._footage.burner != tick.burner:
            self._footage = Footage(self._camera, flame, tick.burner)
        tick.t = self._clock()
        tick.moment = self._footage.at(tick.index / scenario.rate, scenario.rate)
        outside = self.built.outside(tick.pressure_atm)
        tick.absorbance = tick.pressure_atm * tick.moment.absorbance() + outside
        for spell in spells:
            spell.fault.on_gas(tick, spell)
        in_gas = tick.absorbance
        tick.absorbance = self._with_noise(self.built.read(tick.absorbance)).astype(np.float32)
        for spell in spells:
            spell.fault.on_readings(tick, spell)
        if self.instrument.settings.beams.traversed:
            tick.absorbance = at_one_position(tick.absorbance, tick.index, scenario.rate)
        head = tick.run, tick.seq, tick.t
        frame: Measurement = Frame(*head, tick.absorbance, tick.reported_atm)
        if self._scanner:
            air = (in_gas - tick.pressure_atm * tick.moment.absorbance()).clip(0)
            scans = self._scanner.scan(tick, self._footage, self._camera.beams, air, scenario.rate)
            frame = Scan(*head, scans, tick.reported_atm)
        tick.packets.append(Packet(tick.index, encode_frame(frame)))

    def _with_noise(self, readings: Floats) -> Floats:
        """Relative noise alone would leave exact zeros of a flame that is out, and those are the
        mark of a failed instrument. So a working one keeps a little noise in the dark.
        """
        uniform, detector = self.scenario.noise, self.scenario.detector_noise
        if uniform and not detector and not readings.any():
            dark = self._noise.uniform(-1, 1, readings.shape)
            return np.asarray(_DARK_SHARE * uniform * self._typical * dark)
        return add_noise(readings, self._noise, uniform, detector)

    def _follow_timeline(self) -> None:
        while self._steps and self.scenario.tick_at(self._steps[0].at_s) <= self.index:
            self.change(self._steps.popleft())
        while self._faults and self.scenario.tick_at(self._faults[0].at_s) <= self.index:
            self._begin(self._faults.popleft(), self.index)

    def _begin(self, fault: Fault, start: int) -> None:
        """Each fault draws its own random numbers, so that it leaves the noise as it was."""
        rate, rng = self.scenario.rate, np.random.default_rng(self._seeds.spawn(1)[0])
        end = self.scenario.end_of(fault, start)
        self.spells.append(Spell(fault, start, end, rate, self.instrument, rng))

    def _burner_now(self) -> Burner:
        """A ramp moves in steps as long as key frames, since each setting is traced anew."""
        origin, since, ramp_s = self._ramp
        age_s = (self.index - since) * KEYS_PER_S // self.scenario.rate / KEYS_PER_S
        return origin.towards(self.burner, age_s / ramp_s if ramp_s else 1.0)

    def _known(self, name: str) -> str:
        if name not in self.flames:
            raise UserError(f"there is no phantom {name!r:.60}; {suggest(name[:60], self.flames)}")
        return name
