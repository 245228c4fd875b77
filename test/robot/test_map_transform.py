"""A lookup of the base in the map gives the estimate, whoever owns the rest of the chain."""

import math

import pytest
from numpy.testing import assert_allclose
from support import EPOCH, NANO, Robot, odom, tf, transform

from coop_loc_oci.models import compose
from coop_loc_oci.robot import MapTransform

STEP = NANO // 20


class Stack(Robot):
    """A robot that drives at 1 m/s by its odometry topic, and keeps what it would send on TF."""

    def __init__(self, frame="odom", **given):
        super().__init__(**{"initial_pose": [1, 2, math.pi / 2]} | given)
        self.map = MapTransform(self.localizer.settings, self.localizer.health)
        self.frame, self.estimates, self.transforms = frame, {}, []

    def drive(self, step):
        self.now, message = EPOCH + step * STEP, odom(EPOCH + step * STEP, 50 + step / 20)
        message.header.frame_id = self.frame
        if estimate := self.sense("odom", message):
            pose = self.estimates[estimate.stamp] = self.localizer.settings.layout.pose(
                estimate.state
            )
            self.transforms += self.map.add(self.now, pose, estimate.tilt, self.localizer.sensors)
        self.poll(self.now + STEP // 2)

    def hear_tf(self, *transforms):
        self.sense("tf", tf(*transforms))
        self.transforms += self.map.hear(tf(*transforms), self.localizer.sensors)

    def check(self, child, in_child, tolerance=0.0):
        assert len(self.transforms) > 15
        for stamp, frame, (x, y, z, _, _, yaw) in self.transforms:
            then = stamp - round(tolerance * NANO)
            looked_up = compose((x, y, z, yaw), in_child((then - EPOCH) / NANO))
            assert frame == child
            assert_allclose(looked_up, self.estimates[then], atol=1e-9)


def fused(seconds):
    """Where another filter has the base: from another origin, and at another speed."""
    return 3.0 + 1.3 * seconds, -1.0 + 0.2 * seconds, 0.0, 0.4 * seconds


def on_tf(stamp, parent="odom", child="base_link"):
    x, y, _, yaw = fused((stamp - EPOCH) / NANO)
    return transform(stamp, parent, child, x, y, yaw=yaw)


@pytest.mark.parametrize("delay", [-0.1, 0.0, 0.013, 0.3])
@pytest.mark.parametrize("frame", ["odom", "wheel_frame", "map"])
@pytest.mark.parametrize("tolerance", [0.0, 0.5])
def test_the_transform_is_that_for_tfs_odometry_however_late_it_is(delay, frame, tolerance):
    robot = Stack(frame, transform_tolerance=tolerance)
    robot.sense("tf_static", tf(transform(0, "base_footprint", "base_link", z=0.1)))
    for step in range(60):
        robot.drive(step)
        if step > 5 and step % 2:
            robot.hear_tf(on_tf(robot.now - round(delay * NANO), child="base_footprint"))
    robot.check("odom", fused, tolerance)
    assert not robot.counts


def test_with_no_odometry_on_tf_the_transform_is_that_for_the_topic():
    robot = Stack()
    for step in range(40):
        robot.drive(step)
    robot.check("odom", lambda seconds: (50 + seconds, 0.0, 0.0, 0.0))


@pytest.mark.parametrize("root", ["base_link", "base_footprint"])
def test_with_odometry_in_the_map_frame_the_robot_hangs_from_the_map(root):
    robot, ahead = Stack("map"), 0.2 * (root != "base_link")
    if ahead:
        robot.sense("tf_static", tf(transform(0, root, "base_link", ahead)))
    for step in range(40):
        robot.drive(step)
    robot.check(root, lambda _: (ahead, 0.0, 0.0, 0.0))
    robot.hear_tf(on_tf(robot.now + 1, "map", root))
    count = len(robot.transforms)
    robot.drive(40)
    assert (len(robot.transforms), robot.counts) == (count, {"tf_conflict": 1})


def test_tf_that_has_stopped_is_reported():
    robot = Stack()
    robot.hear_tf(on_tf(EPOCH))
    for step in range(40):
        robot.drive(step)
    assert not robot.transforms
    assert "odom -> base_link is over a second behind" in robot.log[0]


def test_a_second_publisher_is_reported_and_the_robots_own_echo_is_not():
    robot = Stack()
    for step in range(30):
        robot.drive(step)
        robot.hear_tf(on_tf(robot.now))
        for stamp, child, _ in robot.transforms[-1:]:
            robot.hear_tf(transform(stamp, "map", child))
    assert not robot.counts
    robot.hear_tf(transform(robot.now + NANO, "map", "odom"))
    assert "tf_broadcast" in robot.localizer.health.texts["tf_conflict"]
