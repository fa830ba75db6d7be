"""How many frames a second the service answers, and how late. Run nothing beside it.

compare  this tree beside a checkout of an earlier release, and beside the variants in
         capacity_variants.py; they take turns, in one run
latency  the same services, at steady rates
faults   1,000 frames/s of the paper's size, through faults that change in every frame
average  --average with a recording, at 20,000 frames/s of the two-line preset

Exits with 1 where a target is missed. POSIX only.
"""

import contextlib
import os
import struct
import subprocess
import sys
import tempfile
import time
from collections import deque
from pathlib import Path
from typing import Annotated

import msgpack
import numpy as np
import psutil
import typer
import zmq
from flames import Case, plume
from reporting import print_table

from tasstream import load_instrument
from tasstream.storage.stored import Stored
from tasstream.wire.codec import pack_array
from tests.support import PATIENCE_S, free_endpoint

app = typer.Typer(help=__doc__, add_completion=False)
HERE = Path(__file__).resolve().parent
IN_FLIGHT = 64  # frames, while capacity is measured: enough to keep every thread busy
TIME_KEY = msgpack.packb("t") + b"\xcb"  # and a float64 follows

Released = Annotated[Path, typer.Argument(help="A checkout of commit 8c83813.", exists=True)]
Seconds = Annotated[float, typer.Option(help="Of each measurement in each round.")]


class Load:
    """An instrument and a display for one service, which take as little of its cores as can be."""

    def __init__(self, stack, frames, program, *flags, tree=HERE.parent):
        context = stack.enter_context(zmq.Context())
        self.out, self.back = (stack.enter_context(context.socket(k)) for k in (zmq.XPUB, zmq.SUB))
        self.out.linger = self.back.linger = 0
        self.out.sndhwm = self.back.rcvhwm = 20_000
        self.out.bind(source := free_endpoint())
        self.back.subscribe(b"")
        self.back.connect(publish := free_endpoint())
        line = [sys.executable, *program, f"--source={source}", f"--publish={publish}", *flags]
        environment = os.environ | {"PYTHONPATH": str(tree)}
        self.child = stack.enter_context(
            subprocess.Popen([*map(str, line), "--http=off"], cwd=tree, env=environment)
        )
        stack.callback(self.child.terminate)
        for socket in self.back, self.out:
            while not socket.poll(100):
                if self.child.poll() is not None:
                    raise SystemExit(f"the service in {tree} did not start")
        self.openings = [opening_of(frame) for frame in frames]
        self.sent, self.sent_t, self.answered_t, self.latencies = 0, 0.0, 0.0, []
        self.status = {}

    def send(self):
        self.sent_t = max(time.time(), np.nextafter(self.sent_t, np.inf))
        opening = self.openings[self.sent % len(self.openings)]
        self.out.send(
            opening + struct.pack(">4sBQ3sd", b"\xa3seq", 0xCF, self.sent, TIME_KEY, self.sent_t)
        )
        self.sent += 1

    def read(self, wait_s=0.0):
        """Take what has come, and unpack no field: its `t` is near its start."""
        if wait_s and not self.back.poll(1000 * wait_s):
            raise SystemExit("the service does not answer")
        while self.back.get(zmq.EVENTS) & zmq.POLLIN:
            message = self.back.recv(copy=False).buffer
            if b"\xa5field" in (head := bytes(message[:64])):
                (self.answered_t,) = struct.unpack_from(">d", head, head.index(TIME_KEY) + 3)
                self.latencies.append(time.time() - self.answered_t)
            else:
                self.status = msgpack.unpackb(message)

    def capacity(self, seconds):
        """Fields a second, and the service's CPU seconds for each."""
        self.latencies, in_flight, cpu_s, start = [], deque(), self.cpu_s(), time.monotonic()
        while (elapsed := time.monotonic() - start) < seconds:
            while in_flight and in_flight[0] <= self.answered_t:  # answered, or shed
                in_flight.popleft()
            while len(in_flight) < IN_FLIGHT:
                self.send()
                in_flight.append(self.sent_t)
            time.sleep(0.002)
            self.read()
        rate = len(self.latencies) / elapsed
        self.finish()
        return rate, (self.cpu_s() - cpu_s) / len(self.latencies)

    def at_rate(self, rate, seconds):
        """The latencies of the fields, and how many frames were sent."""
        self.latencies, first, start = [], self.sent, time.monotonic()
        count = round(rate * seconds)
        while (done := self.sent - first) < count:
            due = min(count, 1 + int((time.monotonic() - start) * rate))
            for _ in range(min(50, due - done)):
                self.send()
            self.read()
            time.sleep(1e-4)
        self.achieved = count / (time.monotonic() - start)
        self.finish()
        return self.latencies, count

    def finish(self):
        while self.answered_t < self.sent_t:  # the newest frame is never shed
            self.read(PATIENCE_S)

    def cpu_s(self):
        process = psutil.Process(self.child.pid)
        return sum(sum(one.cpu_times()[:2]) for one in (process, *process.children()))


