"""Choose between the joint update and the update from the robot's own bound alone."""

import math

from .._linalg import Array
from ..models import Layout
from ._fuse import Correction
from ._options import FilterOptions

_MAX_INFLATION = 1.5  # the net factor by which joint updates may loosen a bound
# A position's error is mostly common to the fleet if under this share of its variance would be left
# once the other robots' errors were known.
_MOSTLY_COMMON = 0.5


def bound_ratio(
    joint: Correction,
    alone: Correction,
    layout: Layout,
    options: FilterOptions,
    factors: Array | None,
) -> float:
    """The size of the joint update's bound over that of the lone update's.

    Size is measured as the weights were optimized: by volume, determinant or trace.
    """
    if options._by_volume or options.criterion == "det":
        size = (options._by_volume and layout.size) or len(joint.root)
        ratios = (joint.root.diagonal()[:size] / alone.root.diagonal()[:size]).tolist()
        return abs(math.prod(ratios)) ** (2.0 / size if options._by_volume else 1.0)
    squares = 1.0 if factors is None else factors[: len(joint.root), None] ** 2
    return float((squares * joint.root**2).sum() / (squares * alone.root**2).sum())


def inflation_after(
    inflation: float, ratio: float, joint: Correction, unshared: float
) -> float | None:
    """The accumulated inflation after a joint update that loosens the bound, or None to refuse it.

    One reading between robots may gain less than the intersection loses, though many together gain
    more. So joint updates may inflate the bound up to a limit.

    Args:
        inflation: The product of the earlier values of `bound_ratio`.
        ratio: This tick's `bound_ratio`.
        joint: The joint update.
        unshared: The share of the position's variance that is not common to the fleet. If it is
            small, there is no limit. Otherwise the robot would lose its position relative to the
            fleet, for a slightly smaller bound.
    """
    if not any(0 in used.places and max(used.places) for used in joint.observations):
        return None
    if inflation * ratio < _MAX_INFLATION:
        return inflation * ratio
    return _MAX_INFLATION if unshared < _MOSTLY_COMMON else None
