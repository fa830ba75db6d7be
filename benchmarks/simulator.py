"""Does `sim-device run` hold its rate, without drift? A subscriber times every frame.

    python benchmarks/simulator.py [--rate 5000] [--duration-s 20] [--phantoms flat swirl]

Frame n is due n / rate after the start. Lateness is arrival less that time, counted from the
most punctual frame. Drift is the change of the median lateness from the second fifth of the run
to the last; the first fifth is left out of it, since key frames are still being traced there.
The exit status is 1 if a frame is lost, the rate is 0.1% off, or the drift is over 1 ms.
"""

import argparse
import contextlib
import socket
import subprocess
import sys
import time

import numpy as np
import psutil
from reporting import print_table

from sim_device.phantoms import PHANTOMS
from tasstream.transport.sockets import Sockets
from tasstream.transport.subscriber import Subscriber
from tasstream.wire.codec import unpack

HEADER = (
    "phantom",
    "frames/s",
    "frames lost",
    "drift, ms",
    "lateness: median / 99th percentile / most, ms",
    "CPU",
    "holds its rate",
)


def listen(instrument: str, phantom: str, rate: float, count: int) -> tuple[np.ndarray, float]:
    """Each frame's arrival time, NaN if it never came, and the simulator's CPU time."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        endpoint = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    flags = f"--publish {endpoint} --phantom {phantom} --rate {rate} --wait".split()
    arrivals = np.full(count, np.nan)
    with contextlib.ExitStack() as stack:
        line = [sys.executable, "-m", "sim_device", "run", instrument, *flags]
        device = stack.enter_context(psutil.Popen(line, stderr=subprocess.DEVNULL))
        stack.callback(device.terminate)
        sockets = stack.enter_context(Sockets())
        stream = stack.enter_context(contextlib.closing(Subscriber(sockets, endpoint, "")))
        at_start_s = None
        while (parts := stream.receive(30)) and (seq := unpack(parts[0])["seq"]) < count:
            arrivals[seq] = time.perf_counter()
            at_start_s = at_start_s or sum(device.cpu_times()[:2])
        if not parts:
            sys.exit(f"no frames came from: {' '.join(line)}")
        return arrivals, sum(device.cpu_times()[:2]) - at_start_s


def measure(instrument: str, phantom: str, rate: float, duration_s: float) -> tuple[object, ...]:
    arrivals, cpu_s = listen(instrument, phantom, rate, round(rate * duration_s))
    late_ms = 1000 * (arrivals - np.arange(len(arrivals)) / rate)
    late_ms -= np.nanmin(late_ms)
    fifths = [np.nanmedian(part) for part in np.array_split(late_ms, 5)]
    drift_ms, lost = fifths[-1] - fifths[1], int(np.isnan(arrivals).sum())
    held = (len(arrivals) - lost - 1) / (np.nanmax(arrivals) - np.nanmin(arrivals))
    spread = " / ".join(f"{ms:.2f}" for ms in np.nanpercentile(late_ms, [50, 99, 100]))
    holds = not lost and abs(held / rate - 1) < 1e-3 and abs(drift_ms) < 1
    load = f"{cpu_s / duration_s:.0%}"
    return phantom, f"{held:.1f}", lost, f"{drift_ms:+.3f}", spread, load, "yes" if holds else "NO"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--instrument", default="paper")
    parser.add_argument("--rate", type=float, default=5000)
    parser.add_argument("--duration-s", type=float, default=20)
    parser.add_argument("--phantoms", nargs="+", default=list(PHANTOMS), choices=list(PHANTOMS))
    args = parser.parse_args()
    rows = [measure(args.instrument, name, args.rate, args.duration_s) for name in args.phantoms]
    title = f"{args.instrument} at {args.rate:g} frames/s for {args.duration_s:g} s"
    print_table(title, HEADER, rows)
    return 0 if all(row[-1] == "yes" for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