def opening_of(frame, run="load", stated=False):
    """A packed frame, whose `seq` and `t` are yet to follow."""
    message = {"type": "frame", "v": 1, "run": run, "absorbance": pack_array(frame)}
    if stated:
        message |= {"absorbance_sd": pack_array(0.02 * np.abs(frame)), "pressure_atm": 1.0}
    packed = msgpack.packb(message)
    return bytes([packed[0] + 2]) + packed[1:]  # a short map's first byte counts its keys


def flame_frames(preset, repeats=1):
    """The flame moves on after every `repeats` frames, and each frame has its own noise."""
    frames = Case(plume).stream(load_instrument(preset), period=60, cycles=max(5, repeats))[0]
    if repeats == 1:
        return frames
    return [frames[step + 60 * k] for step in range(60) for k in range(repeats)]


def stolen_s():
    """For how long the host of a virtual machine has kept its cores waiting."""
    return getattr(psutil.cpu_times(), "steal", 0.0)


def conclude(checks):
    print("", *(f"{'ok' if met else 'MISSED'}: {what}" for what, met in checks.items()), sep="\n")
    raise typer.Exit(0 if all(checks.values()) else 1)


def services(stack, released):
    """By name, each past its cold start."""
    frames, variant = flame_frames("paper"), HERE / "capacity_variants.py"
    serve = "-m", "tasstream", "serve", "paper"
    loads = {
        "released": Load(stack, frames, serve, tree=released.resolve()),
        "this tree": Load(stack, frames, serve),
        "thread only": Load(stack, frames, (variant, "thread", "serve", "paper")),
        "solver process": Load(stack, frames, (variant, "process", "serve", "paper")),
        "solves nothing": Load(stack, frames, (variant, "nothing", "serve", "paper")),
    }
    for load in loads.values():
        for _ in range(200):
            load.send()
            load.finish()
    return loads


@app.command()
def compare(released: Released, seconds: Seconds = 1.0, rounds: int = 2):
    with contextlib.ExitStack() as stack:
        loads = services(stack, released)
        capacities = {name: [] for name in loads}
        for _ in range(rounds):
            for name, load in loads.items():
                load.capacity(seconds / 4)  # after a rest, its memory is cold
                capacities[name].append(load.capacity(seconds))
    usual = {name: np.median(runs, axis=0) for name, runs in capacities.items()}
    ratios = {name: usual[name][0] / usual["released"][0] for name in usual}
    print_table(
        f"Capacity, with {IN_FLIGHT} frames under way",
        ["service", "frames/s", "times the released", "CPU a frame, µs"],
        [[n, f"{fps:.0f}", f"{ratios[n]:.2f}", f"{1e6 * s:.0f}"] for n, (fps, s) in usual.items()],
    )
    conclude({"capacity is 1.5 times the released": ratios["this tree"] >= 1.5})


@app.command()
def latency(
    released: Released,
    seconds: Seconds = 1.0,
    rounds: int = 10,
    rate: Annotated[list[int] | None, typer.Option(help="Frames/s; repeat it.")] = None,
):
    with contextlib.ExitStack() as stack:
        loads = services(stack, released)
        paced = {(fps, name): [] for fps in rate or [1000, 2000] for name in loads}
        for _ in range(rounds):
            for (fps, name), runs in paced.items():
                before_s = stolen_s()
                runs.append((*loads[name].at_rate(fps, seconds), stolen_s() - before_s))
    rows = []
    for (fps, name), runs in paced.items():
        latencies, counts, stolen = zip(*runs, strict=True)
        late_ms, p99s_ms = (
            1000 * np.concatenate(latencies),
            [1000 * np.percentile(one, 99) for one in latencies],
        )
        figures = (
            100 * len(late_ms) / sum(counts),
            np.median(late_ms),
            np.median(p99s_ms),
            max(p99s_ms),
        )
        stolen_percent = 100 * np.mean(stolen) / seconds / psutil.cpu_count()
        rows.append([fps, name, *(f"{v:.1f}" for v in (*figures, stolen_percent))])
    header = ["frames/s", "service", "answered, %", "p50, ms", "p99 of the median round, ms"]
    header += ["of the worst", "stolen, %"]
    print_table("Latency, from a frame's sending to its field's arrival", header, rows)


