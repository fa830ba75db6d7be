"""Which ticks of a scenario are disturbed, and which are calm."""

from typing import NamedTuple

import numpy as np

from sim_device.faults.base import Fault
from sim_device.faults.link import Restart
from sim_device.limits import FaultLimits
from sim_device.scenario import Scenario
from tasstream.model.arrays import Flags, Ints


class Event(NamedTuple):
    """A fault, or a change of flame, from tick `start` up to but not including tick `end`."""

    name: str
    start: int
    end: int
    limits: FaultLimits
    fault: Fault | None = None


class Timeline:
    """A tick is calm when nothing is under way, and the time allowed for recovery has passed."""

    def __init__(self, scenario: Scenario, ticks: int) -> None:
        self.events = sorted(_events(scenario), key=lambda event: event.start)
        self.busy: Flags = np.zeros(ticks, bool)
        self.calm: Flags = np.ones(ticks, bool)
        self.flame: Ints = np.zeros(ticks, int)  # rises by one with each step
        self.calm[: scenario.tick_at(scenario.limits.recovery_s)] = False
        for start in _lessons(scenario, self.events):
            self.calm[start : start + scenario.tick_at(scenario.limits.learning_s)] = False
        for event in self.events:
            limits = event.limits
            grace_s = max(
                scenario.limits.recovery_s, limits.recovery_s or 0, limits.good_again_s or 0
            )
            self.busy[event.start : event.end] = True
            self.calm[event.start : event.end + scenario.tick_at(grace_s)] = False
            self.flame[event.start :] += event.fault is None

    def aftermath(self, event: Event) -> Ints:
        """The ticks from when nothing is under way any more until the next event."""
        free = event.end + np.flatnonzero(~self.busy[event.end :])
        if not free.size:
            return free
        return np.arange(free[0], min([len(self.busy), *self._starts_after(free[0])]))

    def _starts_after(self, tick: int) -> list[int]:
        return [event.start for event in self.events if event.start > tick]

    def calm_stretches(self) -> list[Ints]:
        ticks = np.flatnonzero(self.calm)
        return np.split(ticks, np.flatnonzero(np.diff(ticks) > 1) + 1)


def _lessons(scenario: Scenario, events: list[Event]) -> list[int]:
    """The ticks from which a service has the instrument to learn."""
    changes = [scenario.tick_at(step.at_s) for step in scenario.step if step.flaws is not None]
    return [0, *changes, *(event.end for event in events if isinstance(event.fault, Restart))]


def _events(scenario: Scenario) -> list[Event]:
    events = []
    for step in scenario.step:
        start, end = scenario.tick_at(step.at_s), scenario.tick_at(step.at_s + step.ramp_s)
        learning_s = 0 if step.flaws is None else scenario.limits.learning_s
        slow = learning_s > scenario.limits.recovery_s
        limits = FaultLimits(recovery_s=learning_s if slow else None)
        events.append(Event(f"step at {step.at_s:g} s", start, end, limits))
    for fault in scenario.fault:
        start = scenario.tick_at(fault.at_s)
        name, end = f"{fault.kind} at {fault.at_s:g} s", int(scenario.end_of(fault, start))
        events.append(Event(name, start, end, fault.limits, fault))
    return events
