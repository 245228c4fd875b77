"""What each kind of sensor message, good or bad, does to a robot's estimate."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from support import (
    EPOCH,
    NANO,
    PERIOD,
    Robot,
    diagonal,
    distance,
    exchange,
    gnss,
    odom,
    pose,
    sighting,
    turned,
)

from coop_loc_oci.sensors._geodesy import east_north_up

SHARP = diagonal(*[1e-6] * 6)
BEACON = {"landmarks.b": [3, 0], "ranges.r.topic": "uwb", "ranges.r.target": "b"}
DRONE = {"model": "spatial", "initial_pose": [0] * 4, "initial_std": [1, 1, 1, 0.1]}


def after(key, message, **given):
    robot = Robot(**given)
    return robot.tick((key, message)), robot


def assert_dropped(key, message, cause, **given):
    estimate, robot = after(key, message, **given)
    untouched = Robot(**given).tick()
    assert_array_equal(estimate.state, untouched.state)
    assert_array_equal(estimate.bound, untouched.bound)
    assert [key.rpartition(".")[2] for key in robot.counts] == [cause]
    return robot.log[0]


def test_a_zero_covariance_takes_the_configured_noise_or_is_refused_by_name():
    message = pose(EPOCH, 1.0, covariance=np.zeros(36))
    assert "absolute_pose_std" in assert_dropped("absolute_pose", message, "zero_covariance")
    estimate, _ = after("absolute_pose", message, absolute_pose_std=[1, 1, 1, 1])
    assert_allclose([estimate.state[0], estimate.bound[0, 0]], 0.5)


def test_a_zero_variance_on_one_axis_is_not_a_tiny_one():
    estimate, _ = after("absolute_pose", pose(EPOCH, 1.0, 1.0, covariance=diagonal(y=0)))
    assert estimate.bound[1, 1] == pytest.approx(1)
    assert estimate.state[1] == 0


@pytest.mark.parametrize("variance", [-1, 1e6, 1.79e308, float("1.8e308")])
def test_an_axis_with_a_negative_or_huge_variance_is_unused(variance):
    covariance = diagonal(y=variance, z=variance, roll=variance)
    covariance[1] = covariance[6] = 1e-3
    estimate, robot = after("absolute_pose", pose(EPOCH, 1.0, 1.0, covariance=covariance))
    assert_allclose(estimate.state, [1 / 1.01, 0, 0])
    assert_allclose(estimate.bound.diagonal()[:2], [0.01 / 1.01, 1])
    assert not robot.counts


def spoiled(change):
    message = sighting(EPOCH, "b", 2.5, frame="")
    change(message.pose)
    return message


@pytest.mark.parametrize("key", ["absolute_pose", "relative_pose"])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda p: setattr(p.pose.position, "x", math.nan), "not_finite"),
        (lambda p: setattr(p.pose.position, "y", math.inf), "not_finite"),
        (lambda p: setattr(p.pose.position, "y", 1e300), "not_finite"),
        (lambda p: p.covariance.put(0, math.nan), "not_finite"),
        (lambda p: p.covariance.put([1, 6], math.inf), "not_finite"),
        (lambda p: p.covariance.put([1, 6], 0.5), "indefinite"),
        (lambda p: p.covariance.put([0, 1, 6], [0.0, 0.001, 0.001]), "indefinite"),
        (lambda p: setattr(p.pose.orientation, "w", 0.0), "bad_quaternion"),
    ],
)
def test_bad_numbers_are_dropped_and_counted(key, change, cause):
    assert key in assert_dropped(key, spoiled(change), cause, **BEACON)


def test_a_long_quaternion_is_normalised_and_a_yaw_of_pi_is_wrapped():
    message = pose(EPOCH, yaw=math.pi, covariance=SHARP)
    message.pose.pose.orientation.z *= 1.02
    estimate, _ = after("absolute_pose", message, initial_pose=[0, 0, -3.1])
    assert abs(estimate.state[2]) == pytest.approx(math.pi, abs=1e-5)
    assert abs(estimate.state[2]) <= math.pi


@pytest.mark.parametrize("child", ["robot2", "robot2/base_link", "/robot2/base_link"])
def test_a_neighbour_is_found_by_any_spelling_of_its_frame(child):
    one = Robot(neighbors=["/robot2"], initial_independent=True)
    two = Robot("robot2", initial_pose=[3, 0, 0], initial_std=[1e-3] * 3, initial_independent=True)
    seen = sighting(EPOCH, child, 2.0, covariance=SHARP, frame="/robot1/base_link")
    exchange([one, two], {"robot1": [("relative_pose", seen)]})
    assert one.estimate.state[0] == pytest.approx(1, abs=1e-3)
    assert not one.counts


def test_frames_that_mean_something_else_are_dropped():
    given = {"neighbors": ["robot2"]}
    assert_dropped("relative_pose", sighting(EPOCH, "robot2/camera"), "unknown_target", **given)
    assert_dropped(
        "relative_pose", sighting(EPOCH, "robot2", frame="robot2"), "wrong_frame", **given
    )
    assert_dropped("absolute_pose", pose(EPOCH, frame="odom"), "wrong_frame")


@pytest.mark.parametrize(
    ("stamp", "offset"), [(0, "-1700000000.000"), (EPOCH + 259200 * NANO, "+259200.000")]
)
def test_a_bad_stamp_is_reported_with_its_topic_and_offset(stamp, offset):
    text = assert_dropped("absolute_pose", pose(stamp, 1.0), "bad_stamp")
    assert text.startswith("absolute_pose")
    assert offset in text


def test_a_reading_that_comes_twice_counts_once():
    robot, fix = Robot(), ("absolute_pose", pose(EPOCH, 1.0))
    assert_array_equal(robot.tick(fix, fix).bound, Robot().tick(fix).bound)
    assert robot.counts == {"rejected.absolute_pose.duplicate": 1}


def test_a_range_without_limits_is_used_with_its_bias_and_mount():
    given = BEACON | {"ranges.r.std": 1e-3, "ranges.r.bias": 0.2, "ranges.r.mount": [0.5, 0, 0]}
    estimate, _ = after("ranges.r", distance(EPOCH, 2.2), **given)
    assert estimate.state[0] == pytest.approx(0.5, abs=1e-4)
    estimate, _ = after("ranges.r", distance(EPOCH, 2.2, variance=1.0), **given)
    assert estimate.state[0] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (distance(EPOCH, math.inf, variance=0.1), "not_finite"),
        (distance(EPOCH, 2.0, 0.1, 1.5, variance=0.1), "out_of_range"),
        (distance(EPOCH, 2.0, variance=-1.0), "no_axes"),
        (distance(EPOCH, 2.0), "zero_covariance"),
    ],
)
def test_a_bad_range_is_dropped(message, cause):
    assert assert_dropped("ranges.r", message, cause, **BEACON).startswith("uwb")


@pytest.mark.parametrize(("criterion", "credit"), [("trace", 1.0), ("auto", 1.05)])
def test_a_range_that_both_ends_report_counts_once_even_a_tick_apart(criterion, credit):
    """Under `auto` the range is fused for the pair's shape, though that loosens the own bound."""

    def bound(reports):
        robots = [
            Robot(
                a,
                neighbors=[b],
                initial_pose=[x, 0, 0],
                criterion=criterion,
                **{"ranges.r.topic": "uwb", "ranges.r.target": b, "ranges.r.std": 0.5},
            )
            for a, b, x in (("robot1", "robot2", 0), ("robot2", "robot1", 3))
        ]
        for name in ("robot1", "robot2"):
            exchange(
                robots, {name: [("ranges.r", distance(robots[0].now, 3.0))] * (name in reports)}
            )
        return robots[1].estimate.bound

    assert_allclose(bound(["robot1", "robot2"]), bound(["robot1"]))
    assert bound(["robot1"])[0, 0] <= credit * bound([])[0, 0]


