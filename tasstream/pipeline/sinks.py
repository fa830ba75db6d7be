"""Sinks, and the events that they get. No sink can change an event, so their order is free."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Protocol

from tasstream.analysis.alarms import AlarmEvent
from tasstream.wire.codec import Message, pack, unpack
from tasstream.wire.messages import Field, Measurement

if TYPE_CHECKING:
    from tasstream.storage.notes import Note

__all__ = ["AlarmEvent", "FieldEvent", "Sink", "Sinks", "StatusEvent"]

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class FieldEvent:
    field: Field  # its arrays are read-only
    values: Mapping[str, float]  # of the probes and zones

    @classmethod
    def of(cls, field: Field, values: Mapping[str, float]) -> FieldEvent:
        for array in field.arrays().values():
            array.setflags(False)
        return cls(field, MappingProxyType(values))


@dataclass(frozen=True, slots=True)
class StatusEvent:
    packed: bytes  # as it was published

    def message(self) -> Message:
        """The status, as a map of the caller's own."""
        return unpack(self.packed)


class Reporter(Protocol):
    def status_sections(self) -> Message: ...


class Sink:
    """Is told what passes through a plane. Every call comes on the event loop: be quick."""

    def frame_received(self, frame: Measurement) -> None:
        """A valid frame or raw scan arrived; it may yet be averaged, or shed."""

    def field_published(self, event: FieldEvent) -> None:
        """A field went out."""

    def alarm_changed(self, event: AlarmEvent) -> None:
        """An alarm rose or cleared."""

    def note_added(self, note: Note) -> None:
        """Someone made a note, or acknowledged an alarm."""

    def status_published(self, event: StatusEvent) -> None:
        """A status went out."""

    def status_sections(self) -> Message:
        """Keys of its own for the next status. No two sinks may use the same key."""
        return {}


class Sinks:
    """Calls them all. A sink's fault is logged once, and stops nothing else."""

    def __init__(self) -> None:
        self._sinks: tuple[Sink, ...] = ()
        self._listeners: dict[str, list[tuple[Sink, Callable[[Any], None]]]] = {}  # by method
        self._faulty: set[object] = set()

    def add(self, sink: Sink) -> None:
        self._sinks += (sink,)
        self._listeners = {}

    def remove(self, sink: Sink) -> None:
        self._sinks = tuple(other for other in self._sinks if other is not sink)
        self._listeners = {}
        self._faulty.discard(sink)

    def tell(self, method: str, event: Any) -> None:
        """Call the method of `Sink` by that name, on the sinks that have one of their own."""
        if (listeners := self._listeners.get(method)) is None:
            calls = ((sink, getattr(sink, method)) for sink in self._sinks)
            idle = getattr(Sink, method)
            listeners = [pair for pair in calls if getattr(pair[1], "__func__", None) is not idle]
            self._listeners[method] = listeners
        for sink, call in listeners:
            try:
                call(event)
            except Exception:
                self.blame(sink)

    def add_sections(self, status: Message, *stages: Reporter | None) -> None:
        """Those of the stages, and of every sink."""
        for sink in filter(None, (*stages, *self._sinks)):
            try:
                sections = sink.status_sections()
                if taken := sections.keys() & status.keys():
                    raise KeyError(f"the status has {', '.join(taken)} already")
                pack("status", sections)  # so that what cannot be sent costs only its own keys
                status.update(sections)
            except Exception:
                self.blame(sink)

    def blame(self, sink: object) -> None:
        """Log the exception in hand, unless this sink has failed before."""
        if sink not in self._faulty:
            self._faulty.add(sink)
            log.exception("%s failed", type(sink).__name__)
