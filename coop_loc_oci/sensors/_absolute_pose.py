"""Poses in the map, as from AMCL, SLAM or motion capture."""

from dataclasses import dataclass
from typing import Any

from ..models import Absolute, Mount, Reading, angles, rotation
from ..parameters import MOUNT, STD, CommonParameters, Numbers, parameter
from ._checks import pose_of
from ._covariance import axis_names, pose_covariance, reading_on_axes
from ._frames import check_map_frame
from ._source import ODOMETRY, POSE_WITH_COVARIANCE, Context, Source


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

    types = (POSE_WITH_COVARIANCE, ODOMETRY)
    latches = True

    def __init__(self, settings: AbsolutePoseParameters) -> None:
        super().__init__("absolute_pose", "absolute_pose")
        self._settings = settings

    def read(self, message: Any, context: Context) -> Reading:
        """A `geometry_msgs/PoseWithCovarianceStamped` or a `nav_msgs/Odometry` in the map frame."""
        settings = self._settings
        check_map_frame(message, settings)
        mount = Mount(*settings.absolute_pose_mount)
        position, attitude = pose_of(message.pose.pose, flat=settings.layout.positions < 3)
        yaw = angles(attitude @ rotation(*mount[3:]).T)[2]  # the robot's own heading
        covariance, measured, unknown = pose_covariance(
            message.pose.covariance, settings.absolute_pose_std, settings.layout.axes
        )
        model_mount = Mount(*mount.tilted(*context.tilt)[:3])
        axes = axis_names(measured, unknown, "absolute_pose_std")
        return reading_on_axes(Absolute(axes, model_mount), (*position, yaw), covariance, measured)
