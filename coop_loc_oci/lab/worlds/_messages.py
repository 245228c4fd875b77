"""Plain objects with the fields of ROS messages, for simulated sensors and text files."""

import math
from collections.abc import Sequence
from types import SimpleNamespace as Fields
from typing import Any, NamedTuple

import numpy as np

from ..._linalg import Array
from ...models import Pose
from ...sensors import header_at, ros_covariance

PLANAR = [0, 1, 3]  # the places of x, y and yaw in a pose


class Event(NamedTuple):
    """A message that reached a robot's input ``key`` at a time, in nanoseconds."""

    time: int
    robot: str
    key: str
    message: Any


def pose_message(
    stamp: int,
    frame: str,
    pose: Pose,
    covariance: Array,
    child: str = "",
    twist: Array | None = None,
    tilt: Sequence[float] = (0.0, 0.0),
) -> Fields:
    """Serves as a `nav_msgs/Odometry` or a `geometry_msgs/PoseWithCovarianceStamped`.

    ``tilt`` is the roll and the pitch.
    """
    x, y, z, yaw = pose
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a / 2), math.sin(a / 2)) for a in (*tilt, yaw))
    orientation = Fields(
        x=sr * cp * cy - cr * sp * sy,
        y=cr * sp * cy + sr * cp * sy,
        z=cr * cp * sy - sr * sp * cy,
        w=cr * cp * cy + sr * sp * sy,
    )
    return Fields(
        header=header_at(stamp, frame),
        child_frame_id=child,
        pose=Fields(
            pose=Fields(position=Fields(x=x, y=y, z=z), orientation=orientation),
            covariance=covariance,
        ),
        twist=Fields(covariance=np.zeros(36) if twist is None else twist),
    )


def planar_message(
    stamp: int, frame: str, value: Array, covariance: Array, child: str = ""
) -> Fields:
    """A message with x and y, and perhaps a yaw."""
    x, y, yaw = [*value.tolist(), 0.0][:3]
    flat = ros_covariance(PLANAR[: len(value)], covariance)
    return pose_message(stamp, frame, (x, y, 0.0, yaw), flat, child)


def range_message(stamp: int, distance: float, **more: float) -> Fields:
    """A `sensor_msgs/Range` with no limits, and perhaps a ``variance``."""
    header = header_at(stamp, "")
    return Fields(header=header, range=abs(distance), min_range=0.0, max_range=0.0, **more)
