"""Odometry whose motion happens some time after its stamp, as commanded velocity does."""

import copy
from collections import deque

import numpy as np

from .._linalg import Array, root
from ..filter import TickInput
from ..models import ORIGIN, Lag, PlanarOdometry, Pose, SpatialOdometry, between, compose

_SPARE_SECONDS = 5.0


class DelayedOdometry:
    """Keeps the recent path, and gives each tick the part of it that was driven in that tick."""

    def __init__(self, delay: float, lateness: float) -> None:
        self._delay, self._kept = delay, abs(delay) + lateness + _SPARE_SECONDS
        # The time, the pose with its yaw unwrapped, and the covariance of the step to it.
        self._path: deque[tuple[float, Array, Array]] = deque([(0.0, np.zeros(4), np.zeros(0))])
        self._reached = ORIGIN

    def add(self, inputs: TickInput, elapsed: float) -> TickInput:
        """The tick's inputs, with the step, the velocity and the lags of the delayed path."""
        motion, raw, drift = inputs
        if not isinstance(motion, PlanarOdometry | SpatialOdometry):
            return inputs
        before, pose, _ = self._path[-1]
        now, step = before + elapsed, motion.layout.pose(motion.step)
        place = np.array([*compose(_pose(pose), step)[:3], pose[3] + step[3]])
        self._path.append((now, place, motion.noise_root @ motion.noise_root.T))
        while len(self._path) > 2 and self._path[1][0] < before - self._kept:
            self._path.popleft()
        start, self._reached = self._reached, self._at(now)
        motion, readings = copy.copy(motion), list(map(copy.copy, raw))
        motion.step = np.array(between(start, self._reached))[list(motion.layout.axes)]
        motion.noise_root = root(self._covariance(before, now))
        for reading in readings:
            if reading.lag is not None:
                age = reading.lag.age
                reading.lag = Lag(age, between(self._reached, self._at(now - age)))
        if drift is not None:
            velocity = -np.array(between(self._reached, start)) / elapsed
            drift = drift._replace(velocity=_pose(velocity))
        return TickInput(motion, readings, drift)

    def _at(self, seconds: float) -> Pose:
        """Where the robot truly was. Past the path's end, it has held its last velocity."""
        seconds = max(seconds - self._delay, self._path[0][0])
        later = len(self._path) - 1
        while later > 1 and self._path[later - 1][0] > seconds:
            later -= 1
        (start, first, _), (end, last, _) = self._path[later - 1], self._path[later]
        return _pose(first + (last - first) * (seconds - start) / (end - start))

    def _covariance(self, before: float, now: float) -> Array:
        """The noise of the steps that fall between two times once they are delayed."""
        delay, steps = max(self._delay, 0.0), list(self._path)
        total = np.zeros_like(steps[-1][2])
        for (start, _, _), (end, _, covariance) in zip(steps[-2::-1], steps[:0:-1], strict=True):
            if end + delay <= before:
                break
            overlap = min(end + delay, now) - max(start + delay, before)
            total += covariance * max(overlap, 0.0) / (end - start)
        return total


def _pose(values: Array) -> Pose:
    x, y, z, yaw = values.tolist()
    return x, y, z, yaw
