"""Poses in the map, as from AMCL, SLAM or motion capture."""

import contextlib
from dataclasses import dataclass
from typing import Any

from ..models import YAW, Absolute, Mount, Reading, angles, rotation
from ..parameters import MOUNT, STD, CommonParameters, Numbers, parameter
from ._checks import pose_of, posed
from ._covariance import Noise, axis_names, pose_covariance, reading_on_axes, without_round_off
from ._frames import UnknownFrame, check_map_frame
from ._source import ODOMETRY, POINT, POSE, POSE_WITH_COVARIANCE, Context, Source
from ._upright import check_lean


@dataclass(frozen=True)
class AbsolutePoseParameters(CommonParameters):
    """The parameters of `absolute_pose`."""

    absolute_pose_std: Numbers = parameter(
        float, (), "x, y, z, yaw noise for axes whose variance is zero.", lengths=(0, 4), **STD
    )
    absolute_pose_mount: Numbers = parameter(
        float, (), "The frame that `absolute_pose` locates: x, y, z, roll, pitch, yaw.", **MOUNT
    )


class AbsolutePoseSource(Source):
    """The topic `absolute_pose`."""

    types = (POSE_WITH_COVARIANCE, ODOMETRY, POSE, POINT)
    latches = True
    patience = 10.0  # AMCL is silent while its robot stands

    def __init__(self, settings: AbsolutePoseParameters) -> None:
        super().__init__("absolute_pose", "absolute_pose")
        self._settings = settings

    def read(self, message: Any, context: Context) -> Reading:
        """A pose or a point in the map frame."""
        s = self._settings
        noise = Noise(s.absolute_pose_std, "absolute_pose_std")
        return read_pose(message, s, noise, s.absolute_pose_mount, context)


def read_pose(
    message: Any, robot: CommonParameters, noise: Noise, place: Numbers, context: Context
) -> Reading:
    """Read a fix of ``place`` on the robot, or else of the message's child frame."""
    check_map_frame(message, robot)
    mount, child = Mount(*place), getattr(message, "child_frame_id", "")
    if child and not place:
        with contextlib.suppress(UnknownFrame):  # trackers name the robot as they please
            mount = context.mount(child)
    pose, stated = posed(message)
    position, attitude = pose_of(pose, flat=robot.layout.positions < 3)
    of_base = attitude @ rotation(*mount[3:]).T
    stated = without_round_off(stated, 6, position)
    covariance, measured, unknown = pose_covariance(stated, noise.std, robot.layout.axes)
    axes = axis_names(measured, unknown, noise.parameter)
    if YAW in measured:
        check_lean(of_base, context.tilt)
    model = Absolute(axes, Mount(*mount.tilted(*context.tilt)[:3]))
    return reading_on_axes(model, (*position, angles(of_base)[2]), covariance, measured)
