"""`coop-loc survey`."""

from argparse import Namespace
from importlib.util import find_spec
from pathlib import Path

from ..calibration import write_atomically
from ..lab import survey as surveying
from ..lab.recordings import Recording
from ..lab.reports import Table
from ._outputs import check_fleet_output, may_replace, staged
from ._printing import progress_bar, remark, show
from ._recordings import load_recording

_OWN_COMMENT = r"(?m)  # survey(ed$|ed; |: )"  # beside each value that a survey has written


def survey(arguments: Namespace) -> None:
    """Find the landmarks and tags that a fleet file marks FILL_IN, and check those that it has."""
    out: Path = arguments.out
    check_fleet_output(out, arguments.fleet, _OWN_COMMENT)
    picture = out.with_name(f"{out.stem}.map.png")

    def load(fleet: Path | None) -> Recording:
        return load_recording(Namespace(**vars(arguments) | {"fleet": fleet}))

    with progress_bar("survey") as progress:
        result = surveying.survey(load, arguments.fleet, arguments.distance or (), progress)
    write_atomically(out, result.text)
    tables = [table for table in (_landmarks(result), _tags(result)) if table.rows]
    show(result.summary, tables, arguments.json)
    for note in result.notes:
        remark(note)
    for warning in result.warnings:
        remark(f"warning: {warning}")
    remark(f"wrote {out}")
    if result.paths and find_spec("matplotlib") is None:
        remark("the map is not drawn, since matplotlib is not installed")
    elif result.paths and not may_replace(picture):
        remark(f"the map is not drawn, since {picture} exists and is not an earlier one")
    elif result.paths:
        with staged(picture.parent) as folder:
            surveying.draw(result, folder / picture.name)
        remark(f"wrote {picture}")


def _numbers(values: list[float]) -> str:
    return " ".join(f"{round(value, 3) + 0.0:.3f}" for value in values) or "-"


def _landmarks(result: surveying.Survey) -> Table:
    rows = [
        [name, one.status, _numbers(one.place), _numbers(one.std), one.note.partition(":")[0]]
        for name, one in result.landmarks.items()
    ]
    notes = [f"The frame: {result.frame}."] * bool(result.frame)
    if result.scale_std is not None:
        notes.append(f"The scale is good to {result.scale_std:.2%}.")
    header = ["landmark", "", "x y z yaw", "±", ""]
    return Table(f"{result.recording}: landmarks", header, rows, tuple(notes), tuple(range(5)))


def _tags(result: surveying.Survey) -> Table:
    rows = [
        [label, one.status, one.target or "-", _numbers(one.mount), _numbers(one.std)]
        for label, one in result.tags.items()
    ]
    header = ["tag", "", "on", "x y z roll pitch yaw", "± of x y z yaw"]
    return Table("Tags", header, rows, (), tuple(range(5)))
