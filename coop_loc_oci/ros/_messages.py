"""Between the package's own types and ROS messages."""

import math
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Quaternion
from nav_msgs.msg import Odometry
from scipy.linalg import block_diag

from .._linalg import Array
from ..filter import NeighborPose
from ..models import Layout, angles, rotation
from ..parameters import NANO
from ..robot import Estimate
from ..sensors import ROS_AXES, pose_of, ros_covariance, stamp_of

NOT_ESTIMATED = 1e6  # the variance of an axis that the state does not hold
READY, SENT, SKIPPED = range(3)  # the first entry of a `progress` message


def message_type(name: str) -> Any:
    """The class of a message type such as ``nav_msgs/msg/Odometry``."""
    module, _, kind = name.replace("/", ".").rpartition(".")
    return getattr(import_module(module), kind)


def time_message(stamp: int) -> Any:
    """A time in nanoseconds."""
    return Time(sec=stamp // NANO, nanosec=stamp % NANO)


def quaternion(roll: float, pitch: float, yaw: float) -> Any:
    """The quaternion of fixed-axis x, y, z rotations."""
    cr, cp, cy = math.cos(roll / 2), math.cos(pitch / 2), math.cos(yaw / 2)
    sr, sp, sy = math.sin(roll / 2), math.sin(pitch / 2), math.sin(yaw / 2)
    return Quaternion(
        x=sr * cp * cy - cr * sp * sy,
        y=cr * sp * cy + sr * cp * sy,
        z=cr * cp * sy - sr * sp * cy,
        w=cr * cp * cy + sr * sp * sy,
    )


def filled(message: Any, source: Any) -> Any:
    """A ROS message with every field that ``source``, a plain look-alike, also has."""
    fields = message.get_fields_and_field_types()
    for name in vars(source) if isinstance(source, SimpleNamespace) else fields:
        if name in fields and hasattr(source, name):
            value, target = getattr(source, name), getattr(message, name)
            if hasattr(target, "get_fields_and_field_types"):
                filled(target, value)
            elif fields[name].startswith("sequence<") and "/" in fields[name]:
                kind = message_type(fields[name][len("sequence<") : -1].replace("/", "/msg/"))
                setattr(message, name, [filled(kind(), item) for item in value])
            else:
                setattr(message, name, np.array(value) if isinstance(value, np.ndarray) else value)
    return message


def odometry_message(estimate: Estimate, layout: Layout, frame: str, child: str) -> Any:
    """An estimate as a `nav_msgs/Odometry`."""
    message, size = Odometry(), len(layout.axes)
    message.header.stamp, message.header.frame_id = time_message(estimate.stamp), frame
    message.child_frame_id = child
    pose = message.pose.pose
    pose.position.x, pose.position.y, pose.position.z, yaw = layout.pose(estimate.state)
    pose.orientation = quaternion(*estimate.tilt, yaw)
    message.pose.covariance = ros_covariance(
        layout.axes, estimate.bound[:size, :size], NOT_ESTIMATED
    )
    axes = layout.axes if layout.velocities else ()
    linear = message.twist.twist.linear
    linear.x, linear.y, linear.z = [*estimate.state[size:].tolist(), 0.0, 0.0, 0.0][:3]
    message.twist.covariance = ros_covariance(axes, estimate.bound[size:, size:], NOT_ESTIMATED)
    return message


def neighbor_message(seen: NeighborPose, estimate: Estimate, frame: str, name: str) -> Any:
    """A neighbour's pose as a `nav_msgs/Odometry`, turned from the level frame into the base's."""
    message, axes = Odometry(child_frame_id=name), list(seen.axes)
    message.header.stamp, message.header.frame_id = time_message(estimate.stamp), frame
    covariance = ros_covariance(axes, seen.covariance[axes][:, axes], NOT_ESTIMATED)
    position, attitude = list(seen.pose[:3]), (0.0, 0.0, seen.pose[3])
    if any(estimate.tilt):
        turn = rotation(*estimate.tilt, 0.0).T
        position, attitude = (turn @ position).tolist(), angles(turn @ rotation(*attitude))
        change = block_diag(turn, np.eye(3))
        covariance = (change @ covariance.reshape(6, 6) @ change.T).ravel()
    pose = message.pose.pose
    pose.position.x, pose.position.y, pose.position.z = position
    pose.orientation, message.pose.covariance = quaternion(*attitude), covariance
    message.twist.covariance = ros_covariance((), np.empty((0, 0)), NOT_ESTIMATED)
    return message


def from_frd(twist: Any) -> Any:
    """A `TwistWithCovariance` in forward-right-down axes, turned in place to forward-left-up."""
    for vector in (twist.twist.linear, twist.twist.angular):
        vector.y, vector.z = -vector.y, -vector.z
    signs = np.tile([1.0, -1.0, -1.0], 2)
    twist.covariance = np.outer(signs, signs).ravel() * twist.covariance
    return twist


def estimate_of(message: Any, layout: Layout) -> Estimate:
    """The inverse of `odometry_message`, which has no room for position-velocity covariances."""
    position, attitude = pose_of(message.pose.pose)
    pose = *position, angles(attitude)[2]
    places = [ROS_AXES[axis] for axis in layout.axes]

    def block(flat: Any) -> Array:
        return np.reshape(flat, (6, 6))[places][:, places]

    state, bound = [pose[axis] for axis in layout.axes], block(message.pose.covariance)
    if layout.velocities:
        linear = message.twist.twist.linear
        state += [linear.x, linear.y, linear.z][: layout.positions]
        bound = block_diag(bound, block(message.twist.covariance))
    return Estimate(stamp_of(message), np.array(state), bound)
