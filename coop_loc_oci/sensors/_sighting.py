"""Turn a pose that a sensor has seen into a reading, whichever kind of message brought it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._linalg import Array
from ..models import (
    YAW,
    Bearing,
    Mount,
    Pose,
    RangeBearing,
    Reading,
    RelativePose,
    RelativePosition,
    angles,
    compose,
    rotation,
    wrap_angle,
)
from ..parameters import CommonParameters, Numbers
from ._assumed import with_assumed_noise
from ._checks import Posed, pose_of
from ._covariance import Noise, axis_names, pose_covariance, reading_on_axes

MODELS = ("pose", "range_bearing", "bearing")
_Y_VERTICAL = 0.7  # a frame whose y axis is this near the vertical is an optical one


class Observer(NamedTuple):
    """The sensor that made a sighting: its mount in the robot's level frame, and its noise.

    ``assumed`` is the noise for a message that states none, as in `relative_pose_noise`.
    """

    mount: Mount
    model: str
    noise: Noise
    assumed: Sequence[float]
    bearing_std: float = 0.0


class Target(NamedTuple):
    """A robot or a landmark, and where on it the thing is that was seen."""

    name: str
    mount: Numbers = ()
    mutual: bool = False


class _Seen(NamedTuple):
    """A target's x, y, z and yaw from a ``mount``, their covariance, and which were measured."""

    mount: Mount
    values: Sequence[float]
    covariance: Array
    measured: list[int]


def sighted(given: Posed, sensor: Observer, target: Target, robot: CommonParameters) -> Reading:
    """The reading of a target whose pose in the sensor's frame is ``given``."""
    reading = _reading(given, sensor, target, robot)
    reading.landmark = target.name if target.name in robot.landmarks else ""
    return reading


def on_landmark(place: Sequence[float], mount: Mount) -> Pose:
    """Where in the map a ``mount`` is, on a landmark whose ``place`` may lack z and yaw."""
    x, y, z, yaw = (*place, 0.0, 0.0)[:4]
    return compose((x, y, z, yaw), (*mount[:3], 0.0))


def _reading(given: Posed, sensor: Observer, target: Target, robot: CommonParameters) -> Reading:
    place, offset = robot.landmarks.get(target.name), Mount(*target.mount[:3])
    seen = _seen(given, sensor, target, robot)
    if robot.layout.positions == 2 or sensor.model == "bearing":
        seen = _levelled(seen)
    more: dict[str, Any] = {"targets": target.name, "mutual": target.mutual}
    if place is not None:
        more = {}
        if offset != Mount():
            place, offset = on_landmark(place, offset), Mount()
    if sensor.model == "pose":
        axes = axis_names(seen.measured, [], "")
        model: RelativePose | RelativePosition = RelativePose(axes, seen.mount, place, offset)
        if not robot.layout.yaw and place is None and seen.mount == offset == Mount():
            model = RelativePosition(axes)
        return reading_on_axes(model, seen.values, seen.covariance, seen.measured, **more)
    if seen.measured[:2] != [0, 1]:
        raise InputError(f"{sensor.model} needs both x and y", "no_axes")
    polar, spread = _polar(seen.values[0], seen.values[1], seen.covariance[:2, :2])
    if sensor.model == "bearing":
        return Reading(Bearing(seen.mount, place, offset), polar[1], spread[1, 1], **more)
    return Reading(RangeBearing(seen.mount, place, offset), polar, spread, **more)


def _seen(given: Posed, sensor: Observer, target: Target, robot: CommonParameters) -> _Seen:
    mount, layout, place = sensor.mount, robot.layout, robot.landmarks.get(target.name)
    lean = rotation(mount.roll, mount.pitch, 0.0)
    wanted = [*range(3 if mount.roll or mount.pitch else layout.positions)]
    position, attitude = pose_of(given.pose, flat=len(wanted) < 3)
    if layout.yaw and (place is None or len(place) == 4):
        wanted.append(YAW)
    stated, std = given.covariance, sensor.noise.std
    if sensor.bearing_std:  # a direction has any length, so only an angle can say how good it is
        spread = sensor.bearing_std * math.hypot(*position)
        stated, std = np.zeros(36), (spread or 1.0,) * 3
    elif not std:
        stated = with_assumed_noise(stated, position, sensor.assumed)
    covariance, measured, unknown = pose_covariance(stated, std, wanted, lean[2])
    axis_names(measured, unknown, sensor.noise.parameter)
    heading = angles(lean @ attitude @ rotation(*Mount(*target.mount)[3:]).T)[2]
    return _Seen(mount, (*position, heading), covariance, measured)


def _levelled(seen: _Seen) -> _Seen:
    """Convert a sighting to that of a level sensor in the same place, and drop its height.

    A wrong height of a mount or a target then does no harm, and an optical frame has a bearing.
    """
    mount = seen.mount
    if not (mount.roll or mount.pitch) or seen.measured[:3] != [0, 1, 2]:
        return seen
    lean = rotation(mount.roll, mount.pitch, 0.0)
    # An optical frame looks along z, and a camera's errors depend on the bearing from there.
    ahead = math.atan2(lean[1, 2], lean[0, 2]) if abs(lean[2, 1]) > _Y_VERTICAL else 0.0
    turn = np.eye(4)
    turn[:3, :3] = rotation(0.0, 0.0, -ahead) @ lean
    x, y, z, yaw = (turn @ seen.values).tolist()
    level = Mount(*mount[:3], yaw=wrap_angle(mount.yaw + ahead))
    measured = [axis for axis in seen.measured if axis != 2]
    values = x, y, z, wrap_angle(yaw - ahead)
    return _Seen(level, values, turn @ seen.covariance @ turn.T, measured)


def _polar(x: float, y: float, covariance: Array) -> tuple[tuple[float, float], Array]:
    r = math.hypot(x, y)
    if r < 1e-6:
        raise InputError("the target is at the sensor, so it has no bearing", "degenerate")
    change = np.array([[x / r, y / r], [-y / r / r, x / r / r]])
    return (r, math.atan2(y, x)), change @ covariance @ change.T
