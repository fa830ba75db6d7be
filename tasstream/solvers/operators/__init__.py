"""From fields to readings: grids, line strengths, the forward model and its derivative."""
