"""What a sensor would read, given the states of the robots involved, the observer first."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._linalg import Array, checked
from ._geometry import AXES, YAW, Mount, Pose, between, compose, compose_jacobians, rotation
from ._state import Layout, Prediction, pose_rows

_NEAREST = 1e-6  # metres; any closer, and the direction to a target is undefined
_CENTRE = Mount()


class MeasurementModel(Protocol):
    """What the filter needs of a measurement model."""

    @property
    def angles(self) -> tuple[int, ...]:
        """The entries of the reading that are angles."""

    def predict(self, robots: Sequence[Prediction]) -> tuple[Array, Sequence[Array]]:
        """The expected reading, and its derivative by each robot's state."""


class Linear:
    """``y = sum of C_j x_j``: one matrix for the observer, then one for each target."""

    angles = ()

    def __init__(self, *matrices: ArrayLike) -> None:
        if not matrices:
            raise InputError("a linear model needs at least the observer's matrix")
        size = len(checked(matrices[0], "C", None, None))
        self.matrices = tuple(checked(matrix, "C", size, None) for matrix in matrices)

    def predict(self, robots: Sequence[Prediction]) -> tuple[Array, Sequence[Array]]:
        """The expected reading and the matrices."""
        sizes = [len(robot.state) for robot in robots]
        if sizes != [C.shape[1] for C in self.matrices]:
            raise InputError(f"the matrices do not fit states of sizes {sizes}", "shape")
        terms = [C @ robot.state for C, robot in zip(self.matrices, robots, strict=True)]
        return sum(terms[1:], terms[0]), self.matrices


class _Geometric:
    def __post_init__(self) -> None:
        """Take any sequence for a mount, and a landmark without its z or its yaw."""
        for name, value in vars(self).items():
            if name == "landmark" and value is not None:
                place = checked(value, "the landmark", None).tolist()
                if not 2 <= len(place) <= 4:
                    raise InputError("a landmark is x, y; x, y, z; or x, y, z, yaw")
                object.__setattr__(self, name, (*place, 0.0, 0.0)[:4])
            elif name.endswith("mount") and value is not _CENTRE:
                object.__setattr__(self, name, Mount(*checked(Mount(*value), name, 6).tolist()))


@dataclass(frozen=True)
class _OnAxes(_Geometric):
    axes: tuple[str, ...] = ("x", "y")

    def __post_init__(self) -> None:
        super().__post_init__()
        axes = tuple(self.axes)
        if not axes or axes != tuple(axis for axis in AXES if axis in axes):
            raise InputError(f"axes must be some of {AXES}, in that order, not {self.axes!r}")
        object.__setattr__(self, "axes", axes)

    @property
    def angles(self) -> tuple[int, ...]:
        """The entries of the reading that are angles."""
        return (len(self.axes) - 1,) if self.axes[-1] == "yaw" else ()


@dataclass(frozen=True)
class Absolute(_OnAxes):
    """Some axes of the sensor's pose in the map frame."""

    mount: Mount = _CENTRE

    def predict(self, robots: Sequence[Prediction]) -> tuple[Array, Sequence[Array]]:
        """The expected reading and its derivative."""
        (robot,) = _exactly(robots, 1)
        rows = _select(self.axes, robot.layout, len(robot.state))
        if self.mount == _CENTRE:
            return rows @ robot.state, (rows,)
        pose, by_state = _sensor(robot, self.mount)
        picked = _indices(self.axes)
        return np.array(pose)[picked], (by_state[picked],)


@dataclass(frozen=True)
class RelativePosition(_OnAxes):
    """The target's position less the observer's, along the map's axes, as in the paper."""

    def predict(self, robots: Sequence[Prediction]) -> tuple[Array, Sequence[Array]]:
        """The expected reading and its derivatives."""
        observer, target = _exactly(robots, 2)
        own = -_select(self.axes, observer.layout, len(observer.state))
        other = _select(self.axes, target.layout, len(target.state))
        return own.dot(observer.state) + other.dot(target.state), (own, other)


@dataclass(frozen=True)
class RelativePose(_OnAxes):
    """Some axes of the pose of the target, or of a known ``landmark``, in the sensor's frame.

    Yaw is the difference of the two headings about the vertical. With a ``target_mount``, such as
    a tag's, the pose is that of the level frame there.
    """

    axes: tuple[str, ...] = ("x", "y", "yaw")
    mount: Mount = _CENTRE
    landmark: Sequence[float] | None = None
    target_mount: Mount = _CENTRE

    def predict(self, robots: Sequence[Prediction]) -> tuple[Array, Sequence[Array]]:
        """The expected reading and its derivatives."""
        if self.angles and not all(robot.layout.yaw for robot in robots):
            raise InputError("a relative yaw needs a yaw in both states", "shape")
        seen, jacobians = _sighting(robots, self.mount, self.landmark, self.target_mount)
        picked = _indices(self.axes)
        return seen[picked], [jacobian[picked] for jacobian in jacobians]


