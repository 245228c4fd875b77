"""Chi-square tests, and the covariance that covers a disagreement."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._linalg import Array, invert_lower, root
from ..models import Layout

ANY_ANGLE = math.pi**2 / 3  # the variance of an angle of which nothing is known
_MARGIN = 1.5  # the standard deviation that covers a disagreement, over that disagreement


@cache
def chi_square_limit(size: int, chance: float) -> float:
    """What a chi-square of so many degrees of freedom exceeds with this probability."""
    return float(chdtri(size, chance))


class Shift(NamedTuple):
    """How far the pose may be out, in no known direction: in metres and in radians."""

    distance: float = 0.0
    turn: float = 0.0

    def covariance(self, layout: Layout) -> Array:
        """What covers it."""
        variances = np.full(layout.size, (_MARGIN * self.distance) ** 2)
        if layout.yaw:
            variances[-1] = min((_MARGIN * self.turn) ** 2, ANY_ANGLE)
        return np.diag(variances)


def least_distance(residual: Array, jacobian: Array, layout: Layout) -> float:
    """How far the robot would have to have moved for a reading to be right, at any heading."""
    distance = lever = 0.0
    for value, row in zip(residual.tolist(), jacobian.tolist(), strict=True):
        if (slope := math.hypot(*row[: layout.positions])) > 1e-3:
            distance, lever = (
                math.hypot(distance, value / slope),
                math.hypot(lever, row[-1] / slope),
            )
    return distance - 2.0 * lever * layout.yaw


def gap(pose: Array, other: Array, layout: Layout) -> Array:
    """``pose`` less ``other``, with the yaw wrapped."""
    return layout.wrapped(pose - other)


def chi_square(difference: Array, covariance: Array) -> float:
    """The squared Mahalanobis length."""
    return float(difference @ np.linalg.solve(covariance, difference))


def envelope(first: Array, second: Array) -> Array:
    """A covariance that is at least both, and is ``first`` in each direction where that is."""
    factor = root(first)
    whiten = invert_lower(factor)
    values, vectors = np.linalg.eigh(whiten @ second @ whiten.T)
    if not values[-1] > 1.0:
        return first
    axes = factor @ vectors
    return (axes * np.maximum(values, 1.0)) @ axes.T
