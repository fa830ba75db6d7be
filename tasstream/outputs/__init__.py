"""Fields and alarms for other systems than the page."""
