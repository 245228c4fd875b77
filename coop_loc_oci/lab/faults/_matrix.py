"""Runs the flaw matrix, and counts the runs in which the published covariance holds."""

import math
import statistics
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from .._parallel import Advance, Progress, run_jobs, silent
from ._cells import DRONE
from ._flaws import FLAWS
from ._marks import outcome
from ._rig import Rig

SEEDS, SECONDS = 5, 30.0  # runs in a cell, and the length of each
FIRST_SEED = 10_000  # the filter was developed on lower ones
_SEEDS_APART = 100  # from one flaw to the next, so that each cell has drives of its own
_NEES_PER_AXIS = 2.0  # the covariance holds up to this

Row = dict[str, Any]


class Matrix(NamedTuple):
    """Cells to run, each a source and a flaw, with these parameters on every robot."""

    cells: Sequence[tuple[str, str]]
    parameters: Mapping[str, Any]
    seeds: int = SEEDS
    first_seed: int = FIRST_SEED
    seconds: float = SECONDS

    def run(self, progress: Progress = silent, workers: int = 1) -> list[Row]:
        """A row for each run. A figure is None if the robot published nothing."""
        jobs = [
            partial(self._run, source, flaw, number)
            for source, flaw in self.cells
            for number in range(self.seeds)
        ]
        return run_jobs(jobs, len(jobs), progress, workers)

    def _run(self, source: str, flaw: str, number: int, advance: Advance) -> Row:
        seed = self.first_seed + _SEEDS_APART * ("", *FLAWS).index(flaw) + number
        rig = Rig(source, flaw, seed, seconds=self.seconds, parameters=self.parameters)
        found = outcome(rig)
        advance()
        return {
            "source": source,
            "flaw": flaw,
            "seed": seed,
            "witness": rig.witness,
            "timing": rig.timing,
            "contradicted": rig.contradicted,
            "holds": found.published_mean_nees <= _NEES_PER_AXIS * len(rig.axes),
            **{key: None if math.isnan(value) else value for key, value in found._asdict().items()},
        }


def _figures(runs: Sequence[Row]) -> Row:
    scored = [run for run in runs if run["published_mean_nees"] is not None]

    def median(key: str) -> float | None:
        return statistics.median(run[key] for run in scored) if scored else None

    return {
        "runs": len(runs),
        "holds": sum(run["holds"] for run in runs),
        "nees_at_most_6": sum(run["published_mean_nees"] <= 6.0 for run in scored),
        "median_nees": median("published_mean_nees"),
        "worst_nees": max((run["published_mean_nees"] for run in scored), default=None),
        "median_rmse": median("published_rmse"),
        "median_stated": median("published_stated"),
        "named": sum(run["named"] for run in runs),
        "only_innocent_named": sum(run["innocent"] and not run["named"] for run in runs),
    }


def cell_rows(runs: Sequence[Row]) -> list[Row]:
    """The figures of each cell, with the number of its runs whose flaw is contradicted."""
    by_cell: dict[tuple[str, str], list[Row]] = {}
    for run in runs:
        by_cell.setdefault((run["source"], run["flaw"]), []).append(run)
    return [
        {"source": source, "flaw": flaw, "contradicted": sum(run["contradicted"] for run in some)}
        | _figures(some)
        for (source, flaw), some in by_cell.items()
    ]


def totals(runs: Sequence[Row]) -> dict[str, Row]:
    """The figures of all runs, and of those in which a second source contradicts the flaw."""
    contradicted = [run for run in runs if run["contradicted"]]
    groups = {
        "all": runs,
        "contradicted": contradicted,
        "contradicted, on the ground": [r for r in contradicted if DRONE not in r["source"]],
        "contradicted, on drones": [r for r in contradicted if DRONE in r["source"]],
    }
    return {name: _figures(some) for name, some in groups.items() if some}
