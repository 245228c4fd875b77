"""Run one step of a motion model, check it, and label its noise."""

from functools import lru_cache

import numpy as np

from .._errors import InputError
from .._linalg import Array, checked, checked_root
from ..models import Augmented, MotionModel, Odometry
from ._labels import PROCESS, Labels, columns, digest


def propagate(motion: MotionModel, before: Array, run: int) -> tuple[Array, Array, Array, Labels]:
    """The next state, A, and the root of the process noise with the labels of its columns."""
    size = len(before)
    if isinstance(motion, Augmented):
        state, A, noise_root, common = motion.expand(before)
        shared = [columns(digest("source", name), PROCESS, 1)[0] for name in common]
        noises = (*columns(run, PROCESS, len(state)), *shared)
        state = checked(state, "the motion model's state", None)
        return motion.layout.wrapped(state), A, noise_root, noises
    if isinstance(motion, Odometry) and type(motion).propagate is Odometry.propagate:
        return *motion.expand(before), columns(run, PROCESS, size)
    state, A, Q = motion.propagate(before.copy())
    state = checked(state, "the motion model's state", size)
    if motion.layout.size > size:
        raise InputError(f"{motion.layout} does not fit a state of size {size}")
    A = checked(A, "the motion model's A", size, size)
    noise_root = _process_root(np.asarray(Q, float).tobytes(), size)
    return motion.layout.wrapped(state), A, noise_root, columns(run, PROCESS, size)


@lru_cache(maxsize=16)
def _process_root(Q: bytes, size: int) -> Array:
    """The root of a process noise, which in many models is the same on every tick."""
    matrix = np.frombuffer(Q)
    if len(matrix) != size * size:
        raise InputError(f"the motion model's Q is not {size} by {size}", "shape")
    return checked_root(matrix.reshape(size, size), "the motion model's Q", size, definite=False)
