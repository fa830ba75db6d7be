"""Frames or fields as an MP4 film, encoded by ffmpeg as they are drawn."""

import contextlib
import shutil
import subprocess
import tempfile
from itertools import chain
from pathlib import Path

from tasstream.errors import UserError
from tasstream.formats.text import printable
from tasstream.storage.exports.pictures import ColourRanges, draw_frames, thinned
from tasstream.storage.series import Series

MAX_FILMED = 18_000  # frames: a quarter of an hour at the default pace


def write_mp4(series: Series, rows: range, path: Path, fps: float, ranges: ColourRanges) -> None:
    program = _find_ffmpeg()
    pictures = draw_frames(series, thinned(rows, MAX_FILMED), 120, ranges)
    first = next(pictures)
    command = [
        *(program, "-loglevel", "error", "-f", "rawvideo", "-pixel_format", "rgb24"),
        *("-video_size", f"{first.width}x{first.height}", "-framerate", str(fps), "-i", "-"),
        # H.264 where ffmpeg has it, in the one pixel format that PowerPoint and browsers all play
        *("-pix_fmt", "yuv420p", "-q:v", "3", "-movflags", "+faststart", "-f", "mp4", str(path)),
    ]
    with tempfile.TemporaryFile() as errors:
        # A pipe that breaks means that ffmpeg has failed, and its own words say why.
        with (
            contextlib.suppress(BrokenPipeError),
            subprocess.Popen(command, stdin=subprocess.PIPE, stderr=errors) as encoder,
        ):
            assert encoder.stdin
            for picture in chain([first], pictures):
                encoder.stdin.write(picture.tobytes())
        if encoder.returncode:
            errors.seek(0)
            words = printable(errors.read(400).decode(errors="replace").strip())
            raise UserError(
                f"ffmpeg could not write the film ({words}); check the folder and its disk, or "
                "export a .gif"
            )


def _find_ffmpeg() -> str:
    if program := shutil.which("ffmpeg"):
        return program
    try:
        from imageio_ffmpeg import get_ffmpeg_exe

        return str(get_ffmpeg_exe())
    except (ImportError, RuntimeError):
        raise UserError(
            "an MP4 needs ffmpeg; install it, or run `pip install imageio-ffmpeg`, or export a .gif"
        ) from None
