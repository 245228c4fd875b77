"""One module for each kind of input, and their gathering into ticks. All of it is internal."""

from ._checks import pose_of, stamp_of
from ._covariance import ROS_AXES, UNMEASURED, ros_covariance
from ._initial_pose import InitialPoseInput, read_initial_pose
from ._kinds import SensorParameters
from ._path import Sample
from ._sensors import Sensors
from ._source import ODOMETRY, POSE_WITH_COVARIANCE, Input, Reporter, Source

__all__ = [
    "ODOMETRY",
    "POSE_WITH_COVARIANCE",
    "ROS_AXES",
    "UNMEASURED",
    "InitialPoseInput",
    "Input",
    "Reporter",
    "Sample",
    "SensorParameters",
    "Sensors",
    "Source",
    "pose_of",
    "read_initial_pose",
    "ros_covariance",
    "stamp_of",
]
