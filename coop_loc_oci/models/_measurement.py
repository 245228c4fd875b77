"""What a sensor would read, given the states of the robots involved, the observer first."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._linalg import Array, checked
from ._geometry import AXES, YAW, Mount, Pose, between, compose, rotation
from ._state import Layout, Prediction

_NEAREST = 1e-6  # metres; any closer, and the direction to a target is undefined
_CENTRE = Mount()
_UNIT: tuple[Pose, ...] = (
    (1.0, 0.0, 0.0, 0.0),
    (0.0, 1.0, 0.0, 0.0),
    (0.0, 0.0, 1.0, 0.0),
    (0.0, 0.0, 0.0, 1.0),
)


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

    @classmethod
    def _of(cls, matrices: Sequence[Array]) -> "Linear":
        """The model of matrices that are known to be finite."""
        if len({len(matrix) for matrix in matrices}) != 1:
            raise InputError("a linear model needs matrices of one height", "shape")
        model = cls.__new__(cls)
        model.matrices = tuple(matrices)
        return model

    def predict(self, robots: Sequence[Prediction]) -> tuple[Array, Sequence[Array]]:
        """The expected reading and the matrices."""
        sizes = [len(robot.state) for robot in robots]
        if sizes != [C.shape[1] for C in self.matrices]:
            raise InputError(f"the matrices do not fit states of sizes {sizes}", "shape")
        terms = [C @ robot.state for C, robot in zip(self.matrices, robots, strict=True)]
        return sum(terms[1:], terms[0]), self.matrices


class Row(NamedTuple):
    """One entry of an expected reading, with its derivatives.

    Attributes:
        value: What is expected.
        by_pose: The derivative by each robot's x, y, z and yaw.
        by_entry: Further derivatives, each with the robot and the entry of its state.
    """

    value: float
    by_pose: Sequence[Pose]
    by_entry: Sequence[tuple[int, int, float]] = ()


class PoseModel:
    """A model that depends on the robots' poses. It uses floats: arrays this small are slower."""

    def rows(self, poses: Sequence[Pose], robots: Sequence[Prediction]) -> list[Row]:
        """The expected reading if the ``robots`` were at these poses."""
        raise NotImplementedError

    def predict(self, robots: Sequence[Prediction]) -> tuple[Array, Sequence[Array]]:
        """The expected reading, and its derivative by each robot's state."""
        rows = self.rows([robot.pose for robot in robots], robots)
        jacobians = [np.zeros((len(rows), len(robot.state))) for robot in robots]
        for at, (_, by_pose, by_entry) in enumerate(rows):
            for jacobian, slopes, robot in zip(jacobians, by_pose, robots, strict=True):
                axes = robot.layout.axes
                jacobian[at, : len(axes)] = [slopes[axis] for axis in axes]
            for place, entry, slope in by_entry:
                jacobians[place][at, entry] += slope
        return np.array([row.value for row in rows]), jacobians


class _Geometric(PoseModel):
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

    def rows(self, poses: Sequence[Pose], robots: Sequence[Prediction]) -> list[Row]:
        """The expected reading if the ``robots`` were at these poses."""
        _expect(robots, 1)
        picked, (pose,) = _held(self.axes, robots[0].layout), poses
        sensor = _mounted(pose, self.mount)
        swing = (pose[1] - sensor[1], sensor[0] - pose[0], 0.0, 1.0)
        return [Row(sensor[axis], [(*_UNIT[axis][:3], swing[axis])]) for axis in picked]


@dataclass(frozen=True)
class RelativePosition(_OnAxes):
    """The target's position less the observer's, along the map's axes, as in the paper."""

    def rows(self, poses: Sequence[Pose], robots: Sequence[Prediction]) -> list[Row]:
        """The expected reading if the ``robots`` were at these poses."""
        _expect(robots, 2)
        _held(self.axes, robots[0].layout)
        rows = []
        for axis in _held(self.axes, robots[1].layout):
            x, y, z, yaw = _UNIT[axis]
            rows.append(Row(poses[1][axis] - poses[0][axis], ((-x, -y, -z, -yaw), _UNIT[axis])))
        return rows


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

    def rows(self, poses: Sequence[Pose], robots: Sequence[Prediction]) -> list[Row]:
        """The expected reading if the ``robots`` were at these poses."""
        if self.axes[-1] == "yaw" and not (robots[0].layout.yaw and robots[-1].layout.yaw):
            raise InputError("a relative yaw needs a yaw in both states", "shape")
        view = _View(poses, robots, self.mount, self.landmark, self.target_mount)
        return [view.row(view.seen[axis], _UNIT[axis]) for axis in _indices(self.axes)]


