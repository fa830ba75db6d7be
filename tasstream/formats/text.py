"""Text files in whatever encoding they were saved."""

import codecs
import logging
import re
from collections.abc import Generator
from functools import lru_cache
from pathlib import Path

from tasstream.errors import UserError

log = logging.getLogger(__name__)

MAX_LINE_CHARACTERS = 4 * 2**20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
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


def read_lines(path: Path) -> Generator[str, None, None]:
    """The lines of a file without their ends, one at a time.

    A byte-order mark decides the encoding. Without one it is UTF-16 where every other byte is
    zero, and otherwise UTF-8, with Windows-1252 for bytes that UTF-8 does not allow.
    """
    encoding = _encoding(path)
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    with path.open(encoding=encoding, errors=errors) as file:
        try:
            for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), ""), 1):
                if len(line) == MAX_LINE_CHARACTERS:
                    raise UserError(
                        f"{path}, row {number}: over the limit of {MAX_LINE_CHARACTERS} characters "
                        "in a row; is this a text file?"
                    )
                if "\0" in line:
                    raise UserError(
                        f"{path}, row {number}: holds zero bytes, so the file is damaged or is "
                        "not text; save it again as text"
                    )
                line = line.rstrip("\n\x1a").lstrip("\ufeff")
                yield line if line.isascii() else _mend_code_page(line, path)
        except UnicodeError:
            raise UserError(
                f"{path}: starts as {encoding.upper()} text and then breaks off; save it again"
            ) from None


def _mend_code_page(line: str, path: Path) -> str:
    if not _NOT_UTF8.search(line):
        return line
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


def _encoding(path: Path) -> str:
    require_file(path)
    with path.open("rb") as file:
        start = file.read(256)
    if start.startswith(_WORKBOOKS):
        raise UserError(f"{path} is a workbook or an archive; save the table as CSV or text")
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return "utf-8"
