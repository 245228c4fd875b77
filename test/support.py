"""Messages and small fleets that several test files use."""

import math
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from coop_loc_oci.lab.worlds._messages import pose_message
from coop_loc_oci.parameters._common import NANO
from coop_loc_oci.robot._localizer import Finished, Localizer, Started
from coop_loc_oci.settings._parameters import make_settings

ROOT = Path(__file__).parent.parent
SCENARIOS = ROOT / "config" / "scenarios"
EPOCH = 1_700_000_000 * NANO
PERIOD = NANO // 10
PX4_DEFINITION = (  # the fields of VehicleOdometry that are read
    "uint64 timestamp\nuint64 timestamp_sample\nuint8 pose_frame\n"
    "float32[3] position\nfloat32[4] q\nuint8 velocity_frame\nfloat32[3] velocity\n"
    "float32[3] angular_velocity\nfloat32[3] velocity_variance\nuint8 reset_counter"
)


def needs(module):
    """A module's mark. With launch_testing installed, a skip on import would skip the folder."""
    return pytest.mark.skipif(find_spec(module) is None, reason=f"{module} is not installed")


def diagonal(x=0.01, y=0.01, z=0.01, roll=0.01, pitch=0.01, yaw=0.01):
    return np.diag([x, y, z, roll, pitch, yaw]).astype(float).ravel()


def pose(stamp, x=0.0, y=0.0, yaw=0.0, covariance=None, frame="map", child="", z=0.0):
    spread = diagonal() if covariance is None else np.array(covariance, float)
    return pose_message(stamp, frame, (float(x), float(y), float(z), yaw), spread, child)


def odom(stamp, x=0.0, y=0.0, yaw=0.0, z=0.0):
    return pose(stamp, x, y, yaw, np.zeros(36), "odom", "base_link", z)


def sighting(stamp, child, x=0.0, y=0.0, yaw=0.0, covariance=None, frame="base_link", z=0.0):
    return pose(stamp, x, y, yaw, covariance, frame, child, z)


def turned(message, roll, pitch, yaw):
    x, y, z, w = Rotation.from_euler("xyz", [roll, pitch, yaw]).as_quat()
    message.pose.pose.orientation = Fields(x=x, y=y, z=z, w=w)
    return message


def distance(stamp, value, low=0.0, high=0.0, **more):
    return Fields(header=pose(stamp).header, range=value, min_range=low, max_range=high, **more)


def transform(stamp, parent, child, x=0.0, y=0.0, z=0.0, roll=0.0, pitch=0.0, yaw=0.0):
    posed = turned(pose(stamp, x, y, frame=parent, z=z), roll, pitch, yaw)
    move = Fields(translation=posed.pose.pose.position, rotation=posed.pose.pose.orientation)
    return Fields(header=posed.header, child_frame_id=child, transform=move)


def tf(*transforms):
    return Fields(transforms=list(transforms))


def imu(stamp, rate=(0, 0, 0), force=(0, 0, 9.81), attitude=None, frame="base_link"):
    unreported = np.r_[-1.0, np.zeros(8)]
    return Fields(
        header=pose(stamp, frame=frame).header,
        orientation=turned(pose(stamp), *(attitude or (0, 0, 0))).pose.pose.orientation,
        orientation_covariance=unreported if attitude is None else 1e-4 * np.eye(3).ravel(),
        angular_velocity=Fields(**dict(zip("xyz", map(float, rate), strict=True))),
        angular_velocity_covariance=1e-4 * np.eye(3).ravel(),
        linear_acceleration=Fields(**dict(zip("xyz", map(float, force), strict=True))),
        linear_acceleration_covariance=np.zeros(9),
    )


def px4_odometry(stamp, east=0.0, north=0.0, up=0.0, velocity=(0.0, 0.0, 0.0), roll=0.0):
    """The VehicleOdometry of a drone that faces east. ``velocity`` is east, north and up."""
    attitude = Rotation.from_euler("xyz", [roll, 0.0, math.pi / 2]).as_quat()
    return Fields(
        timestamp=stamp // 1000,
        timestamp_sample=stamp // 1000,
        pose_frame=1,
        position=[north, east, -up],
        q=np.roll(attitude, 1).tolist(),
        velocity_frame=1,
        velocity=[velocity[1], velocity[0], -velocity[2]],
        angular_velocity=[0.0] * 3,
        velocity_variance=[0.01] * 3,
        reset_counter=0,
    )


