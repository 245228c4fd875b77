"""Tells sensors that are worse than they state from a robot that is lost."""

import math

_APART = 1.0  # seconds within which disputes count as one
_FADE_SECONDS = 60.0
_HIGH = 2.0


class Roughness:
    """Counts disputes that were neither a run of outliers nor settled by a new pose.

    Where those are common, holding readings back or starting afresh from a few only does harm.
    """

    def __init__(self) -> None:
        self._level, self._last = 0.0, -math.inf

    def note(self, now: float) -> None:
        """Count such a dispute. Those of one moment count as one."""
        if abs(now - self._last) >= _APART:
            self._level, self._last = self._faded(now) + 1.0, now

    def _faded(self, now: float) -> float:
        return self._level * math.exp(-abs(now - self._last) / _FADE_SECONDS)

    def is_high(self, now: float) -> bool:
        """Whether there have been several of late."""
        return self._faded(now) > _HIGH
