"""Read one odometry message into the east-north-up and forward-left-up axes of REP 103."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from ..models import ORIGIN, Pose, angles, rotation
from ._checks import finite, pose_of
from ._covariance import REMEMBERED, ROS_AXES, UNMEASURED, covariance_of
from ._odometry import OdometryParameters
from ._source import Tilt

_NED, _FRD = "_ned", "_frd"  # how drivers mark north-east-down and forward-right-down frames
_FROM_NED = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
_FROM_FRD = np.diag([1.0, -1.0, -1.0])


class Report(NamedTuple):
    """What one odometry message says.

    Attributes:
        frames: Its parent and child frames, without `_ned` and `_frd`.
        pose: None if the message has none.
        tilt: Roll and pitch.
        twist: The velocity in the base's level frame.
        flipped: Whether the message had its twist in forward-right-down axes.
        resets: The driver's count of the jumps in its pose.
    """

    frames: tuple[str, str]
    pose: Pose | None
    tilt: Tilt
    twist: Pose
    flipped: bool
    resets: int = 0


def read_report(message: Any, settings: OdometryParameters, has_had_pose: bool) -> Report:
    """Read a `nav_msgs/Odometry`. Its twist may stand in for a pose that is not filled."""
    parent, child = message.header.frame_id.strip("/"), message.child_frame_id.strip("/")
    spatial, twist = settings.model == "spatial", _twist(message, settings)
    ned, frd = parent.endswith(_NED), child.endswith(_FRD)
    pose, tilt = None, (0.0, 0.0)
    try:
        position, attitude = pose_of(message.pose.pose, flat=not spatial)
    except InputError:
        # A twist of zeros from a driver that does give poses may just be unfilled.
        if twist is None or (has_had_pose and twist == ORIGIN):
            raise
        frd |= ned
    else:
        if ned != frd and attitude[2, 2] > 0.0:  # upright, so the unmarked frame is z-down too
            ned = frd = True
        if ned:
            position, attitude = (position[1], position[0], -position[2]), _FROM_NED @ attitude
        roll, pitch, yaw = angles(attitude @ _FROM_FRD if frd else attitude)
        pose, tilt = (position[0], position[1], position[2] * spatial, yaw), (roll, pitch)
    forward, left, up, turn = twist or ORIGIN
    velocity = (forward, -left, -up, -turn) if frd else (forward, left, up, turn)
    if tilt != (0.0, 0.0):
        forward, left, up, turn = _levelled(velocity, tilt, message.twist, frd)
        velocity = forward, left, up * spatial, turn
    frames = parent.removesuffix(_NED), child.removesuffix(_FRD)
    return Report(frames, pose, tilt, velocity, frd, getattr(message, "resets", 0))


def _levelled(velocity: Pose, tilt: Tilt, given: Any, frd: bool) -> Pose:
    """Turn a leaning body's twist into its level frame, with the rate of its yaw."""
    if velocity == ORIGIN:
        return velocity
    up, pitch_rate = (
        0.0 if math.isnan(rate) else rate for rate in (given.twist.linear.z, given.twist.angular.y)
    )
    up, pitch_rate = (-up, -pitch_rate) if frd else (up, pitch_rate)
    (roll, pitch), (forward, left, _, turn) = tilt, velocity
    x, y, z = (rotation(roll, pitch, 0.0) @ (forward, left, up)).tolist()
    return (
        x,
        y,
        z,
        (pitch_rate * math.sin(roll) + turn * math.cos(roll)) / max(math.cos(pitch), 0.1),
    )


def _twist(message: Any, settings: OdometryParameters) -> Pose | None:
    twist = getattr(message.twist, "twist", None)
    if twist is None:
        return None
    linear = twist.linear
    sideways = 0.0 if math.isnan(linear.y) else linear.y  # a wheeled base may leave it unset
    values = linear.x, sideways, linear.z if settings.model == "spatial" else 0.0, twist.angular.z
    try:
        finite(values, "the twist")
    except InputError:
        return None
    return values


def twist_variances(message: Any, settings: OdometryParameters) -> Mapping[int, float]:
    """Variances that bound the twist's covariance, on those of x, y, z and yaw that have one.

    An axis that is marked as not measured gets the largest variance that could have been stated.
    """
    return _variances(np.asarray(message.twist.covariance, float).tobytes(), settings.layout.axes)


@lru_cache(maxsize=REMEMBERED)
def _variances(data: bytes, axes: tuple[int, ...]) -> Mapping[int, float]:
    flat = np.frombuffer(data)
    wanted = [ROS_AXES[axis] for axis in axes if not math.isnan(flat[7 * ROS_AXES[axis]])]
    covariance, measured, unknown = covariance_of(flat, (None,) * 6, wanted)
    variances = {min(axis, 3): UNMEASURED for axis in wanted if axis not in unknown}
    rows = covariance.tolist()
    for axis in measured:
        # Gershgorin's bound, in correlation units, makes the covariance diagonal.
        variances[min(axis, 3)] = sum(
            abs(rows[axis][k]) * math.sqrt(rows[axis][axis] / rows[k][k]) for k in measured
        )
    return variances
