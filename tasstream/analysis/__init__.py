"""Values at probes and in zones, and alarms on them. Nothing here reads a clock."""
