"""Further fixes and sightings, the IMU, and sensors that stop."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import EPOCH, NANO, PERIOD, Fields, Robot, exchange, gnss, imu, odom, pose

from coop_loc_oci import InputError
from coop_loc_oci.sensors import latitude_longitude_altitude
from coop_loc_oci.sensors._geodesy import east_north_up

OPTICAL = [0, 0, 0, -math.pi / 2, 0, -math.pi / 2]


def rows(table, label, **cells):
    return {f"{table}.{label}.{key}": value for key, value in ({"topic": label} | cells).items()}


def stamped(message):
    return Fields(header=message.header, pose=message.pose.pose)


def point(message, field="point"):
    return Fields(header=message.header, **{field: message.pose.pose.position})


@pytest.mark.parametrize(
    ("message", "yaw"),
    [
        (pose(EPOCH, 1.0, 0, 0.2, np.zeros(36)), 0.1),
        (stamped(pose(EPOCH, 1.0, 0, 0.2)), 0.1),
        (point(pose(EPOCH, 1.0)), 0.0),
        (gnss(EPOCH, 0.0, math.degrees(1.0 / 6378137.0), kind=0), 0.0),
    ],
)
def test_a_fix_may_be_of_any_type(message, yaw):
    robot = Robot(datum=[0, 0, 0], **rows("fixes", "f", std=[1, 1, 1, 0.3]))
    assert_allclose(robot.tick(("fixes.f", message)).state, [0.5, 0, yaw], atol=1e-6)


def test_each_fix_has_its_own_noise_and_mount():
    given = rows("fixes", "a", std=[1, 1, 1]) | rows("fixes", "b", std=[0.5] * 3, mount=[1, 0, 0])
    robot, at = Robot(**given), point(pose(EPOCH, 1.5))
    estimate = robot.tick(("fixes.a", at), ("fixes.b", at))
    assert estimate.state[0] == pytest.approx((1.5 + 4 * 0.5) / 6)


@pytest.mark.parametrize(
    ("robots", "own", "x", "used"),
    [(0.999, 0, 3.0, True), (0.999, 0.9, 3.0, False), (0.9, 1, 3.0, True), (1, 0.99, 9.0, False)],
)
def test_each_source_has_its_own_gate(robots, own, x, used):
    robot = Robot(gate=robots, **rows("fixes", "f", std=[0.1] * 3, gate=own))
    assert bool(robot.tick(("fixes.f", point(pose(EPOCH, x)))).state[0]) == used


def test_no_topic_counts_twice():
    keys = Robot(**rows("fixes", "fix")).localizer.settings.inputs()
    assert "fixes.fix" in keys
    assert "fix" not in keys
    with pytest.raises(InputError, match="the same topic"):
        Robot(**rows("fixes", "a"), **rows("fixes", "b", topic="/robot1/a"))


@pytest.mark.parametrize("shape", [lambda message: message, stamped, point])
def test_a_topic_of_sightings_places_its_one_target(shape):
    row = rows("sightings", "s", target="robot2", target_mount=[-0.5, 0, 0], std=[0.01] * 4)
    one = Robot(neighbors=["robot2"], initial_std=[1e-3] * 3, **row)
    two = Robot("robot2", neighbors=["robot1"], initial_pose=[2, 0, 0], initial_std=[1, 1, 1e-3])
    seen = shape(pose(EPOCH, 2.0, 0.3, 0, np.zeros(36), "base_link"))
    exchange([one, two], {"robot1": [("sightings.s", seen)]})
    assert_allclose(two.estimate.state, [2.5, 0.3, 0], atol=1e-3)


def test_a_sighting_from_a_frame_that_nothing_places_is_not_put_at_the_base():
    robot = Robot(**{"landmarks.b": [3, 0]}, **rows("sightings", "s", target="b", std=[0.1] * 3))
    robot.tick(("sightings.s", point(pose(EPOCH, 2.0, frame="optical"))))
    for _ in range(30):
        robot.tick()
    assert not robot.estimate.state.any()
    assert list(robot.counts) == ["rejected.s.no_transform"]


@pytest.mark.parametrize("length", [1.0, 40.0])
def test_a_bearing_alone_moves_its_target_across_the_line_of_sight_and_not_along_it(length):
    row = rows("sightings", "s", target="robot2", model="bearing", bearing_std=0.01, mount=OPTICAL)
    one = Robot(neighbors=["robot2"], initial_std=[1e-4] * 3, initial_independent=True, **row)
    two = Robot("robot2", neighbors=["robot1"], initial_pose=[4, 0, 0], initial_independent=True)
    left = point(pose(EPOCH, -length * math.sin(0.05), z=length * math.cos(0.05)), "vector")
    exchange([one, two], {"robot1": [("sightings.s", left)]})
    assert_allclose(two.estimate.state, [4, 0.2, 0], atol=1e-3)
    assert_allclose(two.estimate.bound.diagonal()[:2], [1, 0.04**2], rtol=0.02)


def drive(robot, ticks, make, wheels=0.0, speed=0.5):
    """Four IMU messages a tick, while the wheels tell of a steady arc."""
    x = y = 0.0
    for tick in range(ticks + 1):
        stamps = [robot.now - part * PERIOD // 4 for part in (3, 2, 1, 0)]
        for message in filter(None, map(make, stamps)):
            robot.sense("imu", message)
        yaw = wheels * tick / 10
        estimate = robot.tick(at=(x, y, yaw))
        x += speed / 10 * math.cos(yaw + wheels / 20)
        y += speed / 10 * math.sin(yaw + wheels / 20)
    return estimate


@pytest.mark.parametrize(
    ("mount", "rate", "force"),
    [
        ([0] * 6, (0, 0, 0.5), (0, 0, 9.8)),
        ([0, 0, 0, math.pi, 0, 0], (0, 0, -0.5), (0, 0, -9.8)),
        ([0, 0, 0, math.pi / 2, 0, 1], (0, 0.5, 0), (0, 9.8, 0)),
    ],
)
def test_the_gyro_turns_the_path_in_place_of_slipping_wheels(mount, rate, force):
    robot = Robot(use_imu=True, **{"mounts.imu": mount})
    estimate = drive(robot, 20, lambda t: imu(t, rate, force, frame="imu"), wheels=0.9)
    assert_allclose(estimate.state, [math.sin(1), 1 - math.cos(1), 1], atol=1e-3)
    assert not robot.counts


def test_a_gyro_that_lags_the_odometry_leaves_no_lasting_error():
    def make(stamp):
        seconds = (stamp - EPOCH) / NANO - 0.07
        return imu(stamp - 70_000_000, (0, 0, math.sin(math.pi * min(max(seconds, 0), 1))))

    assert drive(Robot(use_imu=True), 20, make).state[2] == pytest.approx(2 / math.pi, abs=1e-3)


def test_a_gyros_bias_does_not_turn_a_parked_robot_but_being_carried_round_does():
    assert drive(Robot(use_imu=True), 20, lambda t: imu(t, (0, 0, 0.01)), speed=0).state[2] == 0
    carried = drive(Robot(use_imu=True), 20, lambda t: imu(t, (0, 0, 0.3)), speed=0)
    assert carried.state[2] == pytest.approx(0.6)


def test_an_imu_that_is_not_mounted_as_stated_is_refused():
    robot = Robot(use_imu=True)
    estimate = drive(robot, 10, lambda t: imu(t, (0, 0.5, 0), (0, 9.8, 0)), wheels=0.5)
    assert estimate.state[2] == pytest.approx(0.5)
    (line,) = robot.log
    assert "gravity is 90° from where the mount" in line


def test_when_the_imu_stops_the_wheels_take_over_with_one_message():
    robot = Robot(use_imu=True)
    estimate = drive(robot, 60, lambda t: t < EPOCH + NANO and imu(t, (0, 0, 0.2)), wheels=0.2)
    assert estimate.state[2] == pytest.approx(1.2)
    assert robot.counts == {"stopped.imu": 1}
    assert "imu has been silent for 2" in robot.log[0]


def test_a_fix_that_stops_is_reported_once_and_changes_nothing():
    robot, logs = Robot(datum=[0, 0, 0]), []
    for tick in range(80):
        robot.tick(*[("fix", gnss(robot.now, 1e-6, 0.0))] * (tick < 10))
        logs.append(robot.estimate.state)
    assert_array_equal(logs[-1], logs[9])
    assert robot.counts == {"stopped.fix": 1}


def test_the_imus_tilt_swings_a_tall_antenna():
    robot = Robot(use_imu=True, **rows("fixes", "f", std=[1e-3] * 3, mount=[0, 0, 2]))
    drive(robot, 2, lambda t: imu(t, attitude=(0, 0.1, 1.0)), speed=0)
    robot.sense("imu", imu(robot.now, attitude=(0, 0.1, 1.0)))
    estimate = robot.tick(("fixes.f", point(pose(robot.now, 2 * math.sin(0.1)))))
    assert_allclose(estimate.state, 0, atol=1e-6)


@pytest.mark.parametrize(
    ("frame", "mount", "attitude", "force"),
    [
        ("imu", [0, 0, 0, 0, 0, 0.5], (0, 0, 0.8), (0, 0, 9.8)),
        ("imu_ned", [0, 0, 0, math.pi, 0, 0], (0, 0, math.pi / 2 - 0.3), (0, 0, -9.8)),
    ],
)
def test_the_heading_is_used_only_on_request_and_is_not_averaged_down(
    frame, mount, attitude, force
):
    def run(**more):
        robot = Robot(use_imu=True, initial_std=[1, 1, 1], **{f"mounts.{frame}": mount}, **more)
        return drive(robot, 100, lambda t: imu(t, (0, 0, 0), force, attitude, frame))

    assert run().state[2] == 0
    estimate = run(imu_heading=True, imu_heading_offset=0.1)
    assert estimate.state[2] == pytest.approx(0.4, abs=0.02)
    assert 0.15**2 < estimate.bound[2, 2] < 2 * 0.15**2  # the lasting error, and at most the white


def test_estimates_do_not_pause_after_an_initial_pose():
    robot = Robot()
    robot.tick()
    robot.localizer.set_pose(pose(0, 4.0), robot.now)
    assert robot.sense("odom", odom(robot.now, 0.1)).state[0] == pytest.approx(4.1)


@pytest.mark.parametrize("datum", [(51.4, 5.5, 60.0), (-33.9, 179.999, 0.0), (89.99, 0.0, 2000.0)])
def test_map_positions_turn_back_into_latitudes_and_longitudes(datum):
    offset = [5000.0, -3000.0, 40.0]
    place = latitude_longitude_altitude(offset, datum)
    assert_allclose(east_north_up(place, datum), offset, atol=1e-4)
