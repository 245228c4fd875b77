"""Odometry as drivers send it."""

import math
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import EPOCH, NANO, PERIOD, Robot, diagonal, gnss, imu, odom, pose, turned

from coop_loc_oci.sensors._lookback import Lookbacks

SPEED, TURN = 0.5, 0.3
SHARP = {"initial_std": [0.01] * 3, "odom_position_noise": 1e-4, "odom_yaw_noise": 1e-4}


def arc(seconds):
    yaw = TURN * seconds
    return SPEED / TURN * math.sin(yaw), SPEED / TURN * (1 - math.cos(yaw)), yaw


def with_twist(message, forward=SPEED, turn=TURN):
    linear, angular = Fields(x=forward, y=0.0, z=0.0), Fields(x=0.0, y=0.0, z=turn)
    message.twist.twist = Fields(linear=linear, angular=angular)
    return message


def drive(messages, ticks=41, every=1, late=0.0, **given):
    """A robot on an arc. ``messages(stamp, seconds)`` gives what its driver sends."""
    robot = Robot(**SHARP | given)
    for tick in range(ticks):
        stamp = robot.now - round(late * NANO)
        seconds = (stamp - EPOCH) / NANO
        for message in messages(stamp, seconds) if tick % every == 0 and seconds >= 0 else ():
            robot.carried = robot.sense("odom", message)
        robot.tick(at=None)
    return robot


def plain(stamp, seconds):
    return [with_twist(odom(stamp, *arc(seconds)))]


def unfilled(stamp, _):
    message = with_twist(odom(stamp))
    message.pose.pose.orientation.w = 0.0
    return [message]


def frozen_between(start, end, catches_up):
    def messages(stamp, seconds):
        lost = 0.0 if catches_up or seconds < end else end - start
        return [with_twist(odom(stamp, *arc(start if start < seconds < end else seconds - lost)))]

    return messages


def north_east_down(child):
    def messages(stamp, seconds):
        x, y, yaw = arc(seconds)
        message = with_twist(odom(stamp, y, x, math.pi / 2 - yaw), turn=-TURN)
        message.header.frame_id, message.child_frame_id = "odom_ned", child
        return [message]

    return messages


def nan_on_unused_axes(stamp, seconds):
    (message,) = plain(stamp, seconds)
    message.pose.pose.position.z = message.twist.twist.linear.z = math.nan
    message.twist.covariance = diagonal(1e-3, 1e-3, math.nan, math.nan, math.nan, 1e-3)
    return [message]


