"""Motion over one tick. For a model that varies with time, pass a new one on each tick."""

import math
import operator
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._linalg import Array, checked, checked_root, identity
from ._geometry import wrap_angle
from ._state import Layout


class MotionModel(Protocol):
    """What the filter needs of a motion model."""

    @property
    def layout(self) -> Layout:
        """Where the state keeps its pose."""

    def propagate(self, state: Array) -> tuple[Array, Array, Array]:
        """The next state, its derivative A by ``state``, and the process noise covariance Q."""


class LinearMotion:
    """``x' = A x + B u + w`` with ``cov(w) = Q``: the first line of the paper's system model."""

    def __init__(
        self,
        A: ArrayLike,
        Q: ArrayLike,
        B: ArrayLike | None = None,
        u: ArrayLike | None = None,
        layout: Layout = Layout(),
    ) -> None:
        size = len(checked(A, "A", None, None))
        self.A = checked(A, "A", size, size)
        noise = checked_root(Q, "Q", size, definite=False)
        self.Q = noise @ noise.T
        self.layout = layout
        self._forcing = np.zeros(size)
        if (B is None) != (u is None):
            raise InputError("B and u must be given together")
        if B is not None:
            control = checked(u, "u", None)
            self._forcing = checked(B, "B", size, len(control)) @ control

    def propagate(self, state: Array) -> tuple[Array, Array, Array]:
        """The next state, A and Q."""
        _check_size(state, len(self.A))
        return self.A @ state + self._forcing, self.A, self.Q


class ConstantVelocity(LinearMotion):
    """Positions, then velocities, driven by white acceleration of this density (m^2/s^3)."""

    def __init__(self, dimensions: int, noise_density: float, period: float) -> None:
        T, axes = period, _axes(dimensions)
        super().__init__(
            np.kron([[1.0, T], [0.0, 1.0]], axes),
            noise_density * np.kron([[T**3 / 3, T**2 / 2], [T**2 / 2, T]], axes),
            layout=Layout(dimensions, velocities=True),
        )


class RandomWalk(LinearMotion):
    """Positions, driven by white velocity of this density (m^2/s)."""

    def __init__(self, dimensions: int, noise_density: float, period: float) -> None:
        axes = _axes(dimensions)
        super().__init__(axes, noise_density * period * axes, layout=Layout(dimensions))


class Odometry:
    """Motion by a measured step in the robot's own frame."""

    layout: Layout

    def __init__(self, step: ArrayLike, covariance: ArrayLike) -> None:
        size = self.layout.size
        self.step = checked(step, "the odometry step", size)
        self.noise_root = checked_root(covariance, "the odometry covariance", size, definite=False)

    def propagate(self, state: Array) -> tuple[Array, Array, Array]:
        """The next state, A and Q."""
        moved, A, noise_root = self.expand(state)
        return moved, A, noise_root @ noise_root.T

    def expand(self, state: Array) -> tuple[Array, Array, Array]:
        """As `propagate`, with a root of Q."""
        _check_size(state, self.layout.size)
        moved, A, by_step = self.stepped(state, self.step)
        return moved, A, by_step @ self.noise_root

    def stepped(self, state: Array, step: Array) -> tuple[Array, Array, Array]:
        """The state after any step, and its derivatives by ``state`` and by ``step``."""
        x, y, *height, yaw = state.tolist()
        ahead, left, *climb, turn = step.tolist()
        c, s = math.cos(yaw), math.sin(yaw)
        dx, dy = c * ahead - s * left, s * ahead + c * left
        moved = [x + dx, y + dy, *map(operator.add, height, climb), wrap_angle(yaw + turn)]
        A, by_step = identity(len(state)).copy(), identity(len(state)).copy()
        A[0, -1], A[1, -1] = -dy, dx
        by_step[0, 0], by_step[0, 1], by_step[1, 0], by_step[1, 1] = c, -s, s, c
        return np.array(moved), A, by_step


class PlanarOdometry(Odometry):
    """State (x, y, yaw). ``step`` and its covariance are in the robot's frame at the last tick."""

    layout = Layout(2, yaw=True)


class SpatialOdometry(Odometry):
    """State (x, y, z, yaw). ``step`` and its covariance are in the robot's last level frame."""

    layout = Layout(3, yaw=True)


def _axes(dimensions: int) -> Array:
    if dimensions not in (1, 2, 3):
        raise InputError(f"dimensions must be 1, 2 or 3, not {dimensions!r}")
    return np.eye(dimensions)


def _check_size(state: Array, size: int) -> None:
    if len(state) != size:
        raise InputError(f"the motion model is for {size} states, but there are {len(state)}")
