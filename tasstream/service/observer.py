"""The interface that `Service` calls. New code is better written as a `Sink`."""

from tasstream.wire.codec import Message
from tasstream.wire.messages import Field, Frame


class Observer:
    """Sees what passes through the service. Every call comes on the event loop: be quick."""

    def on_frame(self, frame: Frame) -> None:
        """A valid frame arrived; it may yet be shed."""

    def on_field(self, field: Field, extras: Message) -> None:
        """A field is about to be published, with whatever observers add to `extras`."""

    def on_status(self, status: Message) -> None:
        """A status is about to be published, with whatever observers add to it."""
