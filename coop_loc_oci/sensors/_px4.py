"""PX4's own odometry, from release 1.14 on, as a `nav_msgs/Odometry` in the axes of REP 103."""

import math
from types import SimpleNamespace as Fields
from typing import Any

import numpy as np

from .._errors import InputError
from ._checks import header_at, pose_of

PX4_ODOMETRY = "px4_msgs/msg/VehicleOdometry"
_NED, _FRD, _BODY = 1, 2, 3  # its frames; the first two are fixed in the world, with z down
_HALF = math.sqrt(0.5)


def px4_stamp(message: Any) -> int:
    """When the odometry held, in nanoseconds. The uXRCE-DDS client puts it on the host's clock."""
    return 1000 * int(message.timestamp_sample or message.timestamp)


def from_px4(message: Any) -> Any:
    """A `px4_msgs/VehicleOdometry` as its standard twin, with its count of ``resets``."""
    if not hasattr(message, "pose_frame"):
        raise InputError("this VehicleOdometry is from before PX4 1.14", "wrong_type")
    if message.pose_frame not in (_NED, _FRD):
        raise InputError(f"its pose_frame is {message.pose_frame}, not NED or FRD", "wrong_frame")
    north, east, down = map(float, message.position)
    w, x, y, z = map(float, message.q)
    # The world turns from north-east-down to east-north-up, and the body from z down to z up.
    turn = Fields(w=_HALF * (w + z), x=_HALF * (x + y), y=_HALF * (x - y), z=_HALF * (w - z))
    attitude = pose_of(Fields(position=_vector(0.0, 0.0, 0.0), orientation=turn))[1]
    a, b, c = map(float, message.velocity)
    variances = np.nan_to_num(np.array(message.velocity_variance, float))
    if message.velocity_frame == _BODY:
        linear, spread = [a, -b, -c], np.diag(variances)
    elif message.velocity_frame == message.pose_frame:
        linear = (attitude.T @ (b, a, -c)).tolist()
        spread = attitude.T * variances[[1, 0, 2]] @ attitude
    else:
        linear, spread = [math.nan] * 3, np.zeros((3, 3))
    covariance = np.zeros((6, 6))
    covariance[:3, :3] = spread if variances.all() else 0.0
    roll, pitch, yaw = map(float, message.angular_velocity)
    twist = Fields(linear=_vector(*linear), angular=_vector(roll, -pitch, -yaw))
    pose = Fields(position=_vector(east, north, -down), orientation=turn)
    header = header_at(px4_stamp(message), "odom")
    header.is_made_up = True
    return Fields(
        header=header,
        child_frame_id="base_link",
        pose=Fields(pose=pose, covariance=np.zeros(36)),
        twist=Fields(twist=twist, covariance=covariance.ravel()),
        resets=int(message.reset_counter),
    )


def names_no_frames(odometry: Any) -> bool:
    """Whether odometry came from `from_px4`, so that no driver stands behind its frames' names."""
    return hasattr(odometry.header, "is_made_up")


def _vector(x: float, y: float, z: float) -> Any:
    return Fields(x=x, y=y, z=z)
