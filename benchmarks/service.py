"""`tasstream serve` at the paper's size, from outside. Exits with 1 where a target is missed.

rates   start-up, then delivery and latency at rising rates, with missing readings, and in overload
soak    error, time and memory over a million frames
"""

import contextlib
import time

import numpy as np
import psutil
import typer
from flames import Case, errors_percent, plume
from reporting import print_table

from tasstream.wire.codec import decode_field, unpack
from tasstream.wire.messages import Frame
from tests.support import PATIENCE_S, serve

app = typer.Typer(help=__doc__, add_completion=False)
CASE = Case(plume)


class Load:
    """Sends the flame's frames to one service, and reads the answers with little work."""

    def __init__(self, served, frames, truths):
        self.served, self.frames, self.truths = served, frames, truths
        self.process = psutil.Process(served.process.pid)
        self.sent, self.answered = 0, -1
        self._start_counting()

    def _start_counting(self):
        self.latencies, self.errors = [], []
        self._first, self._cpu_s = self.sent, sum(self.process.cpu_times()[:2])

    def send(self):
        frame = self.frames[self.sent % len(self.frames)]
        self.served.sender.send(Frame("load", self.sent, time.time(), frame))
        self.sent += 1

    def read(self, timeout_s=0.0):
        """Take what has come."""
        while parts := self.served.client._subscriber.receive(timeout_s):
            timeout_s, message = 0.0, unpack(parts[0])
            if message["type"] == "field":
                self.latencies.append(time.time() - message["t"])
                self.answered = message["seq"]
                if len(self.latencies) % 101 == 1:
                    truth = self.truths[self.answered % len(self.truths)]
                    self.errors.append(errors_percent(decode_field(message), truth))

    def at_rate(self, rate, seconds):
        start = time.monotonic()
        while (elapsed := time.monotonic() - start) < seconds:
            for _ in range(min(50, int(elapsed * rate) - (self.sent - self._first))):
                self.send()
            self.read()
            time.sleep(1e-4)
        return self.finish()

    def in_step(self, count):
        """As fast as they are answered."""
        for _ in range(count):
            self.send()
            while self.sent - self.answered > 40:
                self.read(PATIENCE_S)
        return self.finish()

    def finish(self):
        while self.answered < self.sent - 1:  # the newest frame is never shed
            self.read(PATIENCE_S)
        cpu_s = sum(self.process.cpu_times()[:2]) - self._cpu_s
        figures = {
            "frames": self.sent - self._first,
            "answered, %": 100 * len(self.latencies) / (self.sent - self._first),
            "p50, ms": 1000 * np.median(self.latencies),
            "p99, ms": 1000 * np.percentile(self.latencies, 99),
            "T, %": np.mean(self.errors, axis=0)[0],
            "X, %": np.mean(self.errors, axis=0)[1],
            "CPU, µs": 1e6 * cpu_s / len(self.latencies),
            "MB": self.process.memory_info().rss / 1e6,
        }
        self._start_counting()
        return figures


@contextlib.contextmanager
def loaded():
    frames, truths = CASE.stream(CASE.instrument(), period=60, cycles=20)
    with serve("paper"):  # fills the kernel cache
        pass
    start = time.monotonic()
    with serve("paper") as served:
        load = Load(served, np.array(frames, "f4"), truths)
        load.ready_s = time.monotonic() - start
        load.in_step(100)
        yield load


COLUMNS = {
    "frames": "{frames:,}",
    "answered, %": "{answered, %:.1f}",
    "median latency, ms": "{p50, ms:.1f}",
    "99th percentile, ms": "{p99, ms:.1f}",
    "error, % T / X": "{T, %:.1f} / {X, %:.1f}",
    "CPU a frame, µs": "{CPU, µs:.0f}",
    "memory, MB": "{MB:.0f}",
}


def report(title, first_column, rows, checks):
    cells = [[name, *(c.format_map(row) for c in COLUMNS.values())] for name, row in rows.items()]
    print_table(title, [first_column, *COLUMNS], cells)
    print("", *(f"{'ok' if met else 'MISSED'}: {what}" for what, met in checks.items()), sep="\n")
    raise typer.Exit(0 if all(checks.values()) else 1)


@app.command()
def rates(seconds: float = 10):
    with loaded() as load:
        rows = {f"{rate:,}": load.at_rate(rate, seconds) for rate in range(1000, 5001, 1000)}
        clean = load.frames
        load.frames = np.where(np.random.default_rng(0).random(clean.shape) < 0.1, np.nan, clean)
        rows["1,000, with a tenth of the readings missing"] = holed = load.at_rate(1000, seconds)
        load.frames = clean
        overload = int(
            3 * max(row["frames"] * row["answered, %"] for row in rows.values()) / 100 / seconds
        )
        rows[f"{overload:,}, three times the capacity"] = first = load.at_rate(overload, seconds)
        rows["the same, for three times as long"] = again = load.at_rate(overload, 3 * seconds)
        status = load.served.wait_for("status", lambda status: not status["queued"])
    usual = rows["1,000"]
    checks = {
        f"ready within 3 s ({load.ready_s:.1f} s)": load.ready_s < 3,
        "1000/s: 99.9% answered, p99 under 5 ms": usual["answered, %"] >= 99.9
        and usual["p99, ms"] < 5,
        "NaN: the rate holds": holed["answered, %"] >= 99.9,
        "NaN: error within 1.5 times": all(holed[k] < 1.5 * usual[k] for k in ("T, %", "X, %")),
        "overload: p99 under 200 ms": again["p99, ms"] < 200,
        "overload: memory flat": again["MB"] < first["MB"] + 5,
        "every frame is counted": status["published"] + status["dropped"] + status["lost"]
        == load.sent,
    }
    report("A free-running stream", "frames a second", rows, checks)


@app.command()
def soak(frames: int = 1_000_000):
    with loaded() as load:
        rows = {"start": (first := load.in_step(20_000))}
        for which in ("first", "second", "third", "fourth"):
            rows[f"{which} quarter"] = load.in_step(frames // 4)
        rows["end"] = last = load.in_step(20_000)
    checks = {
        "error as at first": all(last[k] < 1.1 * first[k] for k in ("T, %", "X, %")),
        "time as at first": last["CPU, µs"] < 1.2 * first["CPU, µs"],
        "memory under 400 MB": last["MB"] < 400,
        "memory flat": last["MB"] < list(rows.values())[1]["MB"] + 2,
    }
    report("One run, as fast as it is answered", "part of the run", rows, checks)


if __name__ == "__main__":
    app()
