"""A lookup of the base in the map gives the estimate, whoever owns the rest of the chain."""

import math

import pytest
from numpy.testing import assert_allclose
from support import EPOCH, NANO, Robot, odom, px4_odometry, tf, transform

from coop_loc_oci.models import compose
from coop_loc_oci.robot import MapTransform
from coop_loc_oci.sensors import Rigid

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
    robot, ahead = Stack("map", transform_tolerance=0.5), 0.2 * (root != "base_link")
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


class Drone(Robot):
    """A PX4 drone that climbs eastwards, banked, on a TF topic where it hears itself."""

    def __init__(self, name="a", **given):
        start = {"model": "spatial", "initial_pose": [1, 2, 3, 0.5], "initial_std": [0.1] * 4}
        super().__init__(name, **start | given)
        self.map = MapTransform(self.localizer.settings, self.localizer.health)
        self.joints = {}  # the last that it sent for each child

    def hear_tf(self, *transforms):
        self.sense("tf", tf(*transforms))
        self.keep(self.map.hear(tf(*transforms), self.localizer.sensors))

    def keep(self, transforms):
        sent = [(one.stamp, self.map.parent_of(one), one.child, *one.pose) for one in transforms]
        self.joints |= {one[2]: one for one in sent}
        if sent:
            self.hear_tf(*(transform(*one) for one in sent))

    def fly(self, steps, beside=lambda _: ()):
        for step in steps:
            self.now = EPOCH + step * STEP
            message = px4_odometry(self.now, 7 + step / 20, 4, step / 40, (1, 0, 0.5), roll=0.2)
            if found := self.sense("odom", message):
                pose = self.localizer.settings.layout.pose(found.state)
                self.placed = *pose[:3], *found.tilt, pose[3]
                self.keep(self.map.add(self.now, pose, found.tilt, self.localizer.sensors))
            self.hear_tf(*beside(self.now))
            self.poll(self.now + STEP // 2)

    def looked_up(self, frame):
        """A frame's pose in the map, and the frames on the way there."""
        pose, chain = Rigid.of(()), [frame]
        while chain[0] != "map":
            _, parent, _, *joint = self.joints[chain[0]]
            pose, chain = Rigid.of(joint).then(pose), [parent, *chain]
        return pose, chain


@pytest.mark.parametrize(
    ("given", "chain"),
    [
        ({}, ["a/odom", "a/base_link"]),
        ({"transform_tolerance": 0.5}, ["a/odom", "a/base_link"]),
        ({"base_frame": "base_link"}, ["odom", "base_link"]),
        ({"base_frame": "x500", "odom_frame": "start"}, ["start", "x500"]),
    ],
)
def test_a_px4_drone_gets_a_whole_chain_in_frames_of_its_own(given, chain):
    drone = Drone(**given)
    drone.fly(range(40), lambda now: [on_tf(now, "b/odom", "b/base_link")])
    pose, found = drone.looked_up(chain[-1])
    assert found == ["map", *chain]
    assert_allclose(pose.mount(), drone.placed, atol=1e-9)
    assert_allclose(drone.joints[chain[-1]][3:], [8.95, 4, 0.975, 0.2, 0, 0], atol=1e-9)
    assert drone.joints[chain[-1]][0] == drone.now
    assert not drone.counts


@pytest.mark.parametrize("prefix", ["", "a/"])
def test_a_px4_drones_chain_reaches_the_top_of_its_static_frames(prefix):
    drone = Drone()
    drone.sense("tf_static", tf(transform(0, f"{prefix}skids", f"{prefix}base_link", z=0.3)))
    drone.fly(range(40))
    pose, chain = drone.looked_up(f"{prefix}skids")
    assert chain == ["map", f"{prefix}odom", f"{prefix}skids"]
    assert_allclose(pose.then(Rigid.of((0, 0, 0.3))).mount(), drone.placed, atol=1e-9)


@pytest.mark.parametrize("prefix", ["", "a/"])
@pytest.mark.parametrize("alone", [0, 30])
def test_a_px4_drone_leaves_odom_to_base_to_a_node_that_publishes_it(prefix, alone):
    def bridge(now):
        return [on_tf(now, f"{prefix}odom", f"{prefix}base_link")]

    drone = Drone()
    drone.fly(range(alone))
    drone.fly([alone], bridge)
    drone.joints.clear()
    drone.fly(range(alone + 1, 60), bridge)
    assert [one[1:3] for one in drone.joints.values()] == [("map", f"{prefix}odom")]
    assert not drone.counts