def changing_faults(rng):
    """Each turns the k-th sound frame into a faulty one."""

    def without(frame, shape, share):
        return np.where(rng.random(shape) < share, np.nan, frame)

    return {
        "none": lambda frame, k: frame,
        "half of the readings missing": lambda frame, k: without(frame, frame.shape, 0.5),
        "30% of the beams dead": lambda frame, k: without(frame, frame.shape[1], 0.3),
        "30% of the features missing": lambda frame, k: without(frame, (len(frame), 1), 0.3),
        "5% of the beams three times too high": lambda frame, k: (
            frame * np.where(rng.random(frame.shape[1]) < 0.05, 3, 1)
        ),
        "beams shuffled": lambda frame, k: rng.permutation(frame, axis=1),
        "features reversed in ten frames of twenty": lambda frame, k: (
            frame[::-1] if k % 20 < 10 else frame
        ),
        "every other frame three times too high": lambda frame, k: frame * (1 + 2 * (k % 2)),
        "bytes swapped": lambda frame, k: frame.astype("f4").byteswap(),
    }


@app.command()
def faults(rate: int = 1000, seconds: float = 3):
    frames, rows = flame_frames("paper"), []
    streams = {
        name: [opening_of(fault(frame, k)) for k, frame in enumerate(frames)]
        for name, fault in changing_faults(np.random.default_rng(0)).items()
    }
    streams["a new run in every frame"] = [opening_of(f, str(k)) for k, f in enumerate(frames)]
    with contextlib.ExitStack() as stack:
        load = Load(stack, frames, ("-m", "tasstream", "serve", "paper"))
        for name, openings in streams.items():
            load.openings = streams["none"]
            load.at_rate(rate, 0.5)
            load.openings, cpu_s = openings, load.cpu_s()
            latencies, count = load.at_rate(rate, seconds)
            late_ms = 1000 * np.percentile(latencies, [50, 99])
            cpu_us = 1e6 * (load.cpu_s() - cpu_s) / count
            rows.append([name, 100 * len(latencies) / count, *late_ms, cpu_us])
    print_table(
        f"{rate} frames/s through faults",
        ["fault, drawn anew in each frame", "answered, %", "p50, ms", "p99, ms", "CPU a frame, µs"],
        [[name, *(f"{v:.1f}" for v in values), f"{cpu:.0f}"] for name, *values, cpu in rows],
    )
    conclude({f"99.9% are answered: {name}": answered >= 99.9 for name, answered, *_ in rows})


@app.command()
def average(
    frames: int = 20,
    rate: int = 20_000,
    seconds: float = 10,
    steady: bool = True,
    stated: Annotated[bool, typer.Option(help="Send absorbance_sd and pressure_atm too.")] = False,
):
    """With --no-steady the flame goes through a third of its cycle from one field to the next."""
    with contextlib.ExitStack() as stack:
        file = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "fire.h5"
        flags = f"--average={frames}", f"--record={file}"
        readings = flame_frames("two-line", frames if steady else 1)
        load = Load(stack, readings, ("-m", "tasstream", "serve", "two-line"), *flags)
        load.openings = [opening_of(frame, stated=stated) for frame in readings]
        load.at_rate(1000, 10 * frames / 1000)  # past the cold start
        cpu_s = load.cpu_s()
        latencies, count = load.at_rate(rate, seconds)
        cpu_s = load.cpu_s() - cpu_s
        memory_mb = psutil.Process(load.child.pid).memory_info().rss / 1e6
        while (
            load.status.get("received", 0) + load.status.get("lost", 0) < load.sent
            or load.status["queued"]
        ):
            load.read(PATIENCE_S)
        load.child.terminate()
        load.child.wait()
        recorded = len(Stored(file))
    figures = {
        "frames/s sent": load.achieved,
        "frames": load.sent,
        "published": load.status["published"],
        "recorded": recorded,
        "p99, ms": 1000 * np.percentile(latencies, 99),
        "CPU a frame, µs": 1e6 * cpu_s / count,
        "MB": memory_mb,
    }
    print_table(
        f"--average {frames}", list(figures), [[f"{round(v, 1):.7g}" for v in figures.values()]]
    )
    conclude(
        {
            "the rate was held": load.achieved > 0.99 * rate,
            "every frame is answered": load.status["published"] == load.sent,
            "every frame is recorded": recorded == load.sent,
        }
    )


if __name__ == "__main__":
    app()
