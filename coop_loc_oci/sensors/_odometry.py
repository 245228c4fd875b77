"""Odometry: its parameters and its topic. `Track` makes a path of its messages."""

from dataclasses import dataclass
from typing import Any

from ..parameters import DENSITY, RATE, Numbers, parameter
from ._overrides import OverrideParameters
from ._px4 import PX4_ODOMETRY, from_px4, px4_stamp
from ._source import ODOMETRY, Input


@dataclass(frozen=True)
class OdometryParameters(OverrideParameters):
    """The parameters of `odom`."""

    odom_position_noise: float = parameter(
        float, 0.01, "Odometry noise (m²/s) on axes with no twist variance.", **DENSITY
    )
    odom_yaw_noise: float = parameter(float, 0.01, "The same for yaw (rad²/s).", **DENSITY)
    odom_position_growth: Numbers = parameter(
        float,
        (0.0, 0.0, 0.0),
        "Further noise on those axes: along and across the way for each metre driven (m²/m), and "
        "in both for each radian turned (m²/rad).",
        lengths=(3,),
        low=0,
        high=1e6,
    )
    odom_yaw_growth: Numbers = parameter(
        float,
        (0.0, 0.0),
        "The same for yaw: for each metre (rad²/m), and for each radian (rad²/rad).",
        lengths=(2,),
        low=0,
        high=1e6,
    )
    odom_timing_std: float = parameter(
        float,
        0.0,
        "How far (s) odometry may lead or lag the motion, which is noise when the speed changes.",
        low=0,
        high=10,
    )
    odom_use_covariance: bool = parameter(
        bool, True, "Use the twist covariance of `odom`. If false, always use the five above."
    )
    odom_correlation_time: float = parameter(
        float, 0.1, "How long (s) an error in the odometry's velocity persists.", low=0, high=3600
    )
    odom_timeout: float = parameter(
        float,
        0.5,
        "Ticks pause once odometry is overdue by this (s), or by two of its usual intervals if "
        "that is longer. Its usual latency does not count.",
        low=0,
        high=60,
    )
    max_speed: float = parameter(float, 5.0, "Faster odometry (m/s) is a jump.", **RATE)
    max_turn_rate: float = parameter(float, 8.0, "Faster odometry (rad/s) is a jump.", **RATE)
    acceleration_std: float = parameter(
        float, 1.0, "Typical acceleration (m/s²), for carrying a pose on at its velocity.", **RATE
    )
    yaw_acceleration_std: float = parameter(float, 2.0, "The same for yaw (rad/s²).", **RATE)


class OdometryInput(Input):
    """The topic `odom`."""

    types = (ODOMETRY, PX4_ODOMETRY)

    def __init__(self) -> None:
        super().__init__("odom", "odom", required=True)

    def stamp(self, message: Any) -> int:
        """A message's time in nanoseconds."""
        return super().stamp(message) if hasattr(message, "header") else px4_stamp(message)

    @staticmethod
    def standard(message: Any) -> Any:
        """A message of any of the types as a `nav_msgs/Odometry`."""
        return message if hasattr(message, "header") else from_px4(message)
