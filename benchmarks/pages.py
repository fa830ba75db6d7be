"""What open pages cost a stream: `python benchmarks/pages.py`, in an editable install.

One service takes the simulator's frames, first with no page and then with five, one of them
stalled. The counters and the latency come from /metrics, and CPU time and memory from the system.
Exits with 1 if the pages cost a frame, or if the service's memory grows.

By default the pages are Chromium's. On a machine with few cores their drawing competes with the
service, as it would not from other desks; `--no-browser` then makes the same requests and draws
nothing. The server gives pages the same updates wherever they are, so that is also what pages on
other machines cost, but for the network card.
"""

import contextlib
import multiprocessing
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from multiprocessing.synchronize import Event
from pathlib import Path
from typing import Annotated

import numpy as np
import page_visitors
import psutil
import typer
from prometheus_client.parser import text_string_to_metric_families
from reporting import print_table

from tasstream import load_instrument
from tests.display.stage import eventually, get
from tests.support import PATIENCE_S, command, free_endpoint, free_port

SETTLE_S = 12.0  # long enough at 1,000 frames/s for a stalled page's backlog to reach its bound
MOST_GROWTH_MB = 2.0  # from the second quarter of a phase to the last
MONITOR = """
[monitor]
inlet_temperature_K = 300
probes.middle = {x_cm = 0, y_cm = 0}
zones.core = {centre_cm = [0, 0], radius_cm = 3}
zones.wall = {x_cm = [3.5, 5]}
alarms.hot = {on = "core.peak_T", above = 2600}
alarms.out = {on = "flame_out", below = 800}
alarms.quiet = {on = "silence", above = 2}
"""


def instrument_file(folder: Path) -> Path:
    """The `paper` preset with a usual set of monitors."""
    rows = [list(row) for row in load_instrument("paper").to_dict()["lines"]["transitions"]]
    text = (
        "[grid]\nshape = [40, 40]\nx_cm = [-5, 5]\ny_cm = [-5, 5]\n"
        "[beams.parallel]\nangles_deg = [0, 45, 90, 135]\nper_view = 40\n"
        f"[lines]\nspecies = 'H2O'\ntransitions = {rows}\n{MONITOR}"
    )
    (folder / "pages.toml").write_text(text)
    return folder / "pages.toml"


@contextlib.contextmanager
def running(line: list[str]) -> Iterator[psutil.Process]:
    with subprocess.Popen(line) as process:
        try:
            yield psutil.Process(process.pid)
        finally:
            process.terminate()


@contextlib.contextmanager
def pages_open(visit: Callable[[str, Event, Event], None], url: str) -> Iterator[None]:
    context = multiprocessing.get_context("spawn")
    ready, done = context.Event(), context.Event()
    visitor = context.Process(target=visit, args=(url, ready, done))
    visitor.start()
    try:
        eventually(lambda: ready.is_set() or not visitor.is_alive())
        if ready.is_set():
            yield
    finally:
        done.set()
        visitor.join(PATIENCE_S)
    if visitor.exitcode != 0:
        raise SystemExit("the pages did not stay live, so the run says nothing")


def read_metrics(port: int) -> dict[str, float]:
    with contextlib.suppress(ConnectionError):
        families = text_string_to_metric_families(get(port, "/metrics")[1])
        return {
            sample.name.removeprefix("tasstream_") + sample.labels.get("le", ""): sample.value
            for family in families
            for sample in family.samples
        }
    return {}


def measure(service: psutil.Process, port: int, seconds: int, settle_s: float) -> dict[str, float]:
    time.sleep(settle_s)
    before, cpu_s, start = read_metrics(port), sum(service.cpu_times()[:2]), time.monotonic()
    memory_mb, pages = [], []
    for _ in range(seconds):
        time.sleep(1)
        memory_mb.append(service.memory_info().rss / 1e6)
        pages.append((after := read_metrics(port))["pages"])
    rise = {key: value - before[key] for key, value in after.items()}
    frames, quarters = rise["received_total"], np.array_split(memory_mb, 4)
    return {
        "pages connected (median)": np.median(pages),
        "frames/s received": frames / (time.monotonic() - start),
        "frames dropped or lost": sum(
            rise.get(f"{key}_total", 0) for key in ("dropped", "lost", "recording_dropped")
        ),
        "fields within 10 ms (%)": 100
        * rise["latency_seconds_bucket0.01"]
        / rise["latency_seconds_count"],
        "service CPU a frame (µs)": 1e6 * (sum(service.cpu_times()[:2]) - cpu_s) / frames,
        "memory (MB)": memory_mb[-1],
        "memory growth (MB)": np.median(quarters[3]) - np.median(quarters[1]),
    }


def main(
    seconds: Annotated[int, typer.Option(min=4, help="The length of each phase.")] = 60,
    rate: Annotated[float, typer.Option(help="Frames a second.")] = 1000,
    browser: Annotated[bool, typer.Option(help="Draw the pages in Chromium.")] = True,
    record: Annotated[bool, typer.Option(help="Record the frames, in both phases.")] = True,
) -> None:
    source, port, settle_s = free_endpoint(), free_port(), min(SETTLE_S, seconds)
    visit = page_visitors.in_chromium if browser else page_visitors.without_drawing
    with contextlib.ExitStack() as stack:
        file = instrument_file(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        ends = ("--source", source, "--publish", free_endpoint(), "--http", f"127.0.0.1:{port}")
        recording = ("--record", file.with_suffix(".h5")) if record else ()
        service = stack.enter_context(running(command("serve", file, *ends, *recording)))
        flags = ("--publish", source, "--rate", rate, "--wait")
        stack.enter_context(running(command("run", file, *flags, package="sim_device")))
        eventually(lambda: read_metrics(port).get("published_total"))
        alone = measure(service, port, seconds, settle_s)
        with pages_open(visit, f"http://127.0.0.1:{port}/"):
            watched = measure(service, port, seconds, settle_s)
    print_table(
        f"{rate:g} frames/s for {seconds} s, pages {'in Chromium' if browser else 'not drawn'}",
        ["measure", "no page", "five pages, one stalled"],
        [[key, f"{round(alone[key], 1):g}", f"{round(watched[key], 1):g}"] for key in alone],
    )
    checks = {
        "the stream held its rate": watched["frames/s received"] > 0.98 * rate,
        "no frame was dropped or lost": watched["frames dropped or lost"] == 0,
        "memory stayed flat": watched["memory growth (MB)"] < MOST_GROWTH_MB,
    }
    print("", *(f"{'ok' if met else 'MISSED'}: {what}" for what, met in checks.items()), sep="\n")
    raise typer.Exit(0 if all(checks.values()) else 1)


if __name__ == "__main__":
    typer.run(main)
