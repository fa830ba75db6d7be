"""Error bars: what the beams cannot see, the noise, and the flaws of the instrument."""
