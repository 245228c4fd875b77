"""Tell a robot's motion from its odometry's noise."""

import math

import numpy as np

from .._linalg import Array

_MEMORY = 1.0  # seconds
_SIGMAS = 3.0
_CRAWL = 0.005, 0.002  # m/s and rad/s at which a robot counts as moving


class Excitation:
    """A scale that multiplied noise would be learned as zero, so it acts only on real motion."""

    def __init__(self) -> None:
        self._sum, self._variance, self._seconds = np.zeros(3), np.zeros(3), 0.0

    def add(self, step: Array, variances: Array, seconds: float) -> tuple[bool, bool, float]:
        """Whether the robot is driving, whether it is turning, and the time that it has moved."""
        kept, axes = math.exp(-seconds / _MEMORY), [0, 1, -1]
        self._sum = kept * self._sum + step[axes]
        self._variance = kept * kept * self._variance + variances[axes]
        self._seconds = kept * self._seconds + seconds
        x, y, turn = self._sum.tolist()
        clear = (self._sum**2 > _SIGMAS**2 * self._variance).tolist()
        pace = (math.hypot(x, y) / _CRAWL[0] + abs(turn) / _CRAWL[1]) / self._seconds
        return clear[0] or clear[1], clear[2], seconds * min(pace, 1.0)
