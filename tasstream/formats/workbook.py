"""The rows of an Excel workbook (.xlsx), as the text that a CSV file would hold."""

import datetime
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from tasstream.errors import UserError
from tasstream.formats.rows import Row, row_of_cells
from tasstream.formats.text import require_file

MAX_UNPACKED_BYTES = 2**31


def is_workbook(path: Path) -> bool:
    require_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        return False


def worksheets(path: Path) -> list[str]:
    with _opened(path) as book:
        return [sheet.title for sheet in book.worksheets]


def workbook_rows(path: Path, worksheet: str | None) -> Generator[Row, None, None]:
    """Of the named worksheet, or else of the first that holds anything.

    A formula gives the value that was last saved for it.
    """
    with _opened(path) as book:
        for sheet in [book[worksheet]] if worksheet else book.worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly
            width = 0
            with closing(sheet.iter_rows(values_only=True)) as rows:
                for number, values in enumerate(rows, 1):
                    if any(cells := list(map(_text, values))):
                        width = max(width, len(cells))  # empty cells at the end are not stored
                        yield row_of_cells(number, cells + [""] * (width - len(cells)))
            if width:
                return


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise UserError(f"{path}: unpacks to over 2 GiB; save the table as CSV")
        with path.open("rb") as file:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            with closing(book):
                yield book
    except UserError:
        raise
    except Exception as error:  # from the archive, the XML or the cells
        raise UserError(
            f"{path}: is a damaged workbook ({error!r:.100}); save it again, or as CSV"
        ) from None


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else " ".join(str(value).split())
