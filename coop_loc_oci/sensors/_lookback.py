"""Inflate the motion noise, since moving a late reading to its tick uses that noise again.

The prediction holds a tick's motion noise w. A reading of age t is moved to the tick along the last
t seconds of the same motion, which is called a look-back. The filter takes the prediction and all
look-backs as independent. That is safe if w is counted ``a`` times and each look-back ``c`` times,
with ``a`` and ``c`` large enough to cover their joint covariance.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from ..parameters import NANO

_PERIODS, _MOTION_SHARES = (0.1, 0.5), (1.25, 2.0)  # periods (s), and ``a`` for them
_REMEMBERED = 1024


class Lookbacks:
    """Compute the factors ``a`` and ``c``, and remember the look-backs of earlier ticks.

    ``motion_share`` is ``a``, which grows with the period. ``least`` is ``c`` for a single reading.
    """

    def __init__(self, period: float) -> None:
        self._period = period
        self.motion_share = float(np.interp(period, _PERIODS, _MOTION_SHARES))
        self.least = self.motion_share / (self.motion_share - 1.0)
        self._used: deque[int] = deque(maxlen=_REMEMBERED)  # the tick time of each

    def share(self, time: int, stamps: Sequence[int]) -> float:
        """The factor ``c`` for a tick's late readings, given their stamps, the oldest first."""
        if not stamps:
            return self.least
        earlier = sum(other > stamps[0] for other in self._used)
        self._used.extend([time] * len(stamps))
        ages = (time - np.array(stamps)) / NANO
        if earlier or ages[0] > self._period:  # these overlap other ticks, in whatever way
            return self.least * (len(stamps) + earlier)
        if len(stamps) == 1:
            return self.least
        # Look-backs share min(t, u) with each other and t with w. By Schur's complement, c must
        # reach the largest eigenvalue of this matrix.
        rest = (self.motion_share - 1.0) * self._period
        joint = np.minimum.outer(ages, ages) + np.outer(ages, ages) / rest
        needed = np.linalg.eigvalsh(joint / np.sqrt(np.outer(ages, ages)))[-1]
        return max(float(needed), self.least)

    def forget(self, before: int) -> None:
        """Drop the look-backs that ended before a time."""
        while self._used and self._used[0] < before:
            self._used.popleft()