def gnss(stamp, latitude, longitude, altitude=0.0, status=0, variance=0.01, kind=2):
    return Fields(
        header=pose(stamp, frame="").header,
        status=Fields(status=status),
        latitude=latitude,
        longitude=longitude,
        altitude=altitude,
        position_covariance=(variance * np.eye(3)).ravel(),
        position_covariance_type=kind,
    )


class Robot:
    """A `Localizer` whose clock the test turns, one tick at a time."""

    def __init__(self, name="robot1", **given):
        given = {"initial_pose": [0, 0, 0], "initial_std": [1, 1, 0.3], "solver_budget": 0} | given
        self.log = []
        self.localizer = Localizer(make_settings(given, name), self.log.append)
        self.name, self.counts = name, self.localizer.health.counts
        self.now = EPOCH  # the time of the coming tick
        self.estimate = self.sent = self.links = None

    def sense(self, key, message):
        return self.localizer.sense(key, message, self.now)

    def poll(self, now):
        for event in self.localizer.poll(now):
            if isinstance(event, Started):
                self.sent, self.outgoing = event.data, event.outgoing
            elif isinstance(event, Finished):
                self.estimate, self.links, self.state, self.neighbor_poses = event

    def begin(self, *messages, at=(0.0, 0.0, 0.0)):
        if at is not None:
            self.sense("odom", odom(self.now, *at))
        for key, message in messages:
            self.sense(key, message)
        self.poll(self.now + PERIOD // 10)
        return self.sent

    def hear(self, name, data):
        self.localizer.hear(name, data, self.now + PERIOD // 5)

    def end(self):
        self.poll(self.now + PERIOD * 9 // 10)
        self.now += PERIOD
        return self.estimate

    def tick(self, *messages, at=(0.0, 0.0, 0.0)):
        self.begin(*messages, at=at)
        return self.end()


def exchange(robots, messages=None):
    """One tick of robots that all hear each other."""
    sent = {r.name: r.begin(*(messages or {}).get(r.name, ())) for r in robots}
    for robot in robots:
        for name in robot.localizer.links:
            if sent.get(name):
                robot.hear(name, sent[name])
        robot.end()


def write_mrclam(folder, seconds=12):
    """A small made-up data set in MRCLAM's format: two robots on circles, and two landmarks."""
    folder.mkdir(exist_ok=True)
    rng, start = np.random.default_rng(0), 1_248_000_000.0
    places = {6: (0.0, 3.0), 7: (3.0, -2.0)}

    def table(name, rows):
        lines = ["\t".join(f"{value:.6f}" for value in row) + " \n" for row in rows]
        (folder / name).write_text("# made up\n" + "".join(lines))

    def true(robot, t):
        return 2.0 * robot + math.sin(0.3 * t), 1.0 - math.cos(0.3 * t), 0.3 * t

    table("Barcodes.dat", [(1, 5), (2, 14), (3, 41), (6, 63), (7, 81)])
    table("Landmark_Groundtruth.dat", [(n, x, y, 1e-3, 1e-3) for n, (x, y) in places.items()])
    for robot in (1, 2):
        times = np.arange(0, seconds, 0.05)
        table(f"Robot{robot}_Groundtruth.dat", [(start + t, *true(robot, t)) for t in times])
        table(f"Robot{robot}_Odometry.dat", [(start + t, 0.33, 0.32) for t in [*times, times[-1]]])
        rows = [(start + 1.0, 99, 1.0, 0.0)]
        for t in np.arange(0.03, seconds - 0.5, 0.23):
            x, y, yaw = true(robot, t)
            seen = {63: places[6], 81: places[7], (14, 5)[robot - 1]: true(3 - robot, t)[:2]}
            for code, (a, b) in seen.items():
                bearing = math.atan2(b - y, a - x) - yaw + 0.01 * rng.normal()
                rows.append(
                    (start + t, code, math.hypot(a - x, b - y) + 0.05 * rng.normal(), bearing)
                )
        table(f"Robot{robot}_Measurement.dat", rows)
    return folder
