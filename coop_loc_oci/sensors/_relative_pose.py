"""Sightings of robots and landmarks."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from .._linalg import Array
from ..models import (
    YAW,
    Mount,
    RangeBearing,
    Reading,
    RelativePose,
    RelativePosition,
    angles,
    rotation,
)
from ..parameters import STD, CommonParameters, Numbers, parameter
from ._assumed import with_assumed_noise
from ._checks import pose_of
from ._covariance import axis_names, pose_covariance, reading_on_axes
from ._frames import mount_of, target_of
from ._source import ODOMETRY, Context, Source


@dataclass(frozen=True)
class RelativePoseParameters(CommonParameters):
    """The parameters of `relative_pose`."""

    relative_pose_std: Numbers = parameter(
        float, (), "x, y, z, yaw noise for axes whose variance is zero.", lengths=(0, 4), **STD
    )
    relative_pose_noise: Numbers = parameter(
        float,
        (0.0, 0.0, 0.0),
        "The noise of a sighting's position if it states none and `relative_pose_std` is empty: "
        "at any range (m), along the line of sight as a share of the range, and in bearing (rad). "
        "Zeros refuse it.",
        lengths=(3,),
        low=0,
        high=1e4,
    )
    relative_pose_model: str = parameter(
        str,
        "pose",
        "`range_bearing` fuses x and y in polar form, which suits a sensor that measures those.",
        choices=("pose", "range_bearing"),
    )
    relative_pose_mutual: bool = parameter(
        bool, False, "Both robots report the same samples, as with a differential GNSS baseline."
    )


class RelativePoseSource(Source):
    """The topic `relative_pose`."""

    types = (ODOMETRY,)

    def __init__(self, settings: RelativePoseParameters) -> None:
        super().__init__("relative_pose", "relative_pose")
        self._settings = settings
        self.mutual_with = settings.neighbors if settings.relative_pose_mutual else ()

    def read(self, message: Any, context: Context) -> Reading:
        """A `nav_msgs/Odometry` that holds the pose of its child frame in its header's frame."""
        settings, layout = self._settings, self._settings.layout
        name = target_of(message.child_frame_id, settings)
        mount, place = mount_of(message, settings, context), settings.landmarks.get(name)
        lean = rotation(mount.roll, mount.pitch, 0.0)
        wanted = [*range(3 if mount.roll or mount.pitch else layout.positions)]
        position, attitude = pose_of(message.pose.pose, flat=len(wanted) < 3)
        if layout.yaw and (place is None or len(place) == 4):
            wanted.append(YAW)
        stated = message.pose.covariance
        if not settings.relative_pose_std:
            stated = with_assumed_noise(stated, position, settings.relative_pose_noise)
        covariance, measured, unknown = pose_covariance(
            stated, settings.relative_pose_std, wanted, lean[2]
        )
        axes = axis_names(measured, unknown, "relative_pose_std")
        values = (*position, angles(lean @ attitude)[2])
        targets = name if place is None else ()
        mutual = settings.relative_pose_mutual and place is None
        if settings.relative_pose_model == "range_bearing":
            if measured[:2] != [0, 1]:
                raise InputError("range_bearing needs both x and y", "no_axes")
            polar, spread = _polar(position[0], position[1], covariance[:2, :2])
            return Reading(RangeBearing(mount, place), polar, spread, targets, mutual=mutual)
        model: RelativePose | RelativePosition = RelativePose(axes, mount, place)
        if not layout.yaw and place is None and mount == Mount():
            model = RelativePosition(axes)
        return reading_on_axes(model, values, covariance, measured, targets=targets, mutual=mutual)


def _polar(x: float, y: float, covariance: Array) -> tuple[tuple[float, float], Array]:
    r = math.hypot(x, y)
    if r < 1e-6:
        raise InputError("the target is at the sensor, so it has no bearing", "degenerate")
    change = np.array([[x / r, y / r], [-y / r / r, x / r / r]])
    return (r, math.atan2(y, x)), change @ covariance @ change.T
