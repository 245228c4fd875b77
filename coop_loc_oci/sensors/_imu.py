"""An IMU, by REP 145: its gyro turns the robot's path, and its attitude gives tilt and heading."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from types import SimpleNamespace as Fields
from typing import Any

import numpy as np

from .._errors import InputError
from .._linalg import Array
from ..models import Absolute, Mount, Reading, angles, rotation, wrap_angle
from ..parameters import NANO, STD, parameter
from ._checks import MOST_LEAN, finite, pose_of
from ._covariance import UNMEASURED, stated_variance
from ._gyro import Gyro
from ._overrides import OverrideParameters
from ._source import Context, Source

IMU = "sensor_msgs/msg/Imu"
Vector = Sequence[float]
_FROM_NED = rotation(math.pi, 0.0, math.pi / 2)
_HEADING_EVERY = NANO
_SETTLING = 2.0  # seconds over which the specific force is averaged
_GRAVITY = 9.81  # m/s²
_NOWHERE = Fields(x=0.0, y=0.0, z=0.0)


@dataclass(frozen=True)
class ImuParameters(OverrideParameters):
    """The parameters of `imu`."""

    use_imu: bool = parameter(
        bool, False, "Read `imu`. A fleet file turns this on by naming that topic."
    )
    imu_yaw_rate: bool = parameter(bool, True, "Take turns from its gyro, in place of `odom`'s.")
    imu_rate_std: float = parameter(
        float, 0.02, "The gyro's noise (rad/s) in a message that states none.", **STD
    )
    imu_bias_std: float = parameter(
        float, 0.005, "The gyro's bias (rad/s), until it is learned at rest.", low=0, high=10
    )
    imu_tilt: bool = parameter(bool, True, "Take roll and pitch from its orientation.")
    imu_heading: bool = parameter(
        bool, False, "Take its orientation as a fix of the heading. That needs a magnetometer."
    )
    imu_heading_offset: float = parameter(
        float,
        0.0,
        "The yaw (rad) of magnetic east in the map. With a `datum`, it is minus the declination.",
        low=-7,
        high=7,
    )
    imu_heading_std: float = parameter(
        float, 0.15, "The least noise (rad) of that heading, whatever a message states.", **STD
    )
    imu_heading_correlation_time: float = parameter(
        float, 60.0, "How long (s) an error of that heading lasts.", low=0, high=3600
    )

    def conflicts(self) -> Iterator[str]:
        """What is wrong with the values together."""
        yield from super().conflicts()
        if self.use_imu and not self.layout.yaw:
            yield f"use_imu needs a model with a heading, not {self.model}"
        if self.imu_heading and not self.use_imu:
            yield "imu_heading needs use_imu"


class ImuSource(Source):
    """The topic `imu`. Its only readings are headings; rates and tilt go to ``gyro``."""

    types = (IMU,)

    def __init__(self, settings: ImuParameters) -> None:
        super().__init__("imu", "imu", required=True)
        self._settings, self.gyro = settings, Gyro(settings.imu_bias_std)
        self._least = settings.floor_of("imu")[0] ** 2
        self._force, self._last, self._last_heading = [0.0] * 3, 0, 0
        if settings.imu_heading:
            self.correlation_time = settings.imu_heading_correlation_time

    def read(self, message: Any, context: Context) -> Reading | None:
        """A `sensor_msgs/Imu`. A part whose covariance starts with -1 is not reported."""
        s, frame = self._settings, message.header.frame_id
        mount = _axes_of(context.mount(frame, strict=False))
        self._check_gravity(message, mount, context.stamp)
        roll, pitch = context.tilt
        heading = None
        if (attitude := _attitude(message)) is not None:
            roll, pitch, heading = angles(attitude @ np.transpose(mount))
        if s.imu_yaw_rate and message.angular_velocity_covariance[0] != -1.0:
            # The yaw rate of a tilted base is a weighted sum of the gyro's three rates.
            level = max(math.cos(pitch), 0.1)
            by_y, by_z = math.sin(roll) / level, math.cos(roll) / level
            weights = [by_y * y + by_z * z for y, z in zip(mount[1], mount[2], strict=True)]
            rate = _dot(weights, _vector(message.angular_velocity))
            variance = _variance(message.angular_velocity_covariance, weights)
            self.gyro.add(context.stamp, rate, max(variance or s.imu_rate_std**2, self._least))
        if attitude is not None and s.imu_tilt:
            self.gyro.tilt = context.stamp, (roll, pitch)
        return self._heading(message, heading, context.stamp) if s.imu_heading else None

    def _check_gravity(self, message: Any, mount: Sequence[Vector], stamp: int) -> None:
        """Refuse an IMU whose gravity is far from where its mount puts it.

        With a wrong mount, its gyro would give the turns about another axis.
        """
        if message.linear_acceleration_covariance[0] == -1.0:
            return
        force = _vector(message.linear_acceleration)
        share = min(abs(stamp - self._last) / NANO / _SETTLING, 1.0)
        pairs = zip(self._force, mount, strict=True)
        self._force = [old + share * (_dot(row, force) - old) for old, row in pairs]
        size, self._last = math.hypot(*self._force), stamp
        # Some drivers take gravity out, and then it tells nothing.
        if size > _GRAVITY / 2 and self._force[2] < size * math.cos(MOST_LEAN):
            lean = math.degrees(math.acos(max(self._force[2] / size, -1.0)))
            frame = message.header.frame_id.strip("/")
            raise InputError(
                f"gravity is {lean:.0f}° from where the mount of {frame!r} puts it; "
                "correct that in TF or in mounts",
                "imu_mount",
            )

    def _heading(self, message: Any, heading: float | None, stamp: int) -> Reading | None:
        s = self._settings
        if abs(stamp - self._last_heading) < _HEADING_EVERY:
            return None
        self._last_heading = stamp
        if heading is None:
            raise InputError("imu_heading is set, but there is no orientation", "no_axes")
        stated = _variance(message.orientation_covariance, (0.0, 0.0, 1.0))
        variance = max(stated, s.imu_heading_std**2)
        return Reading(Absolute(("yaw",)), wrap_angle(heading + s.imu_heading_offset), variance)


def _attitude(message: Any) -> Array | None:
    """The sensor's attitude in an east-north-up world, if the driver has filled it in."""
    q = message.orientation
    if message.orientation_covariance[0] == -1.0 or not any((q.x, q.y, q.z, q.w)):
        return None
    if (q.x, q.y, q.z) == (0.0, 0.0, 0.0) and not any(message.orientation_covariance):
        return None  # as a new ROS 2 message has it
    attitude = pose_of(Fields(position=_NOWHERE, orientation=q))[1]
    return _FROM_NED @ attitude if message.header.frame_id.endswith("_ned") else attitude


@lru_cache(maxsize=16)
def _axes_of(mount: Mount) -> Sequence[Vector]:
    """The rows of a mount's rotation. An IMU is fast, and NumPy is slow on three numbers."""
    rows: list[Vector] = rotation(*mount[3:]).tolist()
    return rows


def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _vector(vector: Any) -> Vector:
    values = vector.x, vector.y, vector.z
    finite(values, "a rate or an acceleration")
    return values


def _variance(flat: Any, weights: Vector) -> float:
    """The variance of a weighted sum of three axes. Zero is unknown."""
    rows = np.asarray(flat, float).reshape(3, 3).tolist()
    variance = stated_variance(_dot(weights, [_dot(row, weights) for row in rows]))
    if not 0.0 <= variance < UNMEASURED:
        raise InputError("the covariance marks the yaw axis as not measured", "no_axes")
    return variance
