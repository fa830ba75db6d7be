"""The names of a rotated recording: fire.h5, fire.part002.h5, fire.part003.h5."""

import re
from pathlib import Path


def part_path(first: Path, number: int) -> Path:
    return first if number == 1 else first.with_stem(f"{first.stem}.part{number:03}")


def first_path(part: Path) -> Path:
    return part.with_name(re.sub(r"\.part\d{3,}(?=(\.[^.]*)?$)", "", part.name))


def later_parts(first: Path) -> list[Path]:
    """The files beside `first` that are named as its later parts."""
    pattern = re.compile(rf"{re.escape(first.stem)}\.part\d{{3,}}{re.escape(first.suffix)}")
    return sorted(path for path in first.parent.iterdir() if pattern.fullmatch(path.name))
