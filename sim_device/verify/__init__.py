"""Playing a scenario to any service, and judging its answers by the wire format alone."""