@dataclass(frozen=True)
class Range(_Geometric):
    """The distance from the sensor to ``target_mount`` on the target, or to a ``landmark``."""

    mount: Mount = _CENTRE
    landmark: Sequence[float] | None = None
    target_mount: Mount = _CENTRE
    angles = ()

    def rows(self, poses: Sequence[Pose], robots: Sequence[Prediction]) -> list[Row]:
        """The expected reading if the ``robots`` were at these poses."""
        antenna = self.target_mount if self.landmark is None else _CENTRE
        view = _View(poses, robots, self.mount, self.landmark, antenna)
        x, y, z, _ = view.seen
        r = _distance(x, y, z)
        return [view.row(r, (x / r, y / r, z / r, 0.0))]


@dataclass(frozen=True)
class RangeBearing(_Geometric):
    """Distance and bearing of the target, or of a ``landmark``, in the sensor's x-y plane."""

    mount: Mount = _CENTRE
    landmark: Sequence[float] | None = None
    target_mount: Mount = _CENTRE
    angles = (1,)

    def rows(self, poses: Sequence[Pose], robots: Sequence[Prediction]) -> list[Row]:
        """The expected reading if the ``robots`` were at these poses."""
        view = _View(poses, robots, self.mount, self.landmark, self.target_mount)
        x, y, _, _ = view.seen
        r = _distance(x, y)
        return [view.row(r, (x / r, y / r, 0.0, 0.0)), view.bearing()]


@dataclass(frozen=True)
class Bearing(_Geometric):
    """The direction of the target, or of a ``landmark``, in the sensor's x-y plane."""

    mount: Mount = _CENTRE
    landmark: Sequence[float] | None = None
    target_mount: Mount = _CENTRE
    angles = (0,)

    def rows(self, poses: Sequence[Pose], robots: Sequence[Prediction]) -> list[Row]:
        """The expected reading if the ``robots`` were at these poses."""
        return [_View(poses, robots, self.mount, self.landmark, self.target_mount).bearing()]


def _expect(robots: Sequence[Prediction], count: int) -> None:
    if len(robots) != count:
        raise InputError(f"the model takes {count - 1} targets, not {len(robots) - 1}", "shape")


@lru_cache(maxsize=16)
def _indices(axes: tuple[str, ...]) -> tuple[int, ...]:
    return tuple([AXES.index(axis) for axis in axes])


@lru_cache(maxsize=256)
def _held(axes: tuple[str, ...], layout: Layout) -> tuple[int, ...]:
    if not set(_indices(axes)) <= set(layout.axes):
        raise InputError(f"the state does not hold all of {', '.join(axes)}", "shape")
    return _indices(axes)


def _distance(*offset: float) -> float:
    distance = math.hypot(*offset)
    if distance < _NEAREST:
        raise InputError("the target is predicted to be at the sensor", "degenerate")
    return distance


def _mounted(pose: Pose, mount: Mount) -> Pose:
    """The level frame at a mount."""
    return pose if mount == _CENTRE else compose(pose, (mount.x, mount.y, mount.z, mount.yaw))


class _View:
    """A target as a sensor sees it: ``seen`` is its x, y, z and yaw in the sensor's frame."""

    def __init__(
        self,
        poses: Sequence[Pose],
        robots: Sequence[Prediction],
        mount: Mount,
        landmark: Any,
        target_mount: Mount,
    ) -> None:
        _expect(robots, 2 if landmark is None else 1)
        if not (robots[0].layout.positions and robots[-1].layout.positions):
            raise InputError("the state's layout names no position", "shape")
        sensor, target = _mounted(poses[0], mount), _mounted(landmark or poses[1], target_mount)
        self._levers = [(target[0] - pose[0], target[1] - pose[1]) for pose in poses]
        self._turn = math.cos(sensor[YAW]), math.sin(sensor[YAW])
        self.seen, self._tilt = between(sensor, target), None
        if mount.roll or mount.pitch:
            self._tilt = rotation(mount.roll, mount.pitch, 0.0)
            x, y, z = (self.seen[:YAW] @ self._tilt).tolist()
            self.seen = x, y, z, self.seen[YAW]

    def row(self, value: float, slopes: Pose) -> Row:
        """A function of `seen`, given its derivatives by that."""
        ahead, left, z, yaw = slopes
        if self._tilt is not None:
            ahead, left, z = (self._tilt @ slopes[:YAW]).tolist()
        (c, s), levers = self._turn, self._levers
        x, y = c * ahead - s * left, s * ahead + c * left
        dx, dy = levers[0]
        by_pose = [(-x, -y, -z, x * dy - y * dx - yaw)]
        if len(levers) > 1:
            dx, dy = levers[1]
            by_pose.append((x, y, z, y * dx - x * dy + yaw))
        return Row(value, by_pose)

    def bearing(self) -> Row:
        """The direction of the target in the sensor's x-y plane."""
        x, y, _, _ = self.seen
        r = _distance(x, y)
        return self.row(math.atan2(y, x), (-y / r / r, x / r / r, 0.0, 0.0))
