"""What recording costs, what a kill loses, and how reconstruct scales and joins its chunks.

cost     frames that the service answers at a fixed rate, with and without --record
kills    seconds of frames that kill -9 takes from a recording
memory   peak memory of reconstruct, info and export for short and long files
workers  time of reconstruct with and without Dask
seams    fields from a warm-up of each length, against one solver that took every frame
"""

import argparse
import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import time
from itertools import cycle, islice, product
from pathlib import Path

import h5py
import numpy as np
import psutil
from reporting import percent, print_table
from threadpoolctl import threadpool_limits

from sim_device.optics import Optics, add_noise, relative_error
from sim_device.phantoms import PHANTOMS
from sim_device.scenario import Scenario
from sim_device.simulator import Simulator
from tasstream.batch.cluster import OVERLAP_FRAMES
from tasstream.batch.engines import solve_frame
from tasstream.config.instrument_file import load_instrument
from tasstream.config.presets import water_lines
from tasstream.solvers.reconstructor import Reconstructor
from tasstream.storage.recording import RecordingWriter
from tasstream.storage.stored import Stored
from tasstream.transport.client import Client
from tasstream.transport.sender import Sender
from tasstream.wire.messages import Field, Frame

PATIENCE_S = 120
OVERLAPS = sorted({0, 50, 100, 200, 800, OVERLAP_FRAMES})
SEAM_STREAMS = [
    *product(["paper"], ["flat", "swirl", "turbulent", "ignition"], [None]),
    *product(["two-line", "fan"], ["flat", "swirl"], [None]),
    *product(["paper"], ["swirl"], ["wrong beams"]),
]
WORKERS_LENGTHS = {"two-line": 20, "paper": 10, "largest": 0.12}  # times --frames
AFTER_SEAM = 50  # frames compared


def stream(instrument, phantom, count, noise=0.02, period=800):
    """Noisy frames of a flame filmed at 100 a second; after `period` it repeats with new noise."""
    optics, rng = Optics(instrument), np.random.default_rng(0)
    flame = PHANTOMS[phantom]
    clean = (optics.absorbance(optics.sample(flame, index / 100)) for index in range(period))
    for seq, readings in enumerate(islice(cycle(clean), count)):
        yield Frame(phantom, seq, seq / 100, add_noise(readings, rng, noise).astype("f4"))


def make_recording(path, count, instrument=None):
    instrument = instrument or load_instrument("paper")
    frames = stream(instrument, "swirl", count, period=400 if instrument.grid.size < 10**4 else 4)
    with contextlib.closing(RecordingWriter(path, instrument)) as writer:
        writer.start()
        while block := list(islice(frames, 500)):
            writer.write(block)
    return path


@contextlib.contextmanager
def started(*args):
    line = [sys.executable, "-m", "tasstream", *map(str, args)]
    with psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.terminate()


def run(*args):
    """A command's seconds and peak memory in MB."""
    began, peak = time.monotonic(), 0
    with started(*args) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
    if process.returncode:
        sys.exit(f"failed: tasstream {' '.join(map(str, args))}")
    return time.monotonic() - began, peak / 1e6


def free_endpoint():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def next_status(client):
    while isinstance(message := client.receive(PATIENCE_S), Field) or message["type"] != "status":
        pass
    return message


def serve_once(source, rate, *flags):
    """The service's last status, and its CPU seconds while the frames came."""
    frames, fields = free_endpoint(), free_endpoint()
    ends = "--source", frames, "--publish", fields, "--http", "off"
    with Client(fields) as client, started("serve", "paper", *ends, *flags) as service:
        next_status(client)
        before_s = sum(service.cpu_times()[:2])
        with started("replay", source, "--publish", frames, "--rate", rate) as replay:
            while replay.poll() is None:
                next_status(client)
        next_status(client)
        return next_status(client), sum(service.cpu_times()[:2]) - before_s


