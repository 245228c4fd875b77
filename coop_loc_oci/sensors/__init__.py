"""One module for each kind of input, and their gathering into ticks. All of it is internal."""

from ._checks import pose_of, stamp_of
from ._covariance import ROS_AXES, UNMEASURED, pose_covariance, ros_covariance
from ._frames import check_map_frame
from ._kinds import SensorParameters
from ._path import Sample
from ._sensors import Sensors
from ._source import ODOMETRY, POSE_WITH_COVARIANCE, Input

__all__ = [
    "ODOMETRY",
    "POSE_WITH_COVARIANCE",
    "ROS_AXES",
    "UNMEASURED",
    "Input",
    "Sample",
    "SensorParameters",
    "Sensors",
    "check_map_frame",
    "pose_covariance",
    "pose_of",
    "ros_covariance",
    "stamp_of",
]
