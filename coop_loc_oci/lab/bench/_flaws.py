"""Every kind of source with every kind of flaw, and fleets that start anywhere."""

import itertools
from collections.abc import Sequence

import numpy as np

from .._parallel import cores
from ..faults import GROUND_SOURCES, LINKS, Chain, Matrix, Merging, Rig, cells, outcome, totals
from ._offline import FULL, Effort, Rows

_FIRST_SEED = 4000  # the bank was developed on lower ones


def flaw_matrix(effort: Effort) -> Rows:
    """One flawed source a run: the runs whose covariance holds. `coop-loc flaws` has each cell."""
    for learning in (False, True):
        matrix = Matrix(cells(), {"self_calibration": learning})
        if effort is not FULL:
            matrix = matrix._replace(cells=cells()[:1], seeds=1, seconds=3.0)
        for group, figures in totals(matrix.run(workers=cores())).items():
            yield {"case": group, "self_calibration": learning, **figures}


def healthy_neighbours(effort: Effort) -> Rows:
    """A healthy robot that sees a flawed one: its RMSE over that with no flaw."""
    sources = [one for one in GROUND_SOURCES if one != "neighbour"][: None if effort is FULL else 1]
    for learning in (False, True):
        ratios = []
        for number, source in enumerate(sources):
            flaw = [f for s, f in cells() if s == source][(number + 3 * learning) % 8]
            seconds = 30.0 if effort is FULL else 2.0
            flawed, healthy = (
                outcome(
                    Rig(
                        source,
                        one,
                        _FIRST_SEED,
                        learning=learning,
                        accompanied=True,
                        seconds=seconds,
                    )
                )
                for one in (flaw, "")
            )
            ratios.append(flawed.guide_rmse / healthy.guide_rmse)
        yield {"self_calibration": learning, "mean": _mean(ratios), "worst": max(ratios)}


def start_anywhere(effort: Effort) -> Rows:
    """A chain of eight with no first poses: seconds until one map, and until the real map."""
    robots, seeds = (8, range(_FIRST_SEED, _FIRST_SEED + 10)) if effort is FULL else (2, range(1))
    for link, learning in itertools.product(LINKS[: None if effort is FULL else 1], (False, True)):
        fix_at, count = (46.0, 5) if link == "range" else (17.0, 10)
        runs = [Chain(robots, link, s, fix_at, learning=learning).merge() for s in seeds[:count]]
        found = Merging(*np.array(runs).T)
        yield {
            "link": link,
            "self_calibration": learning,
            "runs": len(runs),
            "never_in_one_map": int(np.isinf(found.one_map).sum()),
            "one_map_worst": max(
                [one.one_map for one in runs if one.one_map < np.inf], default=None
            ),
            "real_map_worst": float(np.max(found.real_map)),
            "nees": _mean([one.nees for one in runs]),
            "nees_on_arrival": _mean([one.nees_on_arrival for one in runs]),
        }


def _mean(values: Sequence[float]) -> float:
    return float(np.mean(values))
