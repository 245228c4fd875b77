"""Keep the linearized filter from gaining information on an unobservable heading.

Turning a whole fleet changes none of its sightings, nor does turning about a single landmark. A
linearized filter respects that only if each step's Jacobian A carries the direction of that turn
from one prediction to the next. But A starts at the updated state, and so leaves out the shift
made by the update. This module adds it, after the observability-constrained filters of Huang,
Mourikis and Roumeliotis.
"""

from collections.abc import Sequence
from typing import NamedTuple

from .._linalg import Array
from ..models import Absolute, Calibrated, Layout
from ._observations import Observation


class HeadingCorrection(NamedTuple):
    """What an update adds to the derivatives of x and y by the yaw, at state entry ``yaw``."""

    x: float
    y: float
    yaw: int

    def added_to(self, A: Array) -> Array:
        """Turn the Jacobian by the updated state into the Jacobian by the previous prediction."""
        A = A.copy()
        A[:, self.yaw] += self.x * A[:, 0] + self.y * A[:, 1]
        return A


def with_curvature(layout: Layout, bound: Array) -> Array:
    """A bound widened for the arc along which an error of the yaw moves the position.

    A turn by a about a point at distance r leaves its tangent by ``r a^2 / 2``, whose mean square
    is ``3 r^2 var(a)^2 / 4``. That matters once a heading has drifted by some tenths of a radian.
    """
    if not layout.yaw or layout.positions < 2:
        return bound
    x, y = bound[layout.positions, :2].tolist()  # r var(a), along the tangent
    bound = bound.copy()
    bound[:2, :2] += ((0.75 * y * y, -0.75 * x * y), (-0.75 * x * y, 0.75 * x * x))
    return bound


def heading_correction(
    layout: Layout,
    observations: Sequence[Observation],
    gain: Array,
    residual: Array,
    variances: Array,
    unexplained: Array,
) -> HeadingCorrection | None:
    """The correction of the next Jacobian for an update, or None if it needs none.

    ``variances`` are those after the update. ``unexplained`` is the share of each entry's variance
    that would be left if all other errors were known. That part of the yaw's error is not a turn of
    the whole fleet, so it is not corrected. Otherwise a parked robot among beacons would learn its
    heading from the jitter of its own estimate.
    """
    if not (observations and layout.yaw and layout.positions > 1):
        return None
    dx, dy = (gain[:2] @ _without_fixes(observations, residual)).tolist()
    yaw = layout.positions
    # If the yaw's error would explain more than the position's whole variance, the update moved the
    # robot to a place that the map fixes.
    if (dx * dx + dy * dy) * variances[yaw] > variances[0] + variances[1]:
        return None
    share = max(1.0 - float(unexplained[yaw]), 0.0)
    return HeadingCorrection(-share * dy, share * dx, yaw)


def _without_fixes(observations: Sequence[Observation], residual: Array) -> Array:
    """The stacked residual with zeros for fixes, since a fix also moves the centre of the turn."""
    row = 0
    for _, sighting, linear in observations:
        model = sighting.model.model if isinstance(sighting.model, Calibrated) else sighting.model
        if isinstance(model, Absolute):
            residual = residual.copy()
            residual[row : row + len(linear.residual)] = 0.0
        row += len(linear.residual)
    return residual
