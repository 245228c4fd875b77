"""Conclusions from the filter bank's plausible hypotheses, which come likeliest first."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._linalg import Array
from ..calibration import CARRIED, Fault, Faults
from ..models import Layout
from ._innovation import Shift, chi_square, envelope, gap

PLAUSIBLE = 0.02  # the probability from which a hypothesis is listed
COVERED = 0.1  # from which it is covered in full, and blocks a recovery at another pose
_LIKELY = 0.25  # from which the filter keeps to it
APART = 16.0  # the chi-square from which two poses differ; chance gives it once in 900


class Hypothesis(NamedTuple):
    """One explanation of the readings. ``moved`` says that the robot has jumped in it."""

    probability: float
    pose: Array
    covariance: Array
    faults: dict[Fault, float]
    moved: bool
    member: int


def is_apart(pose: Array, covariance: Array, other: Hypothesis, layout: Layout) -> bool:
    """Whether a pose with this covariance is not that of the hypothesis."""
    return chi_square(gap(pose, other.pose, layout), covariance + other.covariance) > APART


def is_contested(hypotheses: Sequence[Hypothesis], layout: Layout) -> bool:
    """Whether others than the likeliest put the robot elsewhere, and are too likely to ignore."""
    best, *others = hypotheses
    apart = [
        hypothesis
        for hypothesis in others
        if is_apart(best.pose, best.covariance, hypothesis, layout)
    ]
    return sum(one.probability for one in apart) > COVERED


def jump(
    hypotheses: Sequence[Hypothesis], pose: Array, bound: Array, limit: float, layout: Layout
) -> Shift | None:
    """How far the robot may have jumped from the filter's pose, if that is likely enough."""
    gaps = [
        (hypothesis.probability, gap(hypothesis.pose, pose, layout))
        for hypothesis in hypotheses
        if hypothesis.moved
    ]
    gaps = [(probability, one) for probability, one in gaps if chi_square(one, bound) > limit]
    if sum(probability for probability, _ in gaps) < COVERED:
        return None
    return _shift([one for _, one in gaps], layout)


def _shift(gaps: Sequence[Array], layout: Layout) -> Shift:
    distance = max(math.hypot(*one[: layout.positions]) for one in gaps)
    return Shift(distance, layout.yaw * max(abs(float(one[-1])) for one in gaps))


def choose(
    hypotheses: Sequence[Hypothesis], faults: Faults, pose: Array, bound: Array, layout: Layout
) -> Hypothesis:
    """Choose the hypothesis that a filter with these ``faults`` is to follow, if none has jumped.

    Where the readings leave the choice open, the filter keeps to its own faults and its own place.
    """
    unmoved = [hypothesis for hypothesis in hypotheses if not hypothesis.moved]
    near = [
        hypothesis
        for hypothesis in unmoved
        if chi_square(gap(hypothesis.pose, pose, layout), bound) < APART
    ]
    best = near[0] if sum(hypothesis.probability for hypothesis in near) >= _LIKELY else unmoved[0]
    kept = next((hypothesis for hypothesis in unmoved if hypothesis.faults == faults), None)
    return kept if kept and kept.probability >= min(_LIKELY, best.probability / 2.0) else best


def cover(hypotheses: Sequence[Hypothesis], pose: Array, bound: Array, layout: Layout) -> Array:
    """The ``bound`` on the error of ``pose``, widened to hold in each of these."""
    for one in hypotheses:
        difference = gap(one.pose, pose, layout)
        error = one.covariance + np.outer(difference, difference)
        if one.moved:  # it may have been moved but not turned, or be moving still
            error = envelope(error, _shift([difference], layout).covariance(layout))
        if CARRIED in one.faults:  # a wrong heading would look the same
            error = envelope(error, Shift(0.0, math.pi).covariance(layout))
        bound = envelope(bound, min(one.probability / COVERED, 1.0) * error)
    return bound
