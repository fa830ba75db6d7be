"""Text files in whatever encoding they were saved, compressed or not."""

import bz2
import codecs
import gzip
import io
import logging
import lzma
import re
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

from tasstream.errors import UserError

log = logging.getLogger(__name__)

MAX_LINE_CHARACTERS = 4 * 2**20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_BROKEN_ARCHIVE = (EOFError, OSError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, RuntimeError)
_MAX_COMPRESSION = 200  # tables of numbers reach about 20
_KANA = re.compile("[\u3041-\u30ff]")
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{3}")


def require_file(path: Path, max_bytes: int | None = None) -> None:
    """Refuse what is missing, no plain file, or too large."""
    try:
        size = path.stat().st_size if path.is_file() else None
    except (OSError, ValueError):
        size = None
    if size is None:
        raise UserError(f"{printable(str(path))}: there is no such file; check the name and folder")
    if max_bytes is not None and size > max_bytes:
        raise UserError(
            f"{path}: {size / 2**20:.0f} MiB is over the limit of {max_bytes // 2**20} MiB for "
            "this kind of file; is it the right one?"
        )


def printable(text: str) -> str:
    """A user's text with control characters spelt out, so that it stays text in a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def read_lines(path: Path, code_page: str | None = None) -> Generator[str, None, None]:
    """The lines of a file without their ends, one at a time.

    A byte-order mark decides the encoding. Without one it is UTF-16 where every other byte is
    zero, and otherwise UTF-8. A line that UTF-8 does not allow is read in `code_page`, else as
    Shift-JIS if that gives kana, else as Windows-1252.
    """
    require_file(path)
    left = max(2**26, _MAX_COMPRESSION * path.stat().st_size)
    with _unpacked(path) as stream:
        encoding = _encoding(stream.read(256))
        stream.seek(0)
        errors = "surrogateescape" if encoding == "utf-8" else "strict"
        file = io.TextIOWrapper(stream, encoding, errors)
        try:
            for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), ""), 1):
                if len(line) == MAX_LINE_CHARACTERS:
                    raise UserError(
                        f"{path}, row {number}: over the limit of {MAX_LINE_CHARACTERS} characters "
                        "in a row; is this a text file?"
                    )
                if (left := left - len(line)) < 0:
                    raise UserError(
                        f"{path}: unpacks to over {_MAX_COMPRESSION} times its size; unpack it"
                    )
                if "\0" in (line := line.rstrip("\0") if number > 1 else line):  # a power cut's
                    raise UserError(
                        f"{path}, row {number}: holds zero bytes, so the file is damaged or is "
                        "not text; save it again as text"
                    )
                line = line.rstrip("\n\x1a").lstrip("\ufeff")
                yield line if line.isascii() else _mend_code_page(line, path, code_page)
        except UnicodeError:
            raise UserError(
                f"{path}: starts as {encoding.upper()} text and then breaks off; save it again"
            ) from None
        finally:
            file.close()


def ends_with_line_break(path: Path) -> bool:
    """True also of a workbook or a compressed file, whose writer must have finished."""
    with path.open("rb") as file:
        packed = file.read(6).startswith((_ZIP, *_COMPRESSED))
        file.seek(max(0, path.stat().st_size - 4))
        return packed or file.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))


@contextmanager
def _unpacked(path: Path) -> Iterator[IO[bytes]]:
    """A file's bytes; those within, if it is gzip, bzip2, xz, or a zip of one file."""
    with path.open("rb") as file, ExitStack() as resources:
        start = file.read(6)
        file.seek(0)
        if start.startswith(_OLD_WORKBOOK):
            raise UserError(f"{path} is an old or locked workbook; save it as .xlsx or CSV")
        if not start.startswith((_ZIP, *_COMPRESSED)):
            yield file
            return
        try:
            if start.startswith(_ZIP):
                yield resources.enter_context(_only_member(path, file, resources))
            else:
                [module] = (m for mark, m in _COMPRESSED.items() if start.startswith(mark))
                yield resources.enter_context(module.open(file))
        except _BROKEN_ARCHIVE as error:
            raise UserError(
                f"{path}: is compressed, and cannot be unpacked ({error!s:.80}); copy it again"
            ) from None


def _only_member(path: Path, file: IO[bytes], resources: ExitStack) -> IO[bytes]:
    if zipfile.is_zipfile(file):
        archive = resources.enter_context(zipfile.ZipFile(file))
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if len(names) == 1:
            return archive.open(names[0])
    raise UserError(
        f"{path} is a workbook or an archive that cannot be read as one text; unpack it, or save "
        "the table as .xlsx or CSV"
    )


def _mend_code_page(line: str, path: Path, code_page: str | None) -> str:
    if not _NOT_UTF8.search(line):
        return line
    decoded = line.encode(errors="surrogateescape").decode(code_page or "cp932", "replace")
    if "\ufffd" not in decoded and (code_page or _KANA.search(decoded)):
        _warn_of_code_page(path)
        return decoded
    line = _NOT_UTF8.sub(_as_western, line)
    if _NOT_WESTERN.search(line):
        _warn_of_code_page(path)
    return line


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", "backslashreplace")


@lru_cache(maxsize=16)  # a file is passed over several times
def _warn_of_code_page(path: Path) -> None:
    log.warning(
        "%s is in a Windows code page that is not the Western one, so names in it may come out "
        "garbled; its numbers are safe. Save it as UTF-8.",
        printable(str(path)),
    )


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return "utf-8"