@pytest.mark.parametrize(
    "messages",
    [
        lambda stamp, _: [with_twist(odom(stamp))],
        unfilled,
        frozen_between(1.0, 9.0, False),
        frozen_between(1.0, 2.95, True),
        frozen_between(1.0, 2.95, False),
        lambda stamp, seconds: [with_twist(odom(stamp, *arc((seconds + 0.01) // 0.4 * 0.4)))],
        north_east_down("base_link_frd"),
        north_east_down("base_link"),
        nan_on_unused_axes,
    ],
)
def test_every_form_of_the_same_motion_ends_in_the_same_place(messages):
    robot = drive(messages)
    assert_allclose(robot.estimate.state, arc(4.0), atol=0.03)
    assert set(robot.counts) <= {"odom_twist_only"}


def test_a_parked_robot_does_not_creep_with_its_gyro():
    robot = drive(lambda stamp, _: [with_twist(odom(stamp, 3.0), 0.0, 0.005)], ticks=200)
    assert_allclose(robot.estimate.state, 0)


@pytest.mark.parametrize(("every", "late"), [(10, 0.0), (1, 0.6), (5, 0.6)])
def test_slow_or_late_odometry_runs_every_tick_and_its_guesses_do_not_pile_up(every, late):
    robot, prompt = drive(plain, 101, every, late), drive(plain, 101)
    assert robot.localizer.ticks >= 101 - 10 * (late > 0)
    assert robot.counts == ({"odom_late": 1} if late else {})
    assert robot.localizer.figures()["odom_age_s"] == f"{late:.3f}"
    assert np.trace(robot.carried.bound) < 1.25 * np.trace(prompt.estimate.bound)
    if every == 1:
        assert_allclose(robot.carried.state, arc(10 - late), atol=1e-9)
        error = robot.estimate.state - arc(10)
        assert 1e-3 < error @ np.linalg.solve(robot.estimate.bound, error) < 3


@pytest.mark.parametrize(("when", "ahead"), [(0.0, 3.0), (1.0, 3.0), (1.0, 0.22), (1.0, -3.0)])
def test_one_stray_stamp_costs_only_that_message(when, ahead):
    def messages(stamp, seconds):
        return plain(stamp + round(ahead * NANO) * math.isclose(seconds, when), seconds)

    robot = drive(messages)
    assert robot.localizer.ticks >= 40
    assert sum(robot.counts.values()) <= 1
    assert_allclose(robot.estimate.state, arc(4.0 if when else 3.9), atol=1e-6)


@pytest.mark.parametrize("child", ["chassis", "base_link"])
def test_of_two_sources_one_is_used_and_the_other_named(child):
    def messages(stamp, seconds):
        x, y, yaw = arc(seconds)
        other = odom(stamp + PERIOD // 20, x + 7.0, y, yaw)
        other.child_frame_id = child
        return [*plain(stamp, seconds), other]

    robot = drive(messages)
    assert_allclose(robot.estimate.state, arc(4.0), atol=0.07)
    assert robot.counts["rejected.odom.second_source"] >= 38
    assert child == "base_link" or "chassis" in robot.log[0]


def test_a_source_that_takes_over_from_a_silent_one_is_followed():
    def messages(stamp, seconds):
        message = odom(stamp, seconds + 9.0 * (seconds > 1))
        message.child_frame_id = "second" if seconds > 1 else "first"
        return [message]

    assert drive(messages).estimate.state[0] == pytest.approx(4.0, abs=0.11)


def test_a_planar_robot_allows_for_the_lean_of_a_tall_antenna():
    robot = Robot(datum=[0, 0, 0], **{"mounts.mast": [0, 0, 1]})
    robot.sense("odom", turned(odom(EPOCH), 0.25, 0.0, 0.0))
    fix = gnss(EPOCH, -math.sin(0.25) / 110574.3, 0.0, math.nan, variance=1e-6)
    fix.header.frame_id, fix.position_covariance[8] = "mast", math.nan
    estimate = robot.tick(("fix", fix), at=None)
    assert_allclose(estimate.state, 0, atol=1e-3)
    assert estimate.bound[1, 1] < 0.01


@pytest.mark.parametrize("period", [0.1, 0.3, 0.5])
def test_the_shares_of_noise_cover_the_joint_covariance_of_the_look_backs(period):
    rng = np.random.default_rng(0)
    for count in (1, 2, 5, 30):
        lookbacks, ages = Lookbacks(period), np.sort(rng.uniform(0, period, count))[::-1]
        share = lookbacks.share(EPOCH, [EPOCH - round(age * NANO) for age in ages])
        spans = np.append(period, ages)
        stated = np.diag(spans * np.append(lookbacks.motion_share, [share] * count))
        assert np.linalg.eigvalsh(stated - np.minimum.outer(spans, spans))[0] > -1e-7
        assert count < 5 or share < 0.8 * count * lookbacks.least


def test_fixes_a_second_late_are_used_and_stay_consistent():
    """Odometry is the larger error here, and each look-back shares it with nine others."""
    rng, nees = np.random.default_rng(0), []
    for _ in range(4):
        robot, drift = Robot(odom_position_noise=0.01, odom_yaw_noise=1e-9), np.zeros(2)
        for tick in range(120):
            drift += rng.normal(0, 1e-3**0.5, 2)
            x, y, yaw = rng.normal(0, 0.01, 3)
            fix = pose(robot.now - NANO, x, y, yaw, diagonal(*[1e-4] * 6))
            estimate = robot.tick(*[("absolute_pose", fix)] * (tick >= 10), at=(*drift + 5, 0.0))
            error, bound = estimate.state[:2], estimate.bound[:2, :2]
            nees += [error @ np.linalg.solve(bound, error)] * (tick > 20)
        assert not robot.counts
        assert bound[0, 0] < 0.06
    assert np.mean(nees) < 2.2


@pytest.mark.parametrize("use_gyro", [True, False])
def test_both_turns_are_given_and_a_flag_chooses_the_one_that_is_followed(use_gyro):
    robot = Robot(use_imu=True, **SHARP)
    sensors = robot.localizer.sensors
    for tick in range(11):
        sensors.use_gyro = use_gyro or tick < 5
        robot.sense("imu", imu(robot.now, (0, 0, -TURN)))
        robot.sense("odom", *plain(robot.now, tick / 10))
        robot.sense("absolute_pose", pose(robot.now - PERIOD // 2, covariance=1e3 * diagonal()))
        inputs = sensors.close(robot.now // PERIOD)
        robot.now += PERIOD
    both, turn = sensors.motions, -TURN if use_gyro else TURN
    assert_allclose([both.gyro.step[2], both.wheels.step[2]], [-TURN / 10, TURN / 10])
    assert inputs.motion is (both.gyro if use_gyro else both.wheels)
    assert inputs.readings[0].lag.step[3] == pytest.approx(-turn / 20)
    assert inputs.drift.velocity[3] == pytest.approx(turn)


def test_a_gyros_bias_is_learned_at_rest_and_the_start_of_a_drive_does_not_spoil_it():
    """The odometry is 0.3 s behind, so the gyro already turns while the wheels seem to stand."""
    robot = Robot(use_imu=True, **SHARP)
    for tick in range(151):
        rate = -0.023 + 0.03 * (47 < tick <= 50)
        robot.tick(("imu", imu(robot.now, (0, 0, rate))), at=(0.05 * max(tick - 50, 0), 0, 0))
    assert_allclose(robot.estimate.state, [5, 0, 0], atol=0.015)
    assert 0.01**2 < robot.estimate.bound[2, 2] < 0.12**2


def frozen_part(part, start=0.0, end=99.0):
    def messages(stamp, seconds):
        now, then = list(arc(seconds)), arc(start if start < seconds < end else seconds)
        now[part] = then[part]
        return [with_twist(odom(stamp, *now))]

    return messages


@pytest.mark.parametrize("part", [slice(0, 2), slice(2, 3)])
@pytest.mark.parametrize("span", [(0.0, 99.0), (1.0, 99.0), (1.0, 3.0)])
def test_the_twist_is_followed_while_a_part_of_the_pose_is_frozen(part, span):
    robot = drive(frozen_part(part, *span), max_speed=50.0, max_turn_rate=50.0)
    assert_allclose(robot.estimate.state, arc(4.0), atol=0.01)
    assert list(robot.counts) == ["suspect.odom"]
    assert ("orientation" if part.start else "position") in robot.log[0]


@pytest.mark.parametrize(("speed", "turn"), [(-1, 1), (1, -1), (1, 57.3), (0.5, 1), (1, 2)])
def test_a_pose_and_a_twist_that_differ_are_both_covered(speed, turn):
    def messages(stamp, seconds):
        x, y, yaw = arc(turn * seconds if turn < 3 else seconds)
        scale = speed / turn if turn < 3 else 1.0
        twist = {"turn": TURN * turn} if turn > 3 else {}
        return [with_twist(odom(stamp, scale * x, scale * y, yaw), **twist)]

    robot = drive(messages, ticks=81)
    error = robot.estimate.state - arc(8.0)
    error[2] = math.remainder(error[2], math.tau)
    assert (error**2 < 9 * robot.estimate.bound.diagonal()).all()
    assert list(robot.counts) == ["suspect.odom"]


def in_the_world(stamp, seconds):
    (message,) = plain(stamp, seconds)
    linear = message.twist.twist.linear
    linear.x, linear.y = SPEED * math.cos(TURN * seconds), SPEED * math.sin(TURN * seconds)
    return [message]


def lagging(stamp, seconds):
    """To and fro, with the twist of 0.4 s ago."""
    way = SPEED * (2.0 - abs(seconds % 4.0 - 2.0))
    return [with_twist(odom(stamp, way), SPEED * (1 if (seconds - 0.4) % 4.0 < 2.0 else -1), 0.0)]


def on_a_slope(stamp, seconds):
    message = turned(odom(stamp, SPEED * math.cos(0.7) * seconds), 0.0, 0.7, 0.0)
    return [with_twist(message, turn=0.0)]


@pytest.mark.parametrize(
    "messages",
    [in_the_world, lagging, on_a_slope, lambda t, s: [with_twist(odom(t, *arc(s)), 0.0, 0.0)]],
)
def test_the_usual_habits_of_a_twist_are_no_fault(messages):
    assert not drive(messages, ticks=121).counts
