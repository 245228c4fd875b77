"""The tutorial's bag: two simulated TurtleBots, each with a camera and a tag on its back.

Topics and frames are those of a TurtleBot3 Waffle Pi in a namespace, with apriltag_ros.
"""

import heapq
import math
from collections.abc import Iterator
from types import SimpleNamespace as Fields
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...models import Pose, between, rotation
from ...parameters import NANO
from ...sensors import IMU, ODOMETRY, POSE, TF_MESSAGE, Rigid, header_at
from ..worlds import Odometer, pose_message
from ._bag_writer import Recorded

_START, _STEP = 1_700_000_000 * NANO, 0.05
_QUARTER = math.pi / 2
_LAP_SECONDS, _HALF_WIDTH, _HALF_HEIGHT = 32.0, 1.2, 0.7
_CENTRES = {"robot1": (0.0, 0.0), "robot2": (2.6, 0.3)}
_CAMERA = "camera_rgb_optical_frame"
_STATIC = (
    ("base_footprint", "base_link", (0.0, 0.0, 0.01)),
    ("base_link", "imu_link", (0.0, 0.0, 0.068)),
    ("base_link", "base_scan", (-0.064, 0.0, 0.122)),
    ("base_link", "camera_link", (0.073, -0.011, 0.084)),
    ("camera_link", "camera_rgb_frame", (0.003, 0.011, 0.009)),
    ("camera_rgb_frame", _CAMERA, (0.0, 0.0, 0.0, -1.57, 0.0, -1.57)),
)
_LENS = Rigid.of((0.076, 0.0, 0.103, -1.57, 0.0, -1.57))  # what that chain adds up to
_WHEELS, _WHEEL_RADIUS = {"wheel_left_link": 0.144, "wheel_right_link": -0.144}, 0.033
_ON_THE_BACK = Rigid.of((-0.2, 0.0, 0.15, _QUARTER, 0.0, -_QUARTER))
_ON_WALLS = {  # a dock and a door; one landmark alone would leave the map free to turn about it
    "tag36h11:10": Rigid.of((-2.6, 0.0, 0.2, _QUARTER, 0.0, _QUARTER)),
    "tag36h11:11": Rigid.of((0.9, 2.2, 0.2, _QUARTER, 0.0, 0.0)),
}
_HALF_VIEW, _REACH, _MOST_SLANT = 0.54, 3.2, 1.1  # rad, m, rad
_DETECTOR_DELAY, _LASTING = 60_000_000, 0.9  # ns; the correlation of successive errors


def example_run(seconds: float, seed: int) -> Iterator[Recorded]:
    """What a recorder would get from the two robots."""
    robots = [
        sorted(_TurtleBot(name, [seed, index]).run(seconds), key=lambda entry: entry.time)
        for index, name in enumerate(_CENTRES)
    ]
    return heapq.merge(*robots, key=lambda entry: entry.time)


def _true_pose(name: str, seconds: float) -> Pose:
    phase = _QUARTER + math.tau * seconds * math.tanh(seconds / 2.0) / _LAP_SECONDS
    (x, y), c, s = _CENTRES[name], math.cos(phase), math.sin(phase)
    yaw = math.atan2(_HALF_HEIGHT * c, -_HALF_WIDTH * s)
    return x + _HALF_WIDTH * c, y + _HALF_HEIGHT * s, 0.0, yaw


def _rigid(pose: Pose) -> Rigid:
    return Rigid.of((*pose[:3], 0.0, 0.0, pose[3]))


