"""`coop-loc calibrate`."""

from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..calibration import write_atomically
from ..lab import tuning
from ..lab.recordings import Recording
from ..lab.reports import Table, figure
from ._outputs import check_fleet_output
from ._printing import progress_bar, remark, show
from ._recordings import load_recording


def calibrate(arguments: Namespace) -> None:
    """Fit the sensors to a recording, and write a fleet file for the same robots."""
    out: Path = arguments.out
    check_fleet_output(out, arguments.fleet, f"(?m)^# {tuning.TITLE}")

    def load(fleet: Path | None) -> Recording:
        return load_recording(Namespace(**vars(arguments) | {"fleet": fleet}))

    with progress_bar("calibrate") as progress:
        text, summary = tuning.calibrate(load, arguments.fleet, progress)
    show(summary, [_errors(summary), _scores(summary)], arguments.json)
    write_atomically(out, text)
    remark(f"wrote {out}")


def _errors(summary: Mapping[str, Any]) -> Table:
    def verdict(row: Mapping[str, Any]) -> str:
        if not row["determined"]:
            return "not determined"
        return "" if row["used"] else "too small to tell; left out"

    rows = [
        [row["robot"], row["name"], f"{row['value']:.4f}", f"{row['std']:.2g}", verdict(row)]
        for row in summary["errors"]
    ]
    header = ["robot", "error", "value", "±", ""]
    return Table(f"{summary['recording']}: systematic errors", header, rows, (), (0, 1, 4))


def _scores(summary: Mapping[str, Any]) -> Table:
    rows = [
        [name, *map(figure, one.values()), "written" * (name == summary["kept"])]
        for name, one in summary["candidates"].items()
    ]
    header = ["fleet file", "RMSE (m)", "mean NEES", "misfit of readings (m)", ""]
    return Table("On the part that was not fitted", header, rows, tuple(summary["notes"]), (0, 4))
