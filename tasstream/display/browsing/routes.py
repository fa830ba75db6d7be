"""What each HTTP path answers for a file. Reading is done off the event loop."""

from __future__ import annotations

import asyncio
import contextlib
import importlib.util
import logging
import math
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import numpy as np
from aiohttp import web
from pydantic import BaseModel, BeforeValidator, Field, FiniteFloat, ValidationError

from tasstream.analysis.gathering import Statistics
from tasstream.analysis.spectra import MOST_MISSING_FOR_PEAK
from tasstream.display.assets import POLICY, page_routes
from tasstream.display.board import beams_as_pixels
from tasstream.display.browsing.stored import StoredFields
from tasstream.display.browsing.survey import pack_survey, survey
from tasstream.display.encoding import describe, dump, pack_for_page
from tasstream.display.feed import MAX_PROBES
from tasstream.display.kernels import overall
from tasstream.errors import UserError
from tasstream.pipeline.layout import describe_layout

if TYPE_CHECKING:
    from tasstream.display.browsing.recorded import RecordedFields

log = logging.getLogger(__name__)

_POLICY = f"{POLICY}; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:"  # for Plotly
_PREVIEW_FRAMES = 400
_PREVIEW_PIXELS = 2e7  # a range with more in all takes over a second, and is sampled first
_KEPT_STATISTICS = 8
_SURVEYS_AT_ONCE = 2
_PROGRESS_S = 0.25


class _Seek(BaseModel):
    row: int | None = None
    at_s: FiniteFloat = 0
    from_s: FiniteFloat = 0  # a seek by time finds no frame before this
    step: int = 0  # frames on from the one that is found


class _Range(BaseModel):
    from_s: FiniteFloat = Field(ge=0)
    to_s: FiniteFloat = Field(ge=0)
    bins: int = Field(500, ge=1, le=4000)
    pixels: Annotated[
        list[Annotated[int, Field(ge=0, lt=2**31)]],
        BeforeValidator(lambda text: text.split(",") if text else []),
    ] = Field([], max_length=MAX_PROBES)


Query = TypeVar("Query", bound=BaseModel)