def test_gnss_is_placed_about_the_datum():
    # One degree of latitude at the equator is 110574 m, and one of longitude is 111319 m.
    assert_allclose(east_north_up((1e-3, 2e-3, 5), (0, 0, 0)), [222.639, 110.574, 4.995], atol=2e-3)
    estimate, _ = after(
        "fix", gnss(EPOCH, 60.00001, 10.00001, math.nan, variance=1e-6), datum=[60, 10, 0]
    )
    assert_allclose(estimate.state[:2], [0.558, 1.114], atol=1e-3)


def test_gnss_that_says_nothing_is_ignored():
    assert_dropped("fix", gnss(EPOCH, 0, 0, status=-1), "no_fix", datum=[0, 0, 0])
    assert_dropped("fix", gnss(EPOCH, 0, 0, kind=0), "zero_covariance", datum=[0, 0, 0])
    assert "datum" in assert_dropped("fix", gnss(EPOCH, 0, 0), "no_datum")


def test_an_optical_frame_is_turned_by_its_mount():
    given = {
        "landmarks.tag": [3, 1, 0.3, 0.1],
        "mounts.cam": [0.2, 0, 0.3, -math.pi / 2, 0, -math.pi / 2],
    }
    # The robot is at (0.3, 0) facing along x. The camera's z is forward and its x is to the right.
    seen = sighting(EPOCH, "tag", -1.0, 0.0, covariance=SHARP, frame="robot1/cam", z=2.5)
    camera = Rotation.from_euler("xyz", given["mounts.cam"][3:])
    x, y, z, w = (camera.inv() * Rotation.from_euler("z", 0.1)).as_quat()
    vars(seen.pose.pose.orientation).update(x=x, y=y, z=z, w=w)
    estimate, robot = after("relative_pose", seen, **given)
    assert_allclose(estimate.state, [0.3, 0, 0], atol=1e-4)
    assert not robot.counts


