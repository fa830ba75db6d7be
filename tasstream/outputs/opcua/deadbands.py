"""Deadbands as the standard has them, since plant displays subscribe with one.

asyncua's own would keep a bad status from a client, and would compare each value with the sample
before it, so that a slow drift is never reported.
"""

from asyncua import ua
from asyncua.server.monitored_item_service import MonitoredItemService, MonitoredItemValues

from tasstream.outputs.opcua.internals import require_internals


def mend_deadbands() -> None:
    require_internals(MonitoredItemService, "_is_deadband_exceeded")
    require_internals(MonitoredItemValues(), "old_dvalue", "current_dvalue")
    MonitoredItemService._is_deadband_exceeded = staticmethod(_is_news)


def _is_news(values: MonitoredItemValues, band: ua.DataChangeFilter) -> bool:
    """A sample that is no news is forgotten, so the next is held against the last one reported."""
    reported, sample = values.old_dvalue, values.current_dvalue
    if reported is None or reported.StatusCode != sample.StatusCode:
        return True
    old, new = reported.Value.Value, sample.Value.Value
    are_numbers = all(isinstance(v, int | float) and not isinstance(v, bool) for v in (old, new))
    is_absolute = band.DeadbandType == ua.DeadbandType.Absolute
    if is_absolute and are_numbers and abs(new - old) <= band.DeadbandValue:
        values.current_dvalue = reported
        return False
    return True
