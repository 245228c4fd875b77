"""White noise that bounds an error which lasts, for any spacing of the readings.

Let the error, in units of its deviation, be a Gauss-Markov process with correlation ``rho`` from
one reading to the next. White noise of variances ``1 / t_i`` bounds it, for every linear estimator,
if its precision matrix less ``diag(t)`` is positive semidefinite. That matrix is tridiagonal, so
this can be kept true one reading at a time: of the precision ``a`` that is left for a reading,
``t`` is spent on it and the rest is held for those to come. At a steady rate this gives the
known ``1 / t = (1 + rho) / (1 - rho)``.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple

_STREAMS = 1024
_CLOCK_JUMP = 12.0  # seconds; no reading comes this late, so the clock has been set back
_LEAST = 1e-9  # a reading that adds no time still needs a finite noise


class _Stream(NamedTuple):
    seconds: float
    held: float
    rho: float


class Lasting:
    """Follows streams of readings, each with an error of its own."""

    def __init__(self) -> None:
        self._streams: dict[Hashable, _Stream] = {}

    def inflation(self, stream: Hashable, seconds: float, correlation_time: float) -> float:
        """How many times a reading at this time must count its lasting error's variance."""
        if correlation_time <= 0.0:
            return 1.0
        last = self._streams.pop(stream, None)
        if last is None or seconds < last.seconds - _CLOCK_JUMP:
            rho, left, expected = 0.0, 1.0, 1.0
        else:
            # A reading that comes out of order counts as taken with the one before it.
            seconds = max(seconds, last.seconds)
            rho = math.exp((last.seconds - seconds) / correlation_time)
            left = last.held / (rho * rho + (1.0 - rho * rho) * last.held)
            expected = max(rho, last.rho)  # after a pause, the old rate is likely to resume
        spent = max(left - expected / (1.0 + expected), left * (1.0 - expected), left * _LEAST)
        self._streams[stream] = _Stream(seconds, max(left - spent, _LEAST), rho)
        if len(self._streams) > _STREAMS:
            del self._streams[next(iter(self._streams))]
        return 1.0 / spent