def cost(folder, options):
    count = round(options.rate * options.seconds)
    source, output = make_recording(folder / "source.h5", count), folder / "live.h5"
    rows = []
    for _, record in product(range(options.repeats), (False, True)):
        flags = ("--record", output, "--overwrite") if record else ()
        status, cpu_s = serve_once(source, options.rate, *flags)
        counts = [status[name] for name in ("received", "published", "dropped", "lost")]
        recorded = len(Stored(output)) if record else "none"
        rows.append([recorded, *counts, f"{1000 * cpu_s / count:.3f}"])
    header = ["frames recorded", "received", "published", "shed", "lost", "service CPU, ms a frame"]
    print_table(f"{count} frames at {options.rate:g} a second, preset paper", header, rows)


def kill_once(path, frames, rate, after_s, flags):
    """The age of the oldest frame that the kill took, and whether h5py alone reads the files."""
    with (
        Sender("tcp://127.0.0.1:*") as sender,
        started("record", sender.endpoint, path, *flags) as recorder,
    ):
        if not sender.wait_for_subscriber(PATIENCE_S):
            sys.exit("the recorder did not start")
        began, sent_at = time.monotonic(), []
        for frame in frames[: round(after_s * rate)]:
            time.sleep(max(0, began + frame.seq / rate - time.monotonic()))
            sender.send(frame)
            sent_at.append(time.monotonic())
        recorder.kill()
    stored = Stored(path)
    for found, frame in zip(stored.frames(range(len(stored))), frames, strict=False):
        if found.seq != frame.seq or not np.array_equal(found.absorbance, frame.absorbance):
            sys.exit(f"frame {frame.seq} is wrong after a kill at {after_s:.3f} s")
    lost_s = sent_at[-1] - sent_at[min(len(stored), len(sent_at) - 1)]
    try:
        plain = 0
        for part in stored.files:
            with h5py.File(part) as file:
                plain += len(file["absorbance"][:])
    except (OSError, KeyError):
        plain = None
    for part in stored.files:
        part.unlink()
    return lost_s, plain == len(stored)


def kills(folder, options):
    frames = list(stream(load_instrument("paper"), "swirl", round(3 * options.rate)))
    rng, rows = np.random.default_rng(0), []
    for label, flags in ("one file", ()), ("rotating at 2 MB", ("--rotate-mb", 2)):
        lost_s, plain = np.transpose(
            [
                kill_once(folder / "killed.h5", frames, options.rate, after_s, flags)
                for after_s in rng.uniform(0.5, 3, options.kills)
            ]
        )
        losses = f"{np.median(lost_s):.2f}", f"{lost_s.max():.2f}"
        rows.append([label, options.kills, *losses, int(plain.sum())])
    header = ["recording", "kills", "median loss, s", "worst loss, s", "whole in plain h5py"]
    print_table(f"kill -9 at random moments, {options.rate:g} frames a second", header, rows)


def memory(folder, options):
    rows, result = [], folder / "result.h5"
    run("reconstruct", make_recording(folder / "first.h5", 2), "-o", result)  # compiles kernels
    for count in options.frames // 10, options.frames, 10 * options.frames:
        source = make_recording(folder / f"{count}.h5", count)
        commands = [
            ("reconstruct", source, "-o", result, "--overwrite"),
            ("info", result),
            ("export", result, "-o", folder / "result.csv", "--overwrite"),
        ]
        peaks = [f"{run(*command)[1]:.0f}" for command in commands]
        rows.append([count, f"{(source.stat().st_size + result.stat().st_size) / 1e6:.0f}", *peaks])
    header = ["frames", "recording and result, MB", "reconstruct", "info", "export to CSV"]
    print_table("Peak resident memory in MB, preset paper", header, rows)


def largest_instrument():
    water = water_lines()["transitions"]
    rows = [[f"{n}", water[n % len(water)][1] + n, *water[n % len(water)][2:]] for n in range(32)]
    return load_instrument("paper").replace(
        grid={"shape": [256, 256], "x_cm": [-5, 5], "y_cm": [-5, 5]},
        beams={"parallel": {"angles_deg": [22.5 * n for n in range(8)], "per_view": 256}},
        lines={"species": "H2O", "transitions": rows},
    )


