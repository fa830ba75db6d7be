"""The `[monitor]` table."""

from tasstream.model.settings.table import Table


class MonitorSettings(Table):
    pass
