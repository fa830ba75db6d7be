"""Time and memory against pixels, with four views of as many beams as the grid has columns."""

import time
import tracemalloc

import numpy as np
from flames import Case, errors_percent, plume
from reporting import print_table
from threadpoolctl import threadpool_limits

from tasstream import Reconstructor, load_instrument

SIDES = 20, 40, 80, 128


def measure(side):
    instrument = load_instrument("paper").replace(
        grid={"shape": [side, side], "x_cm": [-5, 5], "y_cm": [-5, 5]},
        beams={"parallel": {"angles_deg": [0, 45, 90, 135], "per_view": side}},
    )
    frames, truths = Case(plume).stream(instrument, period=60, cycles=5)
    Reconstructor(instrument)  # so that loading the kernels is not counted
    tracemalloc.start()
    solver = Reconstructor(instrument)
    memory_mb = tracemalloc.get_traced_memory()[0] / 1e6
    tracemalloc.stop()
    seconds, errors = [], []
    for frame, truth in zip(frames, truths, strict=True):
        start = time.perf_counter()
        result = solver.solve(frame)
        seconds.append(time.perf_counter() - start)
        errors.append(errors_percent(result, truth))
    each_us, (t, x) = 1e6 * np.median(seconds), np.mean(errors[20:], axis=0)
    per_pixel = f"{1000 * each_us / side**2:.0f}", f"{1000 * memory_mb / side**2:.2f}"
    return side, f"{each_us:.0f}", f"{memory_mb:.1f}", *per_pixel, f"{t:.1f} / {x:.1f}"


if __name__ == "__main__":
    with threadpool_limits(1):
        header = (
            "pixels along a side",
            "µs a frame",
            "memory, MB",
            "ns a pixel",
            "kB a pixel",
            "error, % T / X",
        )
        print_table("The solver alone, on `plume`", header, [measure(side) for side in SIDES])