def test_a_drone_takes_roll_and_pitch_from_odometry():
    robot = Robot(**DRONE, **{"landmarks.pad": [0, 0, 0]})
    robot.sense("odom", turned(odom(EPOCH), 0.0, 0.3, 0.0))
    below = sighting(EPOCH, "pad", 2 * math.sin(0.3), covariance=SHARP, z=-2 * math.cos(0.3))
    estimate = robot.tick(("relative_pose", below), at=None)
    assert_allclose(estimate.state, [0, 0, 2, 0], atol=1e-4)
    assert_allclose(estimate.tilt, [0, 0.3], atol=1e-12)


def driving(ticks, **given):
    robot = Robot(**given)
    for tick in range(ticks):
        robot.tick(at=(0.1 * tick, 0.0, 0.0))
    return robot


def test_readings_between_ticks_are_compensated_and_late_ones_weigh_less():
    variances = []
    for age in (0.0, 0.06, 0.25):
        robot = driving(10)
        fix = pose(robot.now - round(age * NANO), 1.0 - age, covariance=SHARP)
        estimate = robot.tick(("absolute_pose", fix), at=(1.0, 0.0, 0.0))
        assert estimate.state[0] == pytest.approx(1.0, abs=1e-9)
        variances.append(estimate.bound[0, 0])
    assert variances[0] < 1e-5 < 0.06 * 0.01 < variances[1] < variances[2]


def test_a_moving_target_is_compensated_too():
    one = Robot(neighbors=["robot2"], initial_independent=True)
    two = Robot("robot2", initial_pose=[3, 0, 0], initial_std=[1e-3] * 3, initial_independent=True)
    for tick in range(4):
        seen = sighting(one.now - PERIOD // 2, "robot2", 3.25, covariance=SHARP)
        one.begin(*[("relative_pose", seen)] * (tick == 3))
        one.hear("robot2", two.begin(at=(0.1 * tick, 0.0, 0.0)))
        one.end(), two.end()
    assert one.estimate.state[0] == pytest.approx(0, abs=1e-9)
    assert one.estimate.bound[0, 0] < 0.05


def test_a_reading_that_is_too_late_is_counted_and_dropped():
    robot = driving(20)
    estimate = robot.tick(
        ("absolute_pose", pose(robot.now - 3 * NANO // 2, 2.0)), at=(2.0, 0.0, 0.0)
    )
    assert estimate.state[0] == pytest.approx(2.0)
    assert robot.counts == {"rejected.absolute_pose.too_late": 1}


@pytest.mark.parametrize("gap", [0, 200])
def test_odometry_may_start_anywhere_and_jump_back_to_zero(gap):
    robot, xs = Robot(), []
    for x in [50.0, 50.02, 50.04, 50.06, *[None] * gap, 0.0, 0.02, 0.04]:
        xs.append(robot.tick(at=None if x is None else (x, 0.0, 0.0)).state[0])
    assert xs[0] == 0
    assert np.abs(np.diff(xs)).max() < 0.021
    assert robot.counts == {"odom_jump": 1}


def test_odometry_noise_comes_from_the_twist_or_else_from_the_parameters():
    def growth(twist):
        robot = Robot(odom_position_noise=0.5)
        for _ in range(11):
            message = odom(robot.now)
            message.twist.covariance = twist
            robot.sense("odom", message)
            estimate = robot.tick(at=None)
        return (estimate.bound.diagonal()[:2] - 1) / 1.25

    assert_allclose(growth(np.zeros(36)), [0.5, 0.5])
    assert_allclose(growth(diagonal(x=0.2, y=0, z=1e6)), [0.02, 0.5])
    stated, *disowned = (growth(diagonal(x=variance))[0] for variance in (9999, 1e4, 1e9, -1))
    assert min(disowned) >= stated > 900


def test_bad_odometry_is_dropped_and_the_next_message_covers_for_it():
    robot = driving(3)
    robot.sense("odom", odom(robot.now - PERIOD // 2, math.nan))
    robot.sense("odom", odom(robot.now - 2 * PERIOD, 0.1))
    assert robot.tick(at=(0.3, 0.0, 0.0)).state[0] == pytest.approx(0.3)
    assert set(robot.counts) == {"rejected.odom.not_finite", "rejected.odom.out_of_order"}
