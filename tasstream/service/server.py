"""A plane that programs put together themselves, with observers that may add to its messages."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tasstream.pipeline.stages import Pipeline
from tasstream.service.observer import Observer
from tasstream.service.plane import Plane
from tasstream.transport.sockets import Sockets
from tasstream.wire.codec import Message
from tasstream.wire.messages import Field, Measurement

if TYPE_CHECKING:
    from tasstream.solvers.reconstructor import Reconstructor

__all__ = ["Observer", "Service"]


class Service(Plane):
    """Calls its `observers` in their order. It has no monitor until one is among them."""

    def __init__(
        self,
        reconstructor: Reconstructor,
        sockets: Sockets,
        source: str,
        publish: str,
        *,
        max_age_s: float = 0.1,
        source_peer: str = "instrument",
    ) -> None:
        pipeline = Pipeline(reconstructor)
        super().__init__(
            pipeline, sockets, source, publish, max_age_s=max_age_s, source_peer=source_peer
        )
        self.observers: list[Observer] = []

    def _accept(self, frame: Measurement) -> None:
        super()._accept(frame)
        self._tell("on_frame", frame)

    def _extras(self, field: Field) -> Message:
        extras: Message = {}
        self._tell("on_field", field, extras)
        return extras

    def _status(self) -> Message:
        status = super()._status()
        self._tell("on_status", status)
        return status

    def _tell(self, method: str, *arguments: object) -> None:
        for observer in self.observers:
            try:
                getattr(observer, method)(*arguments)
            except Exception:
                self._sinks.blame(observer)