def workers(folder, options):
    rows = []
    for layout in options.layouts:
        instrument = largest_instrument() if layout == "largest" else load_instrument(layout)
        count = round(WORKERS_LENGTHS[layout] * options.frames)
        source = make_recording(folder / f"{layout}.h5", count, instrument)
        job = "reconstruct", source, "-o", folder / "spread.h5", "--overwrite"
        run(*job, "--stop-s", 0.05)  # compiles kernels
        (alone_s, alone_cpu_s), (spread_s, spread_cpu_s) = timed(*job), timed(*job, "--workers", 2)
        rates = [f"{count / seconds:,.0f}" for seconds in (alone_s, spread_s)]
        ratios = f"{alone_s / spread_s:.2f}", f"{spread_cpu_s / alone_cpu_s:.2f}"
        rows.append([layout, f"{count:,}", *rates, *ratios])
    header = ["layout", "frames", "frames/s, one core", "frames/s, two workers", "speed-up"]
    print_table("reconstruct with and without Dask", [*header, "CPU time over one core's"], rows)


def timed(*args):
    """A command's seconds on the clock, and of CPU with its children."""
    before = os.times()
    seconds, _ = run(*args)
    after = os.times()
    return seconds, sum(after[2:4]) - sum(before[2:4])


def seam_differences(preset, phantom, fault, seams):
    """[overlaps, seams, T and X]: the largest relative difference in the frames after a seam."""
    instrument = load_instrument(preset)
    starts = [1500 + 130 * number for number in range(seams)]
    scenario = Scenario.parse({"phantom": phantom, "flaws": "typical"}, "")
    playing = Simulator(instrument, scenario)
    ticks = (playing.tick() for _ in range(starts[-1] + AFTER_SEAM))
    frames = [Frame(phantom, tick.seq, tick.t, tick.absorbance) for tick in ticks]
    for frame in frames[100:] if fault else ():  # one beam sticks, and one reads three times over
        frame.absorbance[:, 20] = frames[99].absorbance[:, 20]
        frame.absorbance[:, 98] *= 3

    def solve(first, stop):
        reconstructor = Reconstructor(instrument)
        fields = (solve_frame(reconstructor, frame) for frame in frames[first:stop])
        return [(field.temperature, field.mole_fraction) for field in fields]

    def after(start, overlap):
        chunk = solve(start - overlap, start + AFTER_SEAM)[overlap:]
        pairs = zip(chunk, single[start:], strict=False)
        return np.max([list(map(relative_error, *pair)) for pair in pairs], axis=0)

    single = solve(0, None)
    return np.array([[after(start, overlap) for start in starts] for overlap in OVERLAPS])


def seams(_, options):
    with threadpool_limits(1):
        worst = [seam_differences(*case, options.seams).max(axis=1) for case in SEAM_STREAMS]
    rows = [
        [", ".join(filter(None, case)), *(percent(pair, 2) for pair in pairs)]
        for case, pairs in zip(SEAM_STREAMS, worst, strict=True)
    ]
    title = f"Difference from one solver, % in T / X, worst of {options.seams} seams, by overlap"
    print_table(title, ["layout, flame", *(f"overlap {count}" for count in OVERLAPS)], rows)


def main():
    parts = {part.__name__: part for part in (cost, kills, memory, workers, seams)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", nargs="+", choices=parts)
    parser.add_argument("--rate", type=float, default=1000, help="cost, kills: frames a second")
    parser.add_argument("--seconds", type=float, default=15, help="cost: length of a run")
    parser.add_argument("--repeats", type=int, default=3, help="cost: pairs of runs")
    parser.add_argument("--kills", type=int, default=20, help="kills: for each kind of recording")
    parser.add_argument("--frames", type=int, default=10_000, help="memory, workers: the scale")
    layouts = list(WORKERS_LENGTHS)
    parser.add_argument("--layouts", nargs="+", choices=layouts, default=layouts, help="workers")
    parser.add_argument("--seams", type=int, default=4, help="seams: for each stream")
    parser.add_argument("--folder", type=Path, help="a folder on the disk to test")
    options = parser.parse_args()
    for name in options.part:
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            parts[name](Path(folder), options)


if __name__ == "__main__":
    main()
