"""Carries an estimate over a tick that the filter did not run."""

import math

import numpy as np

from .._linalg import Array
from ..models import MotionModel

_SYSTEMATIC = 0.1  # of a step; more than the prior deviation of the odometry's scales


def dead_reckoned(
    state: Array, bound: Array, motion: MotionModel, *, systematic: bool
) -> tuple[Array, Array]:
    """The state and its bound after the motion.

    A ``systematic`` error of the odometry is the same on every tick, so it is added as one that may
    be correlated with the state's error in any way.
    """
    after, A, Q = motion.propagate(state)
    bound = A @ bound @ A.T + Q
    if systematic and motion.layout.yaw:
        count, turn = motion.layout.positions, math.remainder(after[-1] - state[-1], math.tau)
        step = np.array([math.dist(after[:count], state[:count])] * count + [turn])
        error = np.diag(np.square(_SYSTEMATIC * step))
        if weight := math.sqrt(error.trace() / bound.trace()):
            bound = (1.0 + weight) * bound + (1.0 + 1.0 / weight) * error
    return after, bound
