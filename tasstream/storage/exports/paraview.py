"""Fields for ParaView: VTK's XML image files (.vti), and a collection (.pvd) that times them.

Values stand at the pixels' centres, in cm, and are NaN where they are masked.
"""

import base64
import contextlib
import re
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np
from numpy.typing import NDArray

from tasstream.errors import UserError
from tasstream.model.grid import Grid
from tasstream.storage.result_reader import Result

MAX_FILES = 20_000
_MEMBER = re.compile(r"field_\d{6}\.vti")


def write_field(result: Result, path: Path) -> None:
    """The last of the frames."""
    (block,) = result[-1:].blocks(names := _maps(result))
    write_image(result.grid, {name: block[name][0] for name in names}, path)


def write_series(result: Result, path: Path, folder: Path, *, overwrite: bool) -> None:
    """The collection goes to `path`, and the fields into `folder`, which is to lie beside it."""
    if len(result) > MAX_FILES:
        raise UserError(
            f"{len(result)} frames would make as many files, and the limit is {MAX_FILES}; "
            "give --start-s, --stop-s or --every"
        )
    if folder.exists() and not overwrite:
        raise UserError(f"{folder} exists already; choose another name, or give --overwrite")
    if folder.exists() and not (
        folder.is_dir() and all(_MEMBER.fullmatch(each.name) for each in folder.iterdir())
    ):
        raise UserError(
            f"{folder} is in the way, and holds no earlier export alone; choose another name"
        )
    draft = folder.with_name(f".tasstream-{secrets.token_hex(6)}.draft")
    draft.mkdir()
    try:
        root = Element("VTKFile", type="Collection", version="1.0")
        collection = SubElement(root, "Collection")
        names, last_s = _maps(result), -np.inf
        for block in result.blocks(["t", *names]):
            for index, t in enumerate(block["t"].tolist()):
                member = f"field_{len(collection):06}.vti"
                write_image(
                    result.grid, {name: block[name][index] for name in names}, draft / member
                )
                # ParaView would merge fields of equal times, and reorder those of falling ones.
                last_s = round(max(t - result.origin_t, last_s + 1e-6), 6)
                SubElement(
                    collection, "DataSet", timestep=str(last_s), file=f"{folder.name}/{member}"
                )
        _save(root, path)
        with contextlib.suppress(FileNotFoundError):
            shutil.rmtree(folder)
        draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def write_image(grid: Grid, maps: Mapping[str, NDArray[Any]], path: Path) -> None:
    extent = f"0 {grid.shape[1] - 1} 0 {grid.shape[0] - 1} 0 0"
    root = Element(
        "VTKFile", type="ImageData", version="1.0", byte_order="LittleEndian", header_type="UInt32"
    )
    image = SubElement(
        root,
        "ImageData",
        WholeExtent=extent,
        Origin=f"{grid.x_centres_cm[0]} {grid.y_centres_cm[0]} 0",
        Spacing=f"{grid.pixel_cm[0]} {grid.pixel_cm[1]} 1",
    )
    piece = SubElement(image, "Piece", Extent=extent)
    points = SubElement(piece, "PointData", Scalars=next(iter(maps)))
    for name, values in maps.items():
        data = values.astype("<f4").tobytes()
        array = SubElement(points, "DataArray", type="Float32", Name=name, format="binary")
        array.text = base64.b64encode(len(data).to_bytes(4, "little") + data).decode()
    _save(root, path)


def _maps(result: Result) -> list[str]:
    """The names of the columns that hold maps, with the one to show first."""
    names = [name for name, shape in result.shapes.items() if shape == result.grid.shape]
    return sorted(names, key=lambda name: name != result.leading_quantity)


def _save(root: Element, path: Path) -> None:
    indent(root)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
