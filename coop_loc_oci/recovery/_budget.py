"""The allowance of work that diagnosis, relocalization and the merging of maps share in a tick.

Work is counted from the sizes of arrays and never from a clock, so a replay gives the same result
on any machine. One unit is about a millisecond on a laptop's core.
"""

import math
import statistics
from collections.abc import Callable, Generator, Sequence
from typing import Generic, TypeVar

import numpy as np

T = TypeVar("T")
Work = Generator[float, None, T]  # yields the cost of each step that it has taken, then a result

# The allowance is about twice what a usual tick costs, which grows with the neighbours and with the
# sightings between them and the robot. A tick with more sightings than usual has spent some of it.
_BASE, _PER_NEIGHBOUR, _PER_SIGHTING, _LEAST = 6.0, 0.4, 0.5, 2.0
_RESERVED = 0.3


class Budget:
    """What is left of one tick's allowance. A step that overdraws it is the tick's last."""

    def __init__(self, neighbours: int = 0, sightings: Sequence[int] = (0,)) -> None:
        """``sightings`` has their count on each of the last few ticks, this one's last."""
        spare = 2.0 * statistics.median(sightings) - sightings[-1]
        allowance = max(_BASE + _PER_NEIGHBOUR * neighbours + _PER_SIGHTING * spare, _LEAST)
        self.left, self._reserve = allowance * (1.0 - _RESERVED), allowance * _RESERVED

    def release_reserve(self) -> None:
        """Add the share that is kept for the pose fit, so that the filter bank cannot starve it."""
        self.left, self._reserve = max(self.left, 0.0) + self._reserve, 0.0


class Task(Generic[T]):
    """Work that is begun again and again, and resumes on the next tick if the budget runs out."""

    def __init__(self) -> None:
        self._work: Work[T | None] | None = None
        self._begun = -math.inf
        self.attempts = 0  # how often it has been begun

    @property
    def is_running(self) -> bool:
        """Whether it has been begun, and has not finished."""
        return self._work is not None

    def run(
        self, budget: Budget, begin: Callable[[], Work[T | None]], now: float, period: float = 0.0
    ) -> T | None:
        """Resume the work, or ``begin`` it if it is due. Gives its result once it has finished."""
        if self._work is None and budget.left > 0.0 and now - self._begun >= period:
            self._work, self._begun, self.attempts = begin(), now, self.attempts + 1
        with np.errstate(all="ignore"):  # a solution that diverges is discarded as not finite
            while self._work is not None and budget.left > 0.0:
                try:
                    budget.left -= next(self._work)
                except StopIteration as finished:
                    self._work, result = None, finished.value
                    return result
        return None
