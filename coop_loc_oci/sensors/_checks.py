"""Checks on the parts that sensor messages share. A message is anything with ROS's fields."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from .._linalg import Array
from ..parameters import NANO

_FARTHEST = 1e9
_NORM_TOLERANCE = 0.1


def stamp_of(message: Any) -> int:
    """The header's stamp in nanoseconds."""
    return int(message.header.stamp.sec) * NANO + int(message.header.stamp.nanosec)


def checked_stamp(message: Any, now: int, limit: float) -> int:
    """The stamp, if it is set and within ``limit`` seconds of ``now``."""
    stamp = stamp_of(message)
    offset = (stamp - now) / NANO
    if stamp == 0:
        raise InputError(f"the stamp is zero, an offset of {offset:+.3f} s", "bad_stamp")
    if abs(offset) > limit:
        raise InputError(
            f"the stamp has an offset of {offset:+.3f} s from the clock; "
            "check clock sync and use_sim_time",
            "bad_stamp",
        )
    return stamp


def finite(values: Sequence[float], what: str) -> None:
    """Refuse NaN, infinity and sizes that no robot meets."""
    if not all(abs(value) < _FARTHEST for value in values):
        raise InputError(f"{what} is not finite or is out of all range: {values}", "not_finite")


def pose_of(pose: Any, *, flat: bool = False) -> tuple[tuple[float, float, float], Array]:
    """The position and the rotation matrix of a `geometry_msgs/Pose`.

    Where the height is of no use, ``flat`` lets it be NaN.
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
