"""From an instrument file to an `Instrument`."""
