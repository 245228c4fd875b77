"""Plain objects with the fields of ROS messages, for simulated sensors and text files."""

import math
from types import SimpleNamespace as Fields
from typing import Any, NamedTuple

import numpy as np

from ..._linalg import Array
from ...models import Pose
from ...parameters import NANO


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
) -> Fields:
    """Serves as a `nav_msgs/Odometry` or a `geometry_msgs/PoseWithCovarianceStamped`."""
    x, y, z, yaw = pose
    orientation = Fields(x=0.0, y=0.0, z=math.sin(yaw / 2), w=math.cos(yaw / 2))
    return Fields(
        header=Fields(stamp=Fields(sec=stamp // NANO, nanosec=stamp % NANO), frame_id=frame),
        child_frame_id=child,
        pose=Fields(
            pose=Fields(position=Fields(x=x, y=y, z=z), orientation=orientation),
            covariance=covariance,
        ),
        twist=Fields(covariance=np.zeros(36) if twist is None else twist),
    )
