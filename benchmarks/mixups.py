"""What `tasstream check --frames` and the service make of an instrument that is wired wrongly.

    python -m benchmarks.mixups [--verbose]

Each mix-up is tried on every preset and five simulated flames, with 2% noise: once with the
flame in the middle, and once with it smaller and off-centre.
"""

import re
import sys
from collections.abc import Callable
from itertools import product

import numpy as np

from sim_device.optics import Optics, add_noise
from sim_device.phantoms import PHANTOMS
from tasstream.config.instrument_file import load_instrument
from tasstream.config.presets import TOMOGRAPHS
from tasstream.inspection.coverage import find_views
from tasstream.inspection.sample import SAMPLE_FRAMES, diagnose
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument
from tasstream.model.reconstruction import Reconstruction
from tasstream.solvers.reconstructor import Reconstructor
from tasstream.wire.messages import Frame

FLAMES = ("flat", "gaussians", "flicker", "swirl", "burners")
Change = Callable[[Floats, int], Floats]  # of a frame, given the number of beams in a view


def _beams(order: Callable[[int], list[int]]) -> Change:
    """The first beams in another order."""
    return lambda b, n: np.hstack([b[:, order(n)], b[:, len(order(n)) :]])


def _gain(factor: float, chosen: Callable[[int], slice]) -> Change:
    def change(frame: Floats, n: int) -> Floats:
        frame = frame.copy()
        frame[:, chosen(n)] *= factor
        return frame

    return change


def _swap_two(n: int) -> list[int]:
    return [0, n // 2, *range(2, n // 2), 1]


# Each with the words by which `check` names it.
MIX_UPS: dict[str, tuple[Change, str]] = {
    "none": (lambda b, n: b, "(?!)"),
    "frame transposed": (lambda b, n: b.T.reshape(b.shape), "look transposed"),
    "sign inverted": (lambda b, n: -b, "negative"),
    "m⁻¹ for cm⁻¹": (lambda b, n: 100 * b, "too large"),
    "nm for cm⁻¹": (lambda b, n: 0.19 * b, "too small"),
    "first and last features swapped": (
        lambda b, n: b[[-1, *range(1, len(b) - 1), 0]],
        "features .* are swapped",
    ),
    "one view reversed": (_beams(lambda n: list(range(n))[::-1]), r"view 1 \S+ \S+ is reversed"),
    "two views swapped": (
        _beams(lambda n: [*range(n, 2 * n), *range(n)]),
        r"view 1 \S+ \S+ and view 2 \S+ \S+ are swapped",
    ),
    "all beams one place late": (lambda b, n: np.roll(b, 1, axis=1), "whole frame is shifted"),
    "two beams swapped": (_beams(_swap_two), r"beams 1 and \d+ are swapped"),
    "one view 20% high": (_gain(1.2, lambda n: slice(n)), r"view 1 \S+ \S+ reads 1\.[12]"),
    "one beam 50% high": (_gain(1.5, lambda n: slice(n // 2, n // 2 + 1)), r"beam \d+ reads"),
}


def mixed_up_frames(instrument: Instrument, flame: str, mix_up: str, aside: bool) -> list[Frame]:
    optics, rng = Optics(instrument), np.random.default_rng(1)
    per_view = len(find_views(instrument.beams)[0])
    u, v = (1.3 * optics.u - 0.4, 1.3 * optics.v + 0.25) if aside else (optics.u, optics.v)
    moments = [optics.absorbance(PHANTOMS[flame](u, v, 0.3 + i / 100)) for i in range(5)]
    readings = (add_noise(moments[5 * i // SAMPLE_FRAMES], rng, 0.02) for i in range(SAMPLE_FRAMES))
    change = MIX_UPS[mix_up][0]
    return [Frame("trial", i, i / 2000, change(b, per_view)) for i, b in enumerate(readings)]


def trial(preset: str, flame: str, mix_up: str, aside: bool) -> tuple[str, Reconstruction]:
    """The warnings of `check`, and the service's 30th field."""
    instrument = load_instrument(preset)
    frames = mixed_up_frames(instrument, flame, mix_up, aside)
    solver = Reconstructor(instrument)
    fields = [solver.solve(frame.absorbance, None, frame.run) for frame in frames[:30]]
    return " ".join(diagnose(instrument, frames).warnings), fields[-1]


def main(verbose: bool) -> None:
    print("| mix-up | `check` warns | and names it | the service is not `good` | its `residual` |")
    print("|---|---|---|---|---|")
    for mix_up, (_, words) in MIX_UPS.items():
        counts, residuals = np.zeros((3, 2), dtype=int), []
        for aside, preset, flame in product((False, True), TOMOGRAPHS, FLAMES):
            said, field = trial(preset, flame, mix_up, aside)
            named = re.search(words, said) is not None
            counts[:, int(aside)] += bool(said), named, field.quality != "good"
            residuals.append(field.residual)
            if verbose:
                print(f"  {preset} {flame} {aside=}: {field.quality} {field.residual:.1%}; {said}")
        cells = " | ".join(f"{centred} / {aside}" for centred, aside in counts)
        print(f"| {mix_up} | {cells} | {min(residuals):.1%} to {max(residuals):.1%} |", flush=True)


if __name__ == "__main__":
    main("--verbose" in sys.argv)
