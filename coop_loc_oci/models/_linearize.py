"""A reading's residual and derivatives at the robots' predictions for its tick.

Every robot that fuses a shared reading must find the same root of its noise, signs included, since
they all give its columns the same labels. So the way in which that root is made must not change.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._linalg import Array, triangularize
from ._geometry import Pose, wrap_angle
from ._measurement import MeasurementModel, PoseModel
from ._reading import Lag
from ._state import Prediction


class Linearized(NamedTuple):
    """``residual = noise_root @ sample - sum of jacobian @ (prediction - truth)``."""

    residual: Array
    jacobians: Sequence[Array]
    noise_root: Array


def linearize(
    model: MeasurementModel,
    value: Array,
    noise_root: Array,
    lag: Lag | None,
    robots: Sequence[Prediction],
) -> Linearized:
    """Linearize a reading about the predictions at its tick. Raises `InputError` on a misfit."""
    if isinstance(model, PoseModel):
        return _of_poses(model, model.angles, value, noise_root, lag, robots)
    chains, slacks = [], []
    if lag is not None:
        steps = [_step_back(robot, lag, place > 0) for place, robot in enumerate(robots)]
        moved = [one.earlier(lag.age, step) for one, (step, _) in zip(robots, steps, strict=True)]
        robots, chains = [one[0] for one in moved], [one[1] for one in moved]
        slacks = [one[2] * stds for one, (_, stds) in zip(moved, steps, strict=True)]
    expected, jacobians = model.predict(robots)
    residual = np.array(_residual(value, list(expected), model.angles))
    if lag is not None:
        extra = [C @ slack for C, slack in zip(jacobians, slacks, strict=True)]
        noise_root = triangularize(np.concatenate([noise_root, *extra], axis=1))
        jacobians = [C @ chain for C, chain in zip(jacobians, chains, strict=True)]
    return Linearized(residual, jacobians, noise_root)


def _residual(value: Array, expected: list[float], angles: tuple[int, ...]) -> list[float]:
    if len(expected) != len(value):
        raise InputError(f"the model gives {len(expected)} values, not {len(value)}", "shape")
    residual = [got - want for got, want in zip(value.tolist(), expected, strict=True)]
    for index in angles:
        if math.isfinite(residual[index]):
            residual[index] = wrap_angle(residual[index])
    return residual


def _step_back(robot: Prediction, lag: Lag, is_target: bool) -> tuple[Pose, list[float]]:
    """The step from a robot's pose at the tick to that at the reading, and its deviations."""
    if robot.drift is None or not min(robot.drift.density) >= 0.0:
        raise InputError("a reading between ticks needs each robot's drift", "no_motion")
    age, (velocity, density, acceleration) = lag.age, robot.drift
    if not is_target:
        return lag.step, [math.sqrt(abs(age) * rate) for rate in density]
    # Only the observer knows its path. A target is taken to have held its velocity.
    x, y, z, yaw = velocity
    stds = [
        math.hypot(math.sqrt(abs(age) * rate), 0.5 * age * age * spread)
        for rate, spread in zip(density, acceleration, strict=True)
    ]
    return (-age * x, -age * y, -age * z, -age * yaw), stds


class _Earlier:
    """A robot's pose when a reading was taken, and the chain rule from there to its state."""

    __slots__ = ("_age", "_blank", "_layout", "_shift", "_stds", "_turn", "pose")

    def __init__(self, robot: Prediction, lag: Lag | None, is_target: bool) -> None:
        self._layout = layout = robot.layout
        self._blank = [0.0] * (len(robot.state) - layout.size)
        self.pose = x, y, z, yaw = layout.pose(robot.state)
        self._age, self._shift, self._stds = 0.0, (0.0, 0.0), None
        if lag is None:
            return
        (ahead, left, up, turn), self._stds = _step_back(robot, lag, is_target)
        count, self._age = layout.positions, lag.age
        if layout.velocities:
            ahead, left, up, _ = layout.pose(-lag.age * robot.state[count:])
        self._turn = c, s = math.cos(yaw), math.sin(yaw)
        self._shift = dx, dy = c * ahead - s * left, s * ahead + c * left
        self.pose = x + dx, y + dy * (count > 1), z + up * (count > 2), (yaw + turn) * layout.yaw

    def by_state(self, slopes: Pose) -> list[float]:
        """The derivative by the state at the tick."""
        x, y, z, yaw = slopes
        count, has_yaw, velocities, _, _ = self._layout
        row = [x, y, z][:count]
        if velocities:
            row += [-self._age * slope for slope in row]
        if has_yaw:
            row.append(yaw + y * (count > 1) * self._shift[0] - x * self._shift[1])
        return row + self._blank

    def by_noise(self, slopes: Pose) -> list[float]:
        """The derivative by the four standard normal errors of the step back."""
        if self._stds is None:
            return []
        (x, y, z, yaw), (c, s), (ahead, left, up, turn) = slopes, self._turn, self._stds
        count, has_yaw, _, _, _ = self._layout
        y *= count > 1
        return [
            (c * x + s * y) * ahead,
            (c * y - s * x) * left,
            z * up * (count > 2),
            yaw * turn * has_yaw,
        ]


def _of_poses(
    model: PoseModel,
    angles: tuple[int, ...],
    value: Array,
    noise_root: Array,
    lag: Lag | None,
    robots: Sequence[Prediction],
) -> Linearized:
    """The same as for any model, with one array made in all."""
    then = [_Earlier(robot, lag, place > 0) for place, robot in enumerate(robots)]
    rows = model.rows([one.pose for one in then], robots)
    residual = _residual(value, [row.value for row in rows], angles)
    starts = [1]
    for robot in robots:
        starts.append(starts[-1] + len(robot.state))
    table = []
    for first, noise, (_, by_pose, by_entry) in zip(
        residual, noise_root.tolist(), rows, strict=True
    ):
        line = [first]
        for one, slopes in zip(then, by_pose, strict=True):
            line += one.by_state(slopes)
            noise += one.by_noise(slopes)
        for place, entry, slope in by_entry:
            line[starts[place] + entry] += slope
        table.append(line + noise)
    array = np.array(table)
    jacobians = [array[:, starts[place] : starts[place + 1]] for place in range(len(robots))]
    if lag is not None:
        noise_root = triangularize(array[:, starts[-1] :])
    return Linearized(array[:, 0], jacobians, noise_root)
