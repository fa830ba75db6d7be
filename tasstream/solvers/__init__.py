"""From readings to fields. `Reconstructor` is the way in."""
