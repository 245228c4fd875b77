"""The command that runs the flaw matrix."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from typing import Any

import yaml

from .._errors import InputError
from ..lab.faults import SOURCES, Matrix, cell_rows, cells, totals
from ..lab.reports import Table, figure
from ._printing import progress_bar, show

HEALTHY = "none"  # in place of a flaw
_NOTES = (
    "Figures are of the published estimate, and errors are in metres.",
    "The covariance holds if mean NEES is at most 6, or 8 for a drone.",
)


def flaws(arguments: Namespace) -> None:
    """Give simulated robots one flawed source each, and see whether their covariance holds."""
    healthy = [(source, "") for source in SOURCES if HEALTHY in (arguments.flaw or ())]
    chosen = [
        (source, flaw)
        for source, flaw in [*healthy, *cells()]
        if source in (arguments.source or SOURCES)
        and (not arguments.flaw or (flaw or HEALTHY) in arguments.flaw)
    ]
    if not chosen:
        raise InputError("the matrix has no cell with such a source and such a flaw")
    parameters = dict(map(_parameter, arguments.set))
    matrix = Matrix(chosen, parameters, arguments.seeds, arguments.first_seed, arguments.duration)
    with progress_bar("flaws") as progress:
        runs = matrix.run(progress, arguments.jobs)
    by_cell, overall = cell_rows(runs), totals(runs)
    summary = {"format": 1, "totals": overall, "cells": by_cell, "runs": runs}
    tables = [
        _table("Cells", by_cell)._replace(prose=(0, 1)),
        _table("Totals", [{"of": name} | row for name, row in overall.items()], _NOTES),
    ]
    show(summary, tables, arguments.json)


def _parameter(text: str) -> tuple[str, Any]:
    name, _, written = text.partition("=")
    try:
        value = yaml.safe_load(written)
    except yaml.YAMLError:
        value = None
    if value is None:
        raise InputError(f"--set: {text!r} is not a name and a value, as in gate=0.99")
    return name, value


def _table(title: str, rows: Sequence[Mapping[str, Any]], notes: tuple[str, ...] = ()) -> Table:
    texts = [
        [(v or HEALTHY) if isinstance(v, str) else figure(v) for v in row.values()] for row in rows
    ]
    return Table(title, [key.replace("_", " ") for key in rows[0]], texts, notes)
