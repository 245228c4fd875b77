"""The noise that odometry and sightings are taken to have when they state none."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._linalg import Array
from ..models import Pose
from ._covariance import without_round_off
from ._odometry import OdometryParameters

_JITTER = 0.05  # seconds; velocity is smoothed over this, since stamps come in bursts
_LATELY = 0.2  # seconds; a change of velocity is measured against its mean over this


class AssumedOdometry:
    """Odometry noise that grows with time, distance, turning and changes of speed."""

    def __init__(self, settings: OdometryParameters) -> None:
        self._settings = settings
        self._now, self._lately = [0.0] * 4, [0.0] * 4

    def density(self, step: Pose, seconds: float) -> list[float]:
        """The variance per second of x, y, z and yaw over the next step."""
        s = self._settings
        rates = [part / seconds if seconds else 0.0 for part in step]
        speed, turn = math.hypot(*rates[:3]), abs(rates[3])
        along, across, turning = s.odom_position_growth
        rest = s.odom_position_noise + turning * turn
        density = [rest + max(along * abs(rate), across * speed) for rate in rates[:3]]
        by_distance, by_turn = s.odom_yaw_growth
        density.append(s.odom_yaw_noise + by_distance * speed + by_turn * turn)
        if s.odom_timing_std:
            self._now = _smoothed(self._now, rates, seconds / _JITTER)
            self._lately = _smoothed(self._lately, rates, seconds / _LATELY)
            # With this gain, a sudden change of speed adds its square times the timing's variance.
            gain = 2.0 * (_LATELY + _JITTER) * (s.odom_timing_std / (_LATELY - _JITTER)) ** 2
            for axis, (now, lately) in enumerate(zip(self._now, self._lately, strict=True)):
                density[axis] += gain * (now - lately) ** 2
        return density


def _smoothed(old: list[float], new: list[float], time_constants: float) -> list[float]:
    kept = math.exp(-time_constants)
    return [kept * a + (1.0 - kept) * b for a, b in zip(old, new, strict=True)]


def with_assumed_noise(flat: Any, position: Sequence[float], noise: Sequence[float]) -> Array:
    """A pose's 36 covariances, with ``noise`` on its position if none of that has a variance.

    The attitude is left alone: a detector of positions leaves it at zero, variance and all.
    """
    covariance = without_round_off(flat, 6).copy()
    variances, (near, share, bearing) = covariance.diagonal()[:3], noise
    unknown = np.flatnonzero(variances == 0.0)
    if any(noise) and not (variances > 0.0).any():
        distance, along = math.hypot(*position), np.outer(position, position)
        across = distance * distance * np.eye(3) - along
        assumed = near * near * np.eye(3) + share * share * along + bearing * bearing * across
        covariance[np.ix_(unknown, unknown)] = assumed[np.ix_(unknown, unknown)]
    return covariance.ravel()
