"""Tells the result files of any release from other files, by what they hold."""

import json
import struct
from pathlib import Path

from ._figures import DPI

_ENOUGH = 1024  # bytes at the start of a file
_PAGE = b'<!doctype html><html lang="en"><meta charset="utf-8">\n<meta name="viewport"'
_TABLES = (
    b"method,D,ANEES,mean_bound_trace,",
    b"method,tick,ANEES,mean_bound_trace",
    b"method,robot,rmse,mean_nees",
    b"t,x,y,yaw,cov_xx,cov_xy,cov_xyaw,",
    b"t,neighbor,x,y,yaw,cov_xx,cov_xy,cov_xyaw,",
)
_FIGURES = {"methods"}, {"method", "robots"}, {"robots", "seconds"}  # JSON keys, beside `format`
_RESOLUTION = b"pHYs" + struct.pack(">II", *[round(DPI / 0.0254)] * 2)


def is_result(path: Path) -> bool:
    """Whether a regular file is a page, table, trajectory or picture that this package wrote."""
    with path.open("rb") as file:
        start = file.read(_ENOUGH)
    if path.suffix == ".json":
        return _holds_figures(path)
    if path.suffix == ".tum":
        return _repeats_a_table(path)
    if path.suffix == ".png":  # other programs name themselves before the resolution
        return start.startswith(b"\x89PNG") and start[37:].startswith(_RESOLUTION)
    return start.startswith(_TABLES if path.suffix == ".csv" else _PAGE)


def _holds_figures(path: Path) -> bool:
    try:
        found = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        return False
    return isinstance(found, dict) and any({"format", *keys} <= found.keys() for keys in _FIGURES)


def _repeats_a_table(path: Path) -> bool:
    """A TUM file has no header, so it is known by the CSV file of the same poses beside it."""
    table = path.with_suffix(".csv")
    if not (table.is_file() and is_result(table)):
        return False
    rows = [row.split(b",")[:3] for row in table.read_bytes().splitlines()[1:]]
    return rows == [line.split()[:3] for line in path.read_bytes().splitlines()]
