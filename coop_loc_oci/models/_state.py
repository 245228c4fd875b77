"""What a state vector means, and what robots tell each other of it."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._linalg import Array, identity
from ._geometry import YAW, Pose, compose, wrap_angle


class Layout(NamedTuple):
    """A state starts with ``positions`` coordinates, then a yaw or as many velocities, if any.

    Anything may follow. The default says nothing about the state, which suits `Linear` readings
    and a user's own models. If it is ``calibrated``, systematic errors follow, and with ``radio``
    the first of them is the bias that the robot's radio adds to every range.
    """

    positions: int = 0
    yaw: bool = False
    velocities: bool = False
    calibrated: bool = False
    radio: bool = False

    @property
    def size(self) -> int:
        """How many leading entries of the state this describes."""
        return self.positions * (2 if self.velocities else 1) + self.yaw

    @property
    def axes(self) -> tuple[int, ...]:
        """Which of x, y, z and yaw the state holds, in its order."""
        return (0, 1, 2)[: self.positions] + (YAW,) * self.yaw

    def pose(self, state: Array) -> Pose:
        """x, y, z and yaw, with zero for what the state lacks."""
        values = state.tolist()
        x, y, z = values[: self.positions] + [0.0] * (3 - self.positions)
        return x, y, z, values[self.positions] if self.yaw else 0.0

    def wrapped(self, state: Array) -> Array:
        """``state``, with its yaw wrapped in place."""
        if self.yaw:
            state[self.positions] = wrap_angle(state[self.positions])
        return state


@lru_cache(maxsize=64)
def pose_rows(layout: Layout, size: int) -> Array:
    """The derivative of the pose by a state of this layout and size."""
    rows = np.zeros((4, size))
    rows[layout.axes, range(len(layout.axes))] = 1.0
    rows.flags.writeable = False
    return rows


class Drift(NamedTuple):
    """How a robot moved just before a tick, for readings that were taken between ticks.

    Each field runs over x, y, z and yaw in the robot's level frame.

    Attributes:
        velocity: Its mean velocity over the last period.
        density: The variance a second that looking back along its path adds.
        acceleration: The standard deviation of its acceleration.
    """

    velocity: Pose
    density: Pose
    acceleration: Pose


class Prediction(NamedTuple):
    """A robot's predicted state at a tick."""

    state: Array
    layout: Layout
    drift: Drift | None = None

    @property
    def pose(self) -> Pose:
        """x, y, z and yaw, with zero for what the state lacks."""
        return self.layout.pose(self.state)

    def moved(self, step: Pose) -> tuple["Prediction", Array, Array]:
        """The prediction after a step in its own frame, with derivatives by state and by step."""
        layout, pose, state = self.layout, self.pose, self.state.copy()
        axes, end = layout.axes, compose(pose, step)
        state[: len(axes)] = [end[axis] for axis in axes]
        by_state, by_step = identity(len(state)).copy(), pose_rows(layout, len(state)).T.copy()
        if layout.yaw:  # filled entry by entry, since this runs twice for every reading
            c, s = math.cos(pose[YAW]), math.sin(pose[YAW])
            swings = (-s * step[0] - c * step[1], c, -s), (c * step[0] - s * step[1], s, c)
            for row, (swing, by_x, by_y) in enumerate(swings[: layout.positions]):
                by_state[row, layout.positions], by_step[row, 0], by_step[row, 1] = (
                    swing,
                    by_x,
                    by_y,
                )
        return Prediction(state, layout, self.drift), by_state, by_step

    def earlier(self, age: float, step: Pose) -> tuple["Prediction", Array, Array]:
        """As `moved`, but a state that holds its velocity goes ``age`` seconds back along that."""
        if not self.layout.velocities:
            return self.moved(step)
        count, size = self.layout.positions, len(self.state)
        by_state = np.eye(size)
        by_state[range(count), range(count, 2 * count)] = -age
        return self._replace(state=by_state @ self.state), by_state, pose_rows(self.layout, size).T
