"""Faults between the instrument and the service."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from sim_device.faults.base import Fault, Packet, Spell, Tick, new_run
from sim_device.limits import Share
from tasstream.wire.codec import pack, pack_array


class _Chancy(Fault):
    share: Share = 0.1

    def strikes(self, spell: Spell) -> bool:
        return bool(spell.rng.random() < self.share)


class Lose(_Chancy):
    def on_link(self, tick: Tick, spell: Spell) -> None:
        tick.packets = [packet for packet in tick.packets if not self.strikes(spell)]


class Repeat(_Chancy):
    def on_link(self, tick: Tick, spell: Spell) -> None:
        if tick.packets and self.strikes(spell):
            tick.packets.append(tick.packets[-1]._replace(owed=False))


class Resend(Fault):
    """Acquisition hangs: one last buffer of `frames` is filled, and then sent again and again.

    `seq` goes on counting, so the stream looks alive.
    """

    frames: Annotated[int, Field(ge=1, le=1000)] = 1
    fresh_t: bool = True

    def on_readings(self, tick: Tick, spell: Spell) -> None:
        if len(spell.buffer) < self.frames:
            spell.buffer.append((tick.t, tick.absorbance.copy()))
            return
        t, readings = spell.buffer[0]
        spell.buffer.rotate(-1)
        tick.t, tick.absorbance = tick.t if self.fresh_t else t, readings.copy()


class Reorder(_Chancy):
    """A frame is held back until the next has gone."""

    def on_link(self, tick: Tick, spell: Spell) -> None:
        if spell.held:
            tick.packets.append(spell.held.pop()._replace(owed=False))
        elif tick.packets and not spell.ends_with(tick) and self.strikes(spell):
            spell.held.append(tick.packets.pop())


class Corrupt(_Chancy):
    """A frame is replaced by a message that the wire format forbids."""

    def on_link(self, tick: Tick, spell: Spell) -> None:
        if tick.acquired and tick.packets and self.strikes(spell):
            packet = tick.packets.pop()
            tick.packets.append(Packet(packet.tick, _damage(packet.data, tick, spell.rng), False))


def _damage(data: bytes, tick: Tick, rng: np.random.Generator) -> bytes:
    array = pack_array(tick.absorbance)
    frame = {"run": tick.run, "seq": tick.seq, "t": tick.t, "absorbance": array}
    ways = (
        data[: rng.integers(len(data))],
        b"\xc1" + rng.bytes(len(data)),  # no msgpack value starts with this byte
        pack("frame", frame | {"absorbance": array | {"data": array["data"][:-4]}}),
        pack("frame", frame | {"absorbance": pack_array(tick.absorbance[1:])}),
        pack("frame", frame | {"absorbance": None}),
        pack("frame", frame | {"seq": "next"}),
    )
    return ways[rng.integers(len(ways))]


class Oversize(Fault):
    """One huge message, in place of a frame."""

    breaks_link: ClassVar[bool] = True
    megabytes: Annotated[float, Field(gt=0, le=128)] = 70.0

    def ticks(self, rate: float) -> float:
        return 1

    def on_link(self, tick: Tick, spell: Spell) -> None:
        tick.packets = [Packet(tick.index, bytes(int(self.megabytes * 1e6)), False)]


class Burst(Fault):
    """Frames are held back, and sent `frames` at a time."""

    frames: Annotated[int, Field(ge=2, le=1000)] = 20

    def on_link(self, tick: Tick, spell: Spell) -> None:
        spell.held += tick.packets
        tick.packets = []
        if len(spell.held) >= self.frames or spell.ends_with(tick):
            tick.packets, spell.held = spell.held, []


class Silence(Fault):
    """The instrument pauses with its socket open; `seq` goes on afterwards with no gap."""

    def before_reading(self, tick: Tick, spell: Spell) -> None:
        tick.acquired = False


class Restart(Fault):
    """The count begins again. Given a length, the socket is closed for that long."""

    breaks_link: ClassVar[bool] = True
    same_run: bool = False

    def ticks(self, rate: float) -> float:
        return super().ticks(rate) if self.for_s or self.for_frames else 1

    def before_reading(self, tick: Tick, spell: Spell) -> None:
        tick.acquired, tick.seq = False, 0
        tick.online = tick.online and not (self.for_s or self.for_frames)
        if tick.index == spell.start and not self.same_run:
            tick.run = new_run()


KINDS = (Lose, Repeat, Resend, Reorder, Corrupt, Oversize, Burst, Silence, Restart)
