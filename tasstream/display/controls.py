"""What an operator may do from the page: record, make a note, acknowledge an alarm.

A request never names a file. It must be JSON, which no form on another site can send.
"""

from __future__ import annotations

import asyncio
import itertools
import logging
import os
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from aiohttp import web
from pydantic import BaseModel, StringConstraints, ValidationError

from tasstream.display.board import Board
from tasstream.display.reports import MAX_TEXT
from tasstream.errors import UserError
from tasstream.formats.text import printable
from tasstream.pipeline.sinks import Sink
from tasstream.service.builder import RecordingPlan
from tasstream.service.plane import Plane
from tasstream.storage.notes import Note
from tasstream.wire.codec import Message

if TYPE_CHECKING:
    from tasstream.service.recording import Recorder

log = logging.getLogger(__name__)

MAX_NOTES_A_MINUTE = 120


@dataclass(frozen=True)
class ControlPlan:
    """Notes and acknowledgements are allowed; with a `folder`, so is recording into it."""

    folder: Path | None = None
    recording: Callable[[Path], RecordingPlan] = RecordingPlan  # for a file in the folder

    def make_folder(self) -> None:
        """So that a wrong name is found at start-up, and not when the test is to begin."""
        if self.folder is None:
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UserError(
                f"cannot make the folder {self.folder}: {error.strerror}; "
                "give --record-folder another"
            ) from None
        if not os.access(self.folder, os.W_OK):
            raise UserError(f"cannot write in {self.folder}; give --record-folder another folder")


class _Body(BaseModel, extra="forbid", strict=True):
    pass


class _Switch(_Body):
    on: bool


class _Text(_Body):
    text: Annotated[
        str, StringConstraints(strip_whitespace=True, min_length=1, max_length=MAX_TEXT)
    ]


class _Acknowledgement(_Body):
    alarm: str


Body = TypeVar("Body", bound=_Body)


class Controls(Sink):
    def __init__(self, plane: Plane, board: Board, plan: ControlPlan) -> None:
        self._plane, self._board, self._plan = plane, board, plan
        self._switching = asyncio.Lock()
        self._last: Recorder | None = None  # that a page stopped
        self._noted_at: list[float] = []

    def routes(self, prefix: str) -> list[web.RouteDef]:
        return [
            web.post(f"{prefix}/api/recording", self._switch),
            web.post(f"{prefix}/api/notes", self._note),
            web.post(f"{prefix}/api/acknowledgements", self._acknowledge),
        ]

    def report(self) -> dict[str, Any]:
        """With the recording as it is now, since a status may be a second old."""
        recorder = self._plane.recorder
        controls = {
            "can_record": self._plan.folder is not None,
            "recording": recorder is not None,
            "last": _describe(self._last) or None,
        }
        return {"controls": controls, "recording": _describe(recorder) or None}

    def status_sections(self) -> Message:
        alarms = self._board.alarms.values()
        return {"acknowledged": [alarm.name for alarm in alarms if alarm.acknowledged]}

    async def _switch(self, request: web.Request) -> web.Response:
        if (folder := self._plan.folder) is None:
            raise web.HTTPForbidden(text="to record from the page, serve with --record-folder")
        on = (await _read(request, _Switch, '{"on": true} or {"on": false}')).on
        async with self._switching:
            recorder = self._plane.recorder
            if on and recorder is None:
                try:
                    recorder = await asyncio.to_thread(self._recorder, folder)
                    await self._plane.start_recording(recorder)
                except UserError as error:
                    raise web.HTTPConflict(text=str(error)) from None
                log.info("recording to %s", _describe(recorder)["file"])
            elif recorder and not on:
                await self._plane.stop_recording()
                self._last = recorder
                log.info("the recording is stopped, with %d frames", recorder.frames)
        return web.json_response({"on": on} | _describe(recorder))

    def _recorder(self, folder: Path) -> Recorder:
        """To a new file, named after the instrument and the time."""
        instrument = self._plane.instrument
        name = re.sub(r"[^A-Za-z0-9]+", "-", instrument.name).strip("-")[:40] or "recording"
        stem = f"{name}_{time.strftime('%Y-%m-%d_%H-%M-%S')}"
        stems = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
        path = next(path for stem in stems if not (path := folder / f"{stem}.h5").exists())
        return self._plan.recording(path).recorder(instrument)

    async def _note(self, request: web.Request) -> web.Response:
        form = f'{{"text": "…"}}, with 1 to {MAX_TEXT} characters'
        return self._add((await _read(request, _Text, form)).text, "note")

    async def _acknowledge(self, request: web.Request) -> web.Response:
        name = (await _read(request, _Acknowledgement, '{"alarm": "NAME"}')).alarm
        if not ((alarm := self._board.alarms.get(name)) and alarm.active):
            raise web.HTTPConflict(text="no alarm of that name is raised")
        if alarm.acknowledged:
            raise web.HTTPConflict(text="that alarm has been acknowledged already")
        return self._add(name, "acknowledgement")

    def _add(self, text: str, kind: str) -> web.Response:
        now = self._board.clock()
        self._noted_at = [at for at in self._noted_at if now - at < 60]
        if len(self._noted_at) >= MAX_NOTES_A_MINUTE:
            raise web.HTTPTooManyRequests(text=f"over {MAX_NOTES_A_MINUTE} notes a minute; wait")
        self._noted_at.append(now)
        note = Note(self._board.stream_time, text, kind)
        self._plane.add_note(note)
        log.info("note: %s", printable(str(note)))
        return web.json_response({"t": note.t, "recorded": self._plane.recorder is not None})


def _describe(recorder: Recorder | None) -> dict[str, Any]:
    return dict(recorder.status_sections()["recording"]) if recorder else {}


async def _read(request: web.Request, kind: type[Body], form: str) -> Body:
    if request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="send JSON, with Content-Type: application/json")
    try:
        return kind.model_validate_json(await request.read())
    except (ValidationError, web.RequestPayloadError):
        raise web.HTTPBadRequest(text=f"send {form}, and nothing else") from None
