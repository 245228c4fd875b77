"""Finds sources that repeat one reading while the robot moves."""

import math

from ..calibration import lengths_of
from ..models import Pose, Reading, between

_SIGMAS = 3.0  # of the reading's noise, by which the robot must have moved
_LEAST = 0.05  # metres and radians; a sensor that rounds its values repeats them over less
_REPEATS = 2
_MOST_STREAMS = 256


class Repeats:
    """A repeated reading has no noise of its own, and would pass for a robot that is stuck."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[bytes, Pose, int]] = {}  # the value, since where, and how often

    def is_frozen(self, stream: str, reading: Reading, pose: Pose) -> bool:
        """Take a reading of the map, and the robot's pose by dead reckoning."""
        value, (before, since, count) = (
            reading.value.tobytes(),
            self._last.pop(stream, (b"", pose, 0)),
        )
        if len(self._last) >= _MOST_STREAMS:
            del self._last[next(iter(self._last))]
        self._last[stream] = (value, since, count + 1) if value == before else (value, pose, 0)
        level = set(getattr(reading.model, "axes", "x")) - {"z"}  # a height may well stay as it is
        if value != before or count + 1 < _REPEATS or not level:
            return False
        x, y, _, turn = between(since, pose)
        stds, lengths = reading.covariance.diagonal() ** 0.5, lengths_of(reading)
        moved, std = (math.hypot(x, y), stds[lengths].max()) if lengths else (abs(turn), stds.max())
        return bool(moved > max(_SIGMAS * std, _LEAST))
