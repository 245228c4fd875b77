"""How much work and memory the neighbours' messages may cause in one update.

The limits are on sizes, so a run does not depend on the machine. docs/wire-format.md lists them.
"""

from functools import lru_cache
from typing import NamedTuple

_USUAL_BUDGET = 0.02  # seconds: a node's default, and the least for which limits are set


class Limits(NamedTuple):
    """The largest problem that one update takes on.

    Attributes:
        bounds: Bounds to intersect.
        rows: Rows of those bounds, all together.
        unknowns: Errors of the earlier tick.
        noises: Noise samples since then.
        states: Entries of the tracked robots' states.
        readings: Rows of the neighbours' readings, of which each neighbour gets an equal share.
        work: Multiplications in one step of the search for weights, roughly.
    """

    bounds: int
    rows: int
    unknowns: int
    noises: int
    states: int
    readings: int
    work: float


TIMED = Limits(96, 2560, 512, 2048, 232, 384, 4e8)
LARGEST = Limits(192, 4096, 1024, 8192, 768, 768, 3e9)


@lru_cache(maxsize=16)
def limits_for(time_budget: float | None) -> Limits:
    """The limits under which an update takes at most a few times this budget."""
    if time_budget is None:
        return LARGEST
    ratio = min(max(time_budget / _USUAL_BUDGET, 1.0), 1e3)
    sizes = [
        min(round(timed * ratio ** (1 / 3)), int(largest))
        for timed, largest in zip(TIMED[:-1], LARGEST[:-1], strict=True)
    ]
    limits = Limits._make([*sizes, min(TIMED.work * ratio, LARGEST.work)])
    return limits._replace(states=TIMED.states)  # a bound on more would not fit the next message