class FileRoutes:
    def __init__(self, fields: StoredFields | RecordedFields) -> None:
        self._fields, self._timeline = fields, fields.timeline
        self._mapless = not fields.has_maps
        self._statistics: dict[tuple[Path, range], Statistics] = {}
        self._surveyors = ThreadPoolExecutor(_SURVEYS_AT_ONCE, "survey")

    def table(self) -> list[web.RouteDef]:
        return [
            *page_routes("file/index.html", policy=_POLICY),
            web.get("/plotly.js", _plotly),
            web.get("/healthz", _health),
            web.get("/api/file", self._file),
            web.get("/api/timeline", self._marks),
            web.get("/api/field", self._field),
            web.get("/api/survey", self._survey),
        ]

    async def _file(self, _: web.Request) -> web.Response:
        series, instrument, grid = self._fields.series, self._fields.instrument, self._fields.grid
        layout: dict[str, Any] = {"x_cm": grid.x_cm, "y_cm": grid.y_cm}
        layout |= describe_layout(instrument) if instrument else {}
        if layout.get("kind") == "line-of-sight" and not self._mapless:
            layout["kind"] = "tomographic"  # release 0.1 made maps of any rig
        return _json({
            "file": series.path.name.encode(errors="replace").decode(),
            "name": instrument and instrument.name,
            "frames": len(self._timeline),
            "duration_s": self._timeline.duration_s,
            "step_s": self._timeline.step_s,
            "most_missing": MOST_MISSING_FOR_PEAK,
            "shape": (1, len(instrument.beams)) if instrument and self._mapless else grid.shape,
            "layout": layout,
            "warnings": [*series.notes, *self._timeline.warnings],
        })  # fmt: skip

    async def _marks(self, request: web.Request) -> web.Response:
        asked = _query(request, _Range)
        progress = self._fields.progress()  # first, so that the marks are no older
        view = await asyncio.to_thread(self._timeline.view, asked.from_s, asked.to_s, asked.bins)
        return _json(view | {"reconstruction": progress, "calibration": self._fields.learnt()})

    async def _field(self, request: web.Request) -> web.Response:
        asked, timeline = _query(request, _Seek), self._timeline
        if (row := asked.row) is None:
            row = max(timeline.row_at(asked.at_s), timeline.rows(asked.from_s, math.inf).start)
        row = min(max(row + asked.step, 0), len(timeline) - 1)
        try:
            field, values, preview = await asyncio.to_thread(self._fields.field, row)
        except (UserError, OSError) as error:
            raise web.HTTPConflict(text=_reason(error)) from None
        field = beams_as_pixels(field) if self._mapless else field
        head = describe(field) | {
            "row": row,
            "at_s": timeline.elapsed_s[row],
            "next_s": timeline.elapsed_s[min(row + 1, len(timeline) - 1)],
            "values": values,
            "overall": overall(field),
            "alarms": timeline.alarms_at(row),
            "preview": preview,
        }
        return web.Response(body=pack_for_page({"field": head}, np.empty((0, 0)), field.arrays()))

    async def _survey(self, request: web.Request) -> web.WebSocketResponse:
        """Sends progress as text and surveys as bytes. A page that closes the socket cancels it."""
        asked, socket = _query(request, _Range), web.WebSocketResponse(compress=False, timeout=0.2)
        await socket.prepare(request)
        loop, cancelled = asyncio.get_running_loop(), threading.Event()
        news: dict[str, bytes | str] = {}  # the newest of each kind that has not been sent

        def tell(kind: str, message: bytes | str) -> None:
            if cancelled.is_set():
                raise CancelledError
            news[kind] = message

        work = loop.run_in_executor(self._surveyors, self._work_out, asked, tell)
        closed = asyncio.create_task(socket.receive())
        try:
            while not closed.done() and (news or not work.done()):
                either: list[asyncio.Future[Any]] = [work, closed]
                await asyncio.wait(either, timeout=_PROGRESS_S, return_when=asyncio.FIRST_COMPLETED)
                for kind in list(news):
                    await _send(socket, news.pop(kind))
            if not closed.done():
                await asyncio.wait([closed], timeout=30)  # the page closes it, once it has read all
        finally:
            cancelled.set()
            closed.cancel()
            work.cancel()
        return socket

    def _work_out(self, asked: _Range, tell: Callable[[str, bytes | str], None]) -> None:
        def progress(doing: str, done: int, frames: int) -> None:
            tell("progress", dump({"doing": doing, "share": done / frames}).decode())

        try:
            if not (wanted := self._timeline.rows(asked.from_s, asked.to_s)):
                raise UserError("no frame lies in this range")
            result, rows = self._fields.cover(wanted, lambda *n: progress("Reconstructing", *n))
            elapsed_s, key = self._timeline.elapsed_s[rows.start : rows.stop], (result.path, rows)
            slow = len(rows) * (result.grid.size + 200) > _PREVIEW_PIXELS
            for step in [math.ceil(len(rows) / _PREVIEW_FRAMES)] * slow + [1]:
                traces, statistics = survey(
                    result[::step],
                    elapsed_s[::step],
                    asked.pixels,
                    lambda done: progress("Reading", done, len(rows)),
                    self._statistics.get(key),
                )
                head = {"step": step, "frames": len(rows), "wanted": len(wanted)}
                packed = pack_survey(
                    head, traces, statistics, has_maps=result.has_maps, spectra=step == 1
                )
                tell("survey" if step == 1 else "preview", packed)
            self._statistics = dict(
                [*self._statistics.items(), (key, statistics)][-_KEPT_STATISTICS:]
            )
        except CancelledError:
            pass
        except Exception as error:
            if not isinstance(error, UserError | OSError):
                log.exception("cannot survey the range")
            with contextlib.suppress(CancelledError):
                tell("failure", dump({"failure": _reason(error)}).decode())


async def _send(socket: web.WebSocketResponse, message: bytes | str) -> None:
    with contextlib.suppress(ConnectionError):
        await (socket.send_str(message) if isinstance(message, str) else socket.send_bytes(message))


def _query(request: web.Request, kind: type[Query]) -> Query:
    try:
        return kind.model_validate(dict(request.query))
    except ValidationError as error:
        fault = error.errors()[0]
        raise web.HTTPBadRequest(text=f"{fault['loc'][0]}: {fault['msg']}\n") from None


def _json(value: Any) -> web.Response:
    return web.Response(body=dump(value), content_type="application/json")


def _reason(error: Exception) -> str:
    return str(error).encode(errors="replace").decode()


async def _health(_: web.Request) -> web.Response:
    return web.Response(text="ok\n")


async def _plotly(_: web.Request) -> web.FileResponse:
    """The chart library, from the Python package that carries it, which is slow to import."""
    spec = importlib.util.find_spec("plotly")
    if not (spec and spec.origin):
        raise web.HTTPNotFound(text="the charts need Plotly: pip install plotly\n")
    headers = {"Content-Type": "text/javascript; charset=utf-8", "Cache-Control": "no-cache"}
    return web.FileResponse(
        Path(spec.origin).parent / "package_data/plotly.min.js", headers=headers
    )
