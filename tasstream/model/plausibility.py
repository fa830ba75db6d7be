"""Which readings no gas could have caused."""

import numpy as np

from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument

GARBLED_SHARE = 0.25  # a frame with more such readings than this is worthless as a whole


def absorption_ceiling(instrument: Instrument) -> Floats:
    """[features], cm⁻¹ at 1 atm: twice what the pure species could absorb, at any temperature."""
    kelvins = np.geomspace(*instrument.settings.solver.temperature_K)
    most: Floats = instrument.lines.strengths(kelvins).max(axis=1) * instrument.inside_cm.max()
    return 2 * most
