"""Chi-square tests, and the covariance that covers a disagreement."""

import math
from collections.abc import Sequence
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
    """How far the pose may be out, in no known direction: in metres and in radians.

    Of the distance, so much is ``by_turning``: a wrong heading alone could account for it.
    """

    distance: float = 0.0
    turn: float = 0.0
    by_turning: float = 0.0

    def is_within(self, reach: float) -> bool:
        """Whether a robot that is no further than this from its estimate can be so far out."""
        return self.distance - self.by_turning <= reach

    def covariance(self, layout: Layout) -> Array:
        """What covers it."""
        variances = np.full(layout.size, (_MARGIN * self.distance) ** 2)
        if layout.yaw:
            variances[-1] = min((_MARGIN * self.turn) ** 2, ANY_ANGLE)
        return np.diag(variances)


def shift_of(residual: Array, jacobian: Array, angles: Sequence[int], layout: Layout) -> Shift:
    """How far the robot would have to have moved or turned for a reading to be right."""
    slopes = np.linalg.norm(jacobian[:, : layout.positions], axis=1)
    distance = math.hypot(*[r / s for r, s in zip(residual, slopes, strict=True) if s > 1e-3])
    turn = max([abs(float(residual[row])) for row in angles], default=math.pi)
    lever = math.hypot(*[j / s for j, s in zip(jacobian[:, -1], slopes, strict=True) if s > 1e-3])
    return Shift(distance, turn, 2.0 * lever * layout.yaw)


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