class _TurtleBot:
    """Its wheels, gyro and camera each have an error of scale or bias, and noise."""

    def __init__(self, name: str, seed: list[int]) -> None:
        self._name, self._rng = name, np.random.default_rng(seed)
        self._scale, self._turn_scale, self._tag_scale = 1.0 + 0.025 * self._rng.normal(size=3)
        self._gyro_bias = 0.002 * self._rng.normal()
        self._odometer, self._driven = Odometer(frames=("odom", "base_footprint")), 0.0
        self._errors: dict[str, Any] = {}

    def run(self, seconds: float) -> Iterator[Recorded]:
        mounts = [_transform(_START, *joint[:2], Rigid.of(joint[2])) for joint in _STATIC]
        yield Recorded(_START, f"/{self._name}/tf_static", TF_MESSAGE, Fields(transforms=mounts))
        for count in range(round(seconds / _STEP) + 1):
            stamp, time = _START + count * round(_STEP * NANO), count * _STEP
            for topic, kind, message in self._drive(stamp, time):
                yield Recorded(stamp, f"/{self._name}/{topic}", kind, message)
            if count % 2 and (tags := list(self._detect(stamp, time))):
                message = Fields(transforms=tags)
                yield Recorded(stamp + _DETECTOR_DELAY, f"/{self._name}/tf", TF_MESSAGE, message)

    def _drive(self, stamp: int, time: float) -> Iterator[tuple[str, str, Any]]:
        pose, noise = _true_pose(self._name, time), self._rng.normal(size=3).tolist()
        x, y, _, turn = between(_true_pose(self._name, max(time - _STEP, 0.0)), pose)
        ahead = x * (self._scale + 0.05 * noise[0])
        turned = turn * self._turn_scale + 0.1 * x * noise[1]
        self._odometer.advance((ahead, y, 0.0, turned))
        self._driven += ahead
        odometry = self._odometer.message(stamp)
        odometry.twist.twist = Fields(
            linear=_vector(ahead / _STEP, 0.0, 0.0), angular=_vector(0.0, 0.0, turned / _STEP)
        )
        yield "odom", ODOMETRY, odometry
        joints = [_transform(stamp, "odom", "base_footprint", _rigid(self._odometer.pose))]
        for frame, side in _WHEELS.items():
            wheel = Rigid.of((0.0, side, 0.023, -1.57, self._driven / _WHEEL_RADIUS, 0.0))
            joints.append(_transform(stamp, "base_link", frame, wheel))
        yield "tf", TF_MESSAGE, Fields(transforms=joints)
        rate = between(pose, _true_pose(self._name, time + 1e-3))[3] / 1e-3
        imu = Fields(
            header=header_at(stamp, "imu_link"),
            orientation=odometry.pose.pose.orientation,
            angular_velocity=_vector(0.0, 0.0, rate + self._gyro_bias + 0.005 * noise[2]),
            linear_acceleration=_vector(0.0, 0.0, 9.81),
        )
        yield "imu", IMU, imu
        truth = pose_message(stamp, "map", pose, np.zeros(36))
        yield "ground_truth", POSE, Fields(header=truth.header, pose=truth.pose.pose)

    def _detect(self, stamp: int, time: float) -> Iterator[Any]:
        tags = dict(_ON_WALLS)
        for number, name in enumerate(_CENTRES, 1):
            tags[f"tag36h11:{number}"] = _rigid(_true_pose(name, time)).then(_ON_THE_BACK)
        camera = _rigid(_true_pose(self._name, time)).then(_LENS).inverse()
        for frame, in_map in tags.items():
            fresh = self._rng.normal(size=6)
            error = _LASTING * self._errors.get(frame, fresh) + math.sqrt(1 - _LASTING**2) * fresh
            self._errors[frame] = error
            position, attitude = camera.then(in_map)
            distance = math.hypot(*position.tolist())
            in_view = position[2] > distance * math.cos(_HALF_VIEW) and distance < _REACH
            if in_view and -position @ attitude[:, 2] > distance * math.cos(_MOST_SLANT):
                position = position * (self._tag_scale + 0.015 * error[2])
                position[:2] += 0.004 * distance * error[:2]
                seen = Rigid(position, rotation(*(0.03 * distance * error[3:])) @ attitude)
                yield _transform(stamp, _CAMERA, frame, seen)


def _vector(x: float, y: float, z: float) -> Fields:
    return Fields(x=x, y=y, z=z)


def _transform(stamp: int, parent: str, child: str, pose: Rigid) -> Fields:
    x, y, z, w = Rotation.from_matrix(pose.attitude).as_quat().tolist()
    move = Fields(translation=_vector(*pose.position.tolist()), rotation=Fields(x=x, y=y, z=z, w=w))
    return Fields(header=header_at(stamp, parent), child_frame_id=child, transform=move)
