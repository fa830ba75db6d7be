"""Sharing out the options of `serve` among its planes."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from tasstream.console import endpoints
from tasstream.errors import UserError

MAX_PLANES = 8

T = TypeVar("T")


class PlaneOptions(NamedTuple):
    source: str
    publish: str
    record: Path | None
    average: int
    peer: str


def lay_out_planes(
    count: int,
    sources: Sequence[str] | None,
    publishes: Sequence[str] | None,
    records: Sequence[Path] | None,
    averages: Sequence[int] | None,
    peers: Sequence[str] | None,
) -> list[PlaneOptions]:
    """Options go to the planes in order. With one plane, the last of a repeated option holds."""
    if count > MAX_PLANES:
        raise UserError(f"{count} planes are over the limit of {MAX_PLANES}; run two services")
    if records and len(records) == 1 < count:
        first = records[0]
        records = [first.parent / f"{first.stem}-{n}{first.suffix}" for n in range(1, count + 1)]
    files = _each("--record", records, count) if records else []
    if len({file.resolve() for file in files}) < len(files):
        raise UserError("two planes have the same --record; give each a file of its own")
    columns = (
        _each("--source", sources or _stepped(endpoints.SOURCE, count), count),
        _each("--publish", publishes or _stepped(endpoints.PUBLISH, count), count),
        [files[index] if files else None for index in range(count)],
        _each("--average", averages or [1], count, may_share=True),
        _each("--peer", peers or ["instrument"], count, may_share=True),
    )
    if count > 1 and (both := set(columns[0]) & set(columns[1])):
        raise UserError(
            f"{both.pop()} is a --source and also where a plane publishes; give --publish once "
            "for each instrument, with other ports"
        )
    return [PlaneOptions(*row) for row in zip(*columns, strict=True)]


def _each(flag: str, values: Sequence[T], count: int, *, may_share: bool = False) -> list[T]:
    if count == 1 or (may_share and len(values) == 1):
        return [values[-1]] * count
    if len(values) != count:
        raise UserError(
            f"there are {count} instruments and {len(values)} of {flag}; "
            f"give {flag} once for each instrument, in their order"
        )
    return list(values)


def _stepped(endpoint: str, count: int) -> list[str]:
    start, _, port = endpoint.rpartition(":")
    return [f"{start}:{int(port) + 2 * index}" for index in range(count)]
