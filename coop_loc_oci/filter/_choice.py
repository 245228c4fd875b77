"""Whether a robot takes the gain from the joint bound, or that from its own bound alone."""

import math

from .._linalg import Array
from ..models import Layout
from ._fuse import Correction
from ._options import FilterOptions

_CREDIT = 1.5  # the factor by which cooperating may loosen a bound, less what it has since gained
_MOSTLY_COMMON = 0.5  # of a position's variance is left once all other errors are known


def loosening(
    joint: Correction,
    alone: Correction,
    layout: Layout,
    options: FilterOptions,
    factors: Array | None,
) -> float:
    """The joint bound over the own bound, by the measure that the weights were chosen for."""
    if options._by_volume or options.criterion == "det":
        size = (options._by_volume and layout.size) or len(joint.root)
        ratios = (joint.root.diagonal()[:size] / alone.root.diagonal()[:size]).tolist()
        return abs(math.prod(ratios)) ** (2.0 / size if options._by_volume else 1.0)
    squares = 1.0 if factors is None else factors[: len(joint.root), None] ** 2
    return float((squares * joint.root**2).sum() / (squares * alone.root**2).sum())


def debt_after(debt: float, ratio: float, joint: Correction, unshared: float) -> float | None:
    """What the robot owes after taking the joint gain on credit, or None if it should not.

    A reading between robots may be too weak to pay for an intersection, though many together do.
    ``debt`` is the product of the ``ratio``s of `loosening` so far. Where the ``unshared`` part of
    its position's variance is small, the rest is a drift of the whole fleet. There is then no
    limit, or the robot would give up its place in the fleet for a slightly smaller bound.
    """
    if not any(0 in one.places and max(one.places) for one in joint.observations):
        return None
    if debt * ratio < _CREDIT:
        return debt * ratio
    return _CREDIT if unshared < _MOSTLY_COMMON else None