@dataclass(frozen=True)
class Range(_Geometric):
    """The distance from the sensor to ``target_mount`` on the target, or to a ``landmark``."""

    mount: Mount = _CENTRE
    landmark: Sequence[float] | None = None
    target_mount: Mount = _CENTRE
    angles = ()

    def predict(self, robots: Sequence[Prediction]) -> tuple[Array, Sequence[Array]]:
        """The expected reading and its derivatives."""
        antenna = self.target_mount if self.landmark is None else _CENTRE
        seen, jacobians = _sighting(robots, self.mount, self.landmark, antenna)
        distance = _distance(seen[:3])
        direction = seen[None, :3] / distance
        return np.array([distance]), [direction @ jacobian[:3] for jacobian in jacobians]


@dataclass(frozen=True)
class RangeBearing(_Geometric):
    """Distance and bearing of the target, or of a ``landmark``, in the sensor's x-y plane."""

    mount: Mount = _CENTRE
    landmark: Sequence[float] | None = None
    target_mount: Mount = _CENTRE
    angles = (1,)

    def predict(self, robots: Sequence[Prediction]) -> tuple[Array, Sequence[Array]]:
        """The expected reading and its derivatives."""
        seen, jacobians = _sighting(robots, self.mount, self.landmark, self.target_mount)
        x, y, r = seen[0], seen[1], _distance(seen[:2])
        polar = np.array([[x / r, y / r], [-y / r / r, x / r / r]])
        return np.array([r, math.atan2(y, x)]), [polar @ jacobian[:2] for jacobian in jacobians]


@dataclass(frozen=True)
class Bearing(_Geometric):
    """The direction of the target, or of a ``landmark``, in the sensor's x-y plane."""

    mount: Mount = _CENTRE
    landmark: Sequence[float] | None = None
    target_mount: Mount = _CENTRE
    angles = (0,)

    def predict(self, robots: Sequence[Prediction]) -> tuple[Array, Sequence[Array]]:
        """The expected reading and its derivatives."""
        seen, jacobians = _sighting(robots, self.mount, self.landmark, self.target_mount)
        x, y, r = seen[0], seen[1], _distance(seen[:2])
        across = np.array([[-y / r / r, x / r / r]])
        return np.array([math.atan2(y, x)]), [across @ jacobian[:2] for jacobian in jacobians]


def _exactly(robots: Sequence[Prediction], count: int) -> Sequence[Prediction]:
    if len(robots) != count:
        raise InputError(f"the model takes {count - 1} targets, not {len(robots) - 1}", "shape")
    return robots


def _indices(axes: tuple[str, ...]) -> list[int]:
    return [AXES.index(axis) for axis in axes]


@lru_cache(maxsize=256)
def _select(axes: tuple[str, ...], layout: Layout, size: int) -> Array:
    if not set(_indices(axes)) <= set(layout.axes):
        raise InputError(f"the state does not hold all of {', '.join(axes)}", "shape")
    return pose_rows(layout, size)[_indices(axes)]


def _distance(offset: Array) -> float:
    distance = math.hypot(*offset.tolist())
    if distance < _NEAREST:
        raise InputError("the target is predicted to be at the sensor", "degenerate")
    return distance


def _sensor(robot: Prediction, mount: Mount) -> tuple[Pose, Array]:
    """The level frame at a mount, and its derivative by the state."""
    if not robot.layout.positions:
        raise InputError("the state's layout names no position", "shape")
    pose, rows = robot.pose, pose_rows(robot.layout, len(robot.state))
    if mount == _CENTRE:
        return pose, rows
    step = (mount.x, mount.y, mount.z, mount.yaw)
    return compose(pose, step), compose_jacobians(pose, step)[0] @ rows


def _sighting(
    robots: Sequence[Prediction], mount: Mount, landmark: Any, target_mount: Mount
) -> tuple[Array, list[Array]]:
    """The target's x, y, z and yaw in the sensor's frame, and their derivatives."""
    _exactly(robots, 2 if landmark is None else 1)
    sensor, by_observer = _sensor(robots[0], mount)
    target, by_target = (landmark, None) if landmark else _sensor(robots[1], target_mount)
    if landmark and target_mount != _CENTRE:
        target = compose(landmark, (*target_mount[:3], target_mount.yaw))
    seen = np.array(between(sensor, target))
    c, s = math.cos(sensor[YAW]), math.sin(sensor[YAW])
    turn = np.array([[c, s, 0, 0], [-s, c, 0, 0], [0, 0, 1.0, 0], [0, 0, 0, 1.0]])
    swing = -turn
    swing[0, YAW], swing[1, YAW] = seen[1], -seen[0]
    jacobians = [swing @ by_observer]
    if by_target is not None:
        jacobians.append(turn @ by_target)
    if mount.roll or mount.pitch:
        tilt = np.eye(4)
        tilt[:3, :3] = rotation(mount.roll, mount.pitch, 0.0).T
        return tilt @ seen, [tilt @ jacobian for jacobian in jacobians]
    return seen, jacobians
