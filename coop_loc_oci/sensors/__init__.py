"""One module for each kind of input, and their gathering into ticks. All of it is internal."""

from ._checks import pose_of, posed, stamp_of
from ._covariance import ROS_AXES, UNMEASURED, ros_covariance
from ._geodesy import east_north_up, latitude_longitude_altitude
from ._gnss import NAV_SAT_FIX
from ._imu import IMU
from ._initial_pose import InitialPoseInput, read_initial_pose
from ._kinds import SensorParameters
from ._path import Sample
from ._sensors import Motions, Sensors
from ._source import ODOMETRY, POINT, POSE, POSE_WITH_COVARIANCE, Input, Reporter, Source
from ._tf import TF_MESSAGE, looks_like_a_tag
from ._tf_tree import Rigid

__all__ = [
    "IMU",
    "NAV_SAT_FIX",
    "ODOMETRY",
    "POINT",
    "POSE",
    "POSE_WITH_COVARIANCE",
    "ROS_AXES",
    "TF_MESSAGE",
    "UNMEASURED",
    "InitialPoseInput",
    "Input",
    "Motions",
    "Reporter",
    "Rigid",
    "Sample",
    "SensorParameters",
    "Sensors",
    "Source",
    "east_north_up",
    "latitude_longitude_altitude",
    "looks_like_a_tag",
    "pose_of",
    "posed",
    "read_initial_pose",
    "ros_covariance",
    "stamp_of",
]
