"""Planar geometry of many poses at once. A pose is a row of x, y, z and yaw, a point is x + iy."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._linalg import Array

Complex = NDArray[np.complex128]


def plane(poses: Array) -> Complex:
    """x and y as a complex number."""
    return poses[..., 0] + 1j * poses[..., 1]


def turned(points: Any, angles: Any) -> Complex:
    """Points, each turned about the origin by its angle."""
    return np.asarray(points * np.exp(1j * angles))


def wrapped(angles: Any) -> Array:
    """The same angles within half a turn of zero."""
    return np.asarray((angles + np.pi) % (2 * np.pi) - np.pi)


def seen_from(observers: Array, targets: Array) -> Complex:
    """Each target's position in the frame of its observer."""
    return turned(plane(targets - observers), -observers[..., 3])


def best_turn(source: Complex, target: Complex) -> float:
    """The angle that takes points nearest to others, once both are centred."""
    return float(np.angle(((target - target.mean()) * (source - source.mean()).conj()).sum()))


def in_first_frame(steps: Array) -> Complex:
    """Successive steps of x, y and turn, each in the frame from which the first one starts."""
    turns = steps[..., 2]
    return turned(plane(steps), np.cumsum(turns, axis=-1) - turns)
