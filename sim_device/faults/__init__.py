"""What can go wrong in a test cell, by the name that scenarios and the control socket use."""

from typing import Any

from sim_device.faults import beams, gas, link
from sim_device.faults.base import Fault
from tasstream.errors import UserError, suggest

KINDS: dict[str, type[Fault]] = {
    kind.__name__.lower(): kind for kind in (*beams.KINDS, *gas.KINDS, *link.KINDS)
}


def parse_fault(table: Any) -> Fault:
    kind = table.get("kind") if isinstance(table, dict) else None
    if not isinstance(kind, str):
        raise UserError(f"a fault is a table with a 'kind': {', '.join(KINDS)}")
    if kind not in KINDS:
        raise UserError(f"there is no fault {kind!r:.60}; {suggest(kind[:60], KINDS)}")
    return KINDS[kind].parse(table, kind)
