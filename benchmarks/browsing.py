"""What the length of a result costs `tasstream view`: `python benchmarks/browsing.py`.

Writes a short and a long result to a temporary folder, and times what the page asks of each.
The grid is small, so that a million frames take 0.7 GB; a seek's cost beyond that is one field's
bytes. Exits with 1 if a seek in the long file takes twice that in the short one.
"""

import asyncio
import contextlib
import tempfile
import time
from pathlib import Path
from typing import Annotated

import aiohttp
import h5py
import numpy as np
import typer
from reporting import print_table

from tasstream import load_instrument
from tasstream.display.browsing.routes import FileRoutes
from tasstream.display.browsing.stored import StoredFields
from tasstream.display.listening import serve_routes
from tasstream.storage import hdf5, result
from tasstream.storage.stored import Stored

SHAPE, RATE_HZ, SHORT, SEEKS, BLOCK = (8, 8), 1000, 1000, 200, 20_000


def write_result(path: Path, frames: int) -> Path:
    grid = {"shape": SHAPE, "x_cm": [-5, 5], "y_cm": [-5, 5]}
    result.create_result(path, load_instrument("two-line").replace(grid=grid), {}, overwrite=False)
    noise = np.random.default_rng(0).normal(1, 0.02, (BLOCK, *SHAPE)).astype("f4")
    with h5py.File(path, "r+") as file:
        for start in range(0, frames, BLOCK):
            seq = np.arange(start, min(frames, start + BLOCK))
            some = noise[: len(seq)]
            rows = {"t": 1.8e9 + seq / RATE_HZ, "seq": seq, "supported": np.ones_like(some, "u1")}
            rows |= {"temperature": 1500 * some, "mole_fraction": 0.1 * some}
            rows |= {name: hdf5.texts(["good"] * len(seq)) for name in ("run", "quality")}
            hdf5.append(file, rows)
        for column in file.values():
            if getattr(column, "maxshape", [0])[0] is None:
                column.resize(frames, axis=0)
        result.finish(file)
    return path


async def measure(path: Path) -> dict[str, float]:
    began = time.perf_counter()
    fields = StoredFields(Stored(path))
    figures = {"opening (s)": time.perf_counter() - began}
    whole = {"from_s": 0, "to_s": fields.timeline.duration_s}
    async with contextlib.AsyncExitStack() as stack:
        url = await stack.enter_async_context(serve_routes(FileRoutes(fields).table(), ":0"))
        session = await stack.enter_async_context(aiohttp.ClientSession(url, raise_for_status=True))

        async def timed_ms(route: str, **query: float) -> float:
            began = time.perf_counter()
            await (await session.get(f"/api/{route}", params=query)).read()
            return 1000 * (time.perf_counter() - began)

        moments = np.random.default_rng(0).uniform(*whole.values(), SEEKS).tolist()
        seeks_ms = [await timed_ms("field", at_s=at_s) for at_s in moments]
        figures["a seek, median (ms)"], figures["a seek, p99 (ms)"] = np.percentile(
            seeks_ms, [50, 99]
        )
        figures["the timeline (ms)"] = await timed_ms("timeline", **whole)
        began, arrivals_s = time.perf_counter(), []
        async with session.ws_connect("/api/survey", params=whole | {"pixels": "27"}) as socket:
            async for message in socket:
                if message.type is aiohttp.WSMsgType.BINARY:
                    arrivals_s.append(time.perf_counter() - began)
                    if b'"step":1,' in message.data[:50]:
                        break
    return figures | {
        "first mean and trend (s)": arrivals_s[0],
        "of every frame (s)": arrivals_s[-1],
    }


def main(frames: Annotated[int, typer.Option(min=SHORT, help="Of the long file.")] = 10**6) -> None:
    with tempfile.TemporaryDirectory() as folder:
        short, long = (
            asyncio.run(measure(write_result(Path(folder, name), count)))
            for name, count in (("short.h5", SHORT), ("long.h5", frames))
        )
    print_table(
        f"Browsing results of {SHAPE[0]} × {SHAPE[1]} pixels",
        ["measure", f"{SHORT:,} frames", f"{frames:,} frames"],
        [[key, f"{short[key]:.3g}", f"{long[key]:.3g}"] for key in short],
    )
    raise typer.Exit(int(long["a seek, median (ms)"] > 2 * short["a seek, median (ms)"]))


if __name__ == "__main__":
    typer.run(main)
