"""Fields and news as JSON, and as the binary messages that the page reads."""

import asyncio
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import to_json

from tasstream.display.reports import MAX_TEXT
from tasstream.model import limits
from tasstream.model.arrays import Floats
from tasstream.wire.messages import Field

_MAX_REASONS = 16
_NUMBERS_A_TURN = 4096  # written as text before the event loop gets a turn


def dump(value: Any) -> bytes:
    """JSON, with null for NaN."""
    return to_json(value, inf_nan_mode="null")


def members(mapping: dict[str, Any]) -> bytes:
    """A JSON object without its braces, to be joined with others."""
    return dump(mapping)[1:-1]


def describe(field: Field) -> dict[str, Any]:
    """All but the arrays."""
    return {
        "run": field.run,
        "seq": field.seq,
        "t": field.t,
        "quality": field.quality,
        "reasons": [reason[:MAX_TEXT] for reason in field.reasons[:_MAX_REASONS]],
        "residual": field.residual,
        "warm": field.warm,
        "iterations": field.iterations,
        "dead_beams": field.dead_beams[: limits.MAX_BEAMS],
    }


arrays_of = Field.arrays  # its name in release 0.1


async def dump_with_arrays(head: dict[str, Any], arrays: dict[str, Any]) -> bytes:
    """One JSON object, written a few rows at a time so that a large grid delays no frame."""
    parts = [dump(head)[:-1]]
    for name, array in arrays.items():
        rows = max(1, _NUMBERS_A_TURN * len(array) // max(1, array.size))
        blocks = []
        for start in range(0, len(array), rows):
            blocks.append(dump(array[start : start + rows].tolist())[1:-1])
            await asyncio.sleep(0)
        parts += [b",", dump(name), b":[", b",".join(blocks), b"]"]
    return b"".join([*parts, b"}"])


class PagePart(NamedTuple):
    """The part of a message that holds arrays, which several messages may share."""

    head: bytes  # members of the JSON head
    data: list[bytes]

    @classmethod
    def of(cls, head: dict[str, Any], arrays: dict[str, Any]) -> "PagePart":
        sizes = {name: array.size for name, array in arrays.items()}
        with np.errstate(over="ignore"):
            data = [array.astype("<f4", copy=False).tobytes() for array in arrays.values()]
        return cls(members(head | {"arrays": sizes}), data)


def join_for_page(heads: list[bytes], rows: Floats, part: PagePart) -> bytes:
    """The length of a JSON head, the head, `rows` as float64, then the arrays as float32."""
    text = b"{%b}" % b",".join([*heads, b'"rows":[%d,%d]' % rows.shape, part.head])
    text += b" " * (-(len(text) + 4) % 8)  # typed arrays must be aligned
    table = rows.astype("<f8", copy=False).tobytes()
    return b"".join([len(text).to_bytes(4, "little"), text, table, *part.data])


def pack_for_page(head: dict[str, Any], rows: Floats, arrays: dict[str, Any]) -> bytes:
    """A whole message, for one page."""
    return join_for_page([], rows, PagePart.of(head, arrays))
