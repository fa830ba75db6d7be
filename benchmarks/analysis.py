"""What analysing a result costs: a pass against plain reading, its memory, and a seek.

python benchmarks/analysis.py [--frames 20000] [--long-frames 1000000]
"""

import argparse
import tempfile
import time
import tracemalloc
from pathlib import Path

import h5py
import numpy as np

from tasstream import open_result
from tasstream.report.firing import report_html
from tasstream.report.survey import Request, survey
from tasstream.storage import hdf5

SHAPE = 40, 40
MAPS = "temperature", "mole_fraction", "temperature_sd", "mole_fraction_sd"


def write_result(path: Path, frames: int, filled: int) -> Path:
    """Only the first `filled` fields take room on the disk; the others read as zeros."""
    rng = np.random.default_rng(0)
    with h5py.File(path, "w") as file:
        hdf5.add_column(file, "t", "f8")
        hdf5.add_column(file, "seq", "i8")
        hdf5.append(file, {"t": np.arange(frames) / 1000, "seq": np.arange(frames)})
        for name in MAPS:
            column = hdf5.add_column(file, name, "f4", SHAPE)
            column.resize(frames, 0)
            for first in range(0, filled, 1000):
                count = min(1000, filled - first)
                column[first : first + count] = rng.random((count, *SHAPE), "f4")
    return path


def seconds(work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_mb(work) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=20_000)
    parser.add_argument("--long-frames", type=int, default=1_000_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        frames = options.frames
        result = open_result(write_result(Path(folder, "fields.h5"), frames, frames))
        long_path = write_result(Path(folder, "long.h5"), max(options.long_frames, 3 * frames), 0)
        read_s = seconds(lambda: sum(1 for _ in result.blocks(MAPS, masked=False)))
        print(f"{frames} fields of {SHAPE[0]} by {SHAPE[1]} pixels, with error bars\n")
        print("| job | frames/s | time over plain reading |\n|---|---|---|")
        for name, work in {
            "stats": lambda: survey(result, Request()),
            "stats --frequency-hz": lambda: survey(result, Request(frequency_hz=120)),
            "report": lambda: report_html(result, Request()),
        }.items():
            took_s = seconds(work)
            print(f"| {name} | {frames / took_s:,.0f} | {took_s / read_s:.1f} |")
        long = open_result(long_path)
        for count in frames, 3 * frames:
            megabytes = peak_mb(lambda count=count: survey(long[:count], Request()))
            print(f"\nstats of {count} frames allocates {megabytes:.0f} MB at most")
        times_s = np.linspace(0, long.span_s[1], 11)
        seeks = [seconds(lambda s=s: open_result(long_path).between(s).frame(0)) for s in times_s]
        print(
            f"\nopening {len(long)} frames and seeking to a time: {1e3 * max(seeks):.0f} ms at most"
        )


if __name__ == "__main__":
    main()
