"""Checks on the parts that sensor messages share. A message is anything with ROS's fields."""

import math
from collections.abc import Sequence
from types import SimpleNamespace as Fields
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._linalg import Array
from ..parameters import NANO

MOST_LEAN = math.radians(45)  # no slope is steeper, so a larger tilt means that an axis is wrong
_UPRIGHT = Fields(x=0.0, y=0.0, z=0.0, w=1.0)
_POSITION_ONLY = np.diag([0.0, 0.0, 0.0, -1.0, -1.0, -1.0]).ravel()
_FARTHEST = 1e9
_NORM_TOLERANCE = 0.1


def stamp_of(message: Any) -> int:
    """The header's stamp in nanoseconds."""
    return int(message.header.stamp.sec) * NANO + int(message.header.stamp.nanosec)


def header_at(stamp: int, frame: str) -> Any:
    """Make a `std_msgs/Header`."""
    return Fields(stamp=Fields(sec=stamp // NANO, nanosec=stamp % NANO), frame_id=frame)


def checked_stamp(stamp: int, now: int, limit: float) -> int:
    """The stamp, if it is set and within ``limit`` seconds of ``now``."""
    offset = (stamp - now) / NANO
    if stamp == 0:
        raise InputError(
            f"the stamp is zero, an offset of {offset:+.3f} s; "
            "if the driver never sets it, list this input in stamp_on_arrival",
            "bad_stamp",
        )
    if abs(offset) > limit:
        raise InputError(
            f"the stamp has an offset of {offset:+.3f} s from the clock; "
            "check clock sync and use_sim_time",
            "bad_stamp",
        )
    return stamp


def finite(values: Sequence[float], what: str) -> None:
    """Refuse NaN, infinity and sizes that no robot meets."""
    if not math.hypot(*values) < _FARTHEST:
        raise InputError(f"{what} is not finite or is out of all range: {values}", "not_finite")


def pose_of(pose: Any, *, flat: bool = False) -> tuple[tuple[float, float, float], Array]:
    """The position and the rotation matrix of a `geometry_msgs/Pose`.

    With ``flat``, a height of NaN is taken as zero.
    """
    p, q = pose.position, pose.orientation
    height = 0.0 if flat and math.isnan(p.z) else p.z
    finite((p.x, p.y, height, q.x, q.y, q.z, q.w), "the pose")
    norm = math.hypot(q.x, q.y, q.z, q.w)
    if abs(norm - 1.0) > _NORM_TOLERANCE:
        raise InputError(f"the quaternion has norm {norm:.3g}", "bad_quaternion")
    x, y, z, w = q.x / norm, q.y / norm, q.z / norm, q.w / norm
    matrix = [
        [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
        [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
        [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
    ]
    return (p.x, p.y, height), np.array(matrix)


class Posed(NamedTuple):
    """A `geometry_msgs/Pose`, and its 36 covariances."""

    pose: Any
    covariance: Any


def posed(message: Any) -> Posed:
    """The pose in a point, a vector, a transform, or a pose with or without a covariance."""
    if hasattr(message, "transform"):
        given = message.transform
        return Posed(Fields(position=given.translation, orientation=given.rotation), np.zeros(36))
    if not hasattr(message, "pose"):
        point = message.point if hasattr(message, "point") else message.vector
        return Posed(Fields(position=point, orientation=_UPRIGHT), _POSITION_ONLY)
    if hasattr(message.pose, "covariance"):
        return Posed(message.pose.pose, message.pose.covariance)
    return Posed(message.pose, np.zeros(36))
