"""Turn sensor messages into readings and motion, and gather them into ticks.

There is one module for each kind of input. `Sensor` and `Context` are public, for plug-ins. The
rest is internal.
"""

from ._checks import header_at, pose_of, posed, stamp_of
from ._covariance import ROS_AXES, UNMEASURED, ros_covariance, stated_variance
from ._fields import as_id, field_names, follow
from ._geodesy import east_north_up, latitude_longitude_altitude
from ._gnss import NAV_SAT_FIX, has_fix
from ._imu import IMU
from ._initial_pose import InitialPoseInput, read_initial_pose
from ._intake import Intake
from ._kinds import SensorParameters
from ._odometry import OdometryInput
from ._path import Sample
from ._plugins import Sensor
from ._px4 import PX4_ODOMETRY, names_no_frames
from ._recipes import RECIPES
from ._sensors import Motions, Sensors
from ._source import ODOMETRY, POINT, POSE, POSE_WITH_COVARIANCE, Context, Input, Reporter, Source
from ._tf import TF_MESSAGE, looks_like_a_tag
from ._tf_tree import Rigid
from ._track import Track

__all__ = [
    "IMU",
    "NAV_SAT_FIX",
    "ODOMETRY",
    "POINT",
    "POSE",
    "POSE_WITH_COVARIANCE",
    "PX4_ODOMETRY",
    "RECIPES",
    "ROS_AXES",
    "TF_MESSAGE",
    "UNMEASURED",
    "Context",
    "InitialPoseInput",
    "Input",
    "Intake",
    "Motions",
    "OdometryInput",
    "Reporter",
    "Rigid",
    "Sample",
    "Sensor",
    "SensorParameters",
    "Sensors",
    "Source",
    "Track",
    "as_id",
    "east_north_up",
    "field_names",
    "follow",
    "has_fix",
    "header_at",
    "latitude_longitude_altitude",
    "looks_like_a_tag",
    "names_no_frames",
    "pose_of",
    "posed",
    "read_initial_pose",
    "ros_covariance",
    "stamp_of",
    "stated_variance",
]
