"""TOML as Windows editors save it."""

import contextlib
import re
import tomllib
from pathlib import Path
from typing import Any

from tasstream.errors import UserError
from tasstream.formats.text import printable, read_lines, require_file

MAX_TOML_BYTES = 4 * 2**20
_ASIAN_CODE_PAGES = ("cp932", "cp950", "gbk")  # a character's second byte may be a backslash's
_QUOTED_PATH = re.compile(r'(\b\w*file\s*=\s*)"([^"]*\\[^"]*)"')
_ADVICE = {
    "[“”‘’„]": 'use straight quotes (")',
    "[\xa0\u202f\u200b]": "replace its no-break or invisible space with a plain one",
    r"=\s*-?\d+,\d": "write numbers with a decimal point",
    r"[=\[, ]-?\.\d|\d\.(?!\d)": "write a digit on both sides of a decimal point",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*[^\W\d]": 'put text in quotes (")',
    r"\\": "double each backslash, or use single quotes (')",
}


def read_toml(path: Path) -> dict[str, Any]:
    """A file's tables. In a key that ends in `file`, a backslash parts folders."""
    require_file(path, MAX_TOML_BYTES)
    try:
        return _parse(path, None)
    except UserError:
        if re.search(rb"[\x81-\xfe]\\", path.read_bytes()):
            for code_page in _ASIAN_CODE_PAGES:
                with contextlib.suppress(UserError):
                    return _parse(path, code_page)
        raise


def _parse(path: Path, code_page: str | None) -> dict[str, Any]:
    lines = [_QUOTED_PATH.sub(_with_slashes, line) for line in read_lines(path, code_page)]
    try:
        return tomllib.loads("\n".join(lines) + "\n")
    except RecursionError:
        raise UserError(f"{path}: lists or tables are nested too deeply") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = lines[int(found[1]) - 1] if found and int(found[1]) <= len(lines) else ""
        code = line.partition(" #")[0]
        advice = next((mend for sign, mend in _ADVICE.items() if re.search(sign, code)), "mend it")
        shown = f" in {line.strip()!r:.80}" if line else ""
        raise UserError(printable(f"{path}: not valid TOML: {error}{shown}; {advice}")) from None


def _with_slashes(match: re.Match[str]) -> str:
    """`"data\\new.csv"` means no line break, though TOML would read one."""
    name = match[2]
    if re.fullmatch(r"(?:[^\\]|\\\\|\\u[0-9a-fA-F]{4})*", name):
        return match[0]
    return '{}"{}"'.format(match[1], name.replace("\\", "/"))
