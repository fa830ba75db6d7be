"""Short streams of a swaying flame, read on a finer grid than the solver's."""

import numpy as np

from sim_device.optics import Optics, add_noise, relative_error


def swaying(u, v, frame):
    bell = np.exp(-((u - 0.25 - 0.1 * np.sin(frame / 10)) ** 2 + (v - 0.15) ** 2) / 0.3)
    return 800 + 1100 * bell, 0.04 + 0.11 * bell


class Stream:
    def __init__(self, instrument, count=30, flame=swaying, noise=0.02, pressure_atm=None):
        optics, rng = Optics(instrument), np.random.default_rng(1)
        fields = [optics.sample(flame, frame) for frame in range(count)]
        self.frames = [add_noise(optics.absorbance(f, pressure_atm), rng, noise) for f in fields]
        self.truths = [optics.truth(field) for field in fields]

    def error(self, frame, result):
        """Of T and of X."""
        found = result.temperature, result.mole_fraction
        return np.array([relative_error(*p) for p in zip(found, self.truths[frame], strict=True)])

    def solve(self, reconstructor, spoil=None, during=range(0), **options):
        """Every frame's result and errors, with `spoil` changing the frames `during`."""
        results = []
        for index, frame in enumerate(self.frames):
            frame = frame.copy()
            if index in during:
                spoil(frame)
            results.append(reconstructor.solve(frame, **options))
        return results, np.array([self.error(*pair) for pair in enumerate(results)])
