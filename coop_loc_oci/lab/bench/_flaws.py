"""Every kind of source with every kind of flaw, and fleets that start anywhere."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..faults import FLAWS, LINKS, SOURCES, Chain, Merging, Outcome, Rig, cells, outcome
from ._offline import FULL, Effort, Rows

_FIRST_SEED = 4000  # the bank was developed on lower ones


def flaw_matrix(effort: Effort) -> Rows:
    """One flawed source a run: the runs with mean NEES at most 6, and which source was named."""
    chosen, seconds = (cells(), 45.0) if effort is FULL else (cells()[:1], 3.0)
    for learning in (False, True):
        runs = {}
        for seed, (source, flaw) in enumerate(chosen, _FIRST_SEED + 100 * learning):
            rig = Rig(source, flaw, seed, learning=learning, seconds=seconds)
            runs[source, flaw] = outcome(rig)
        for source in dict.fromkeys(source for source, _ in chosen):
            row = {flaw: _mark(one) for (kind, flaw), one in runs.items() if kind == source}
            yield {
                "self_calibration": learning,
                "source": source,
                **dict.fromkeys(FLAWS, ""),
                **row,
            }


def _mark(one: Outcome) -> str:
    """Mean NEES, then + if the culprit was named, or ! if only an innocent source was."""
    return f"{one.nees:.1f}" + ("+" if one.named else "!" * one.innocent)


def healthy_neighbours(effort: Effort) -> Rows:
    """A healthy robot that sees a flawed one: its RMSE over that with no flaw."""
    sources = [one for one in SOURCES if one != "neighbour"][: None if effort is FULL else 1]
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
