"""A gyro's bias, learned from what it reads while the wheels stand: a zero-velocity update."""

import math
from collections import deque

# Seconds. The body rocks after the wheels stop, and turns before late odometry says so, so this
# much is left out at both ends of a rest.
_MARGIN = 0.5
_LEAST, _MEMORY = 1.0, 60.0  # seconds of rest that give a bias, and that are remembered
_KEPT = 0.2  # of the prior's deviation, since vibration and warming shift a bias once it drives
_DRIFT = 600.0  # seconds after which a learned bias is no better known than the prior


class GyroBias:
    """Estimate the bias ``rate``, to be subtracted from the gyro's readings.

    ``prior`` is its standard deviation until it has been learned.
    """

    def __init__(self, prior: float) -> None:
        self.rate, self._prior = 0.0, prior
        self._recent: deque[tuple[float, float, float]] = deque()  # time at rest, rate, seconds
        self._resting = self._seconds = self._mean = self._age = 0.0

    def rested(self, rate: float, seconds: float) -> None:
        """Take the mean rate of an interval in which the wheels stood."""
        self._resting += seconds
        if self._resting > _MARGIN:
            self._recent.append((self._resting, rate, seconds))
        while self._recent and self._recent[0][0] <= self._resting - _MARGIN:
            _, rate, seconds = self._recent.popleft()
            self._seconds = min(self._seconds + seconds, max(_MEMORY, seconds))
            self._mean += (rate - self._mean) * seconds / self._seconds
            self._age *= 1.0 - seconds / self._seconds
        if self._seconds >= _LEAST:
            self.rate = self._mean

    def moved(self, seconds: float) -> None:
        """Note an interval in which the robot moved."""
        self._recent.clear()
        self._resting, self._age = 0.0, self._age + seconds

    def variance(self, white: float) -> float:
        """The variance of the bias that remains, for a gyro of this noise density (rad²/s)."""
        if self._seconds < _LEAST:
            return self._prior**2
        # A gyro whose bias is larger than was thought may drift by more too.
        drift = max(self._prior, _KEPT * abs(self.rate)) ** 2
        return white / self._seconds + drift * (1 - (1 - _KEPT**2) * math.exp(-self._age / _DRIFT))
