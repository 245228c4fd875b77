"""The estimate at odometry's stamps, which Nav2 reads, has the same error model as the tick's."""

import math

import numpy as np
import pytest
from support import PERIOD, Robot, diagonal, exchange, imu, odom, pose, sighting, tf, transform

SURE = {"initial_std": [0.05, 0.05, 0.02], "odom_position_noise": 1e-4, "odom_yaw_noise": 1e-4}


def circle(tick):
    """A metre a second on a circle of 2.5 m."""
    yaw = 0.04 * tick
    return np.array([2.5 * math.sin(yaw), 2.5 * (1.0 - math.cos(yaw)), yaw])


def nees(estimate, true):
    error = estimate.state - true
    error[2] = math.remainder(error[2], math.tau)
    return error @ np.linalg.solve(estimate.bound, error)


def fix(robot, true, rng, std):
    return "absolute_pose", pose(robot.now, *rng.normal(true, std), diagonal(*[std**2] * 6))


@pytest.mark.parametrize("learning", [False, True])
def test_the_scale_of_a_reversed_gyro_is_not_applied_to_the_wheels(learning):
    robot = Robot(**SURE, use_imu=True, self_calibration=learning, pose_correlation_time=0.0)
    rng, scores = np.random.default_rng(0), []
    for tick in range(90):
        robot.sense("imu", imu(robot.now, (0, 0, -0.4 + rng.normal(0, 0.01))))
        published = robot.sense("odom", odom(robot.now, *circle(tick)))
        scores += [nees(published, circle(tick))] if tick > 50 else []
        robot.tick(fix(robot, circle(tick), rng, 0.03), at=None)
    assert not robot.localizer.sensors.use_gyro
    assert np.mean(scores) < 6


def test_motion_that_odometry_misses_is_carried_on_between_ticks():
    robot, rng, errors = Robot(**SURE, period=0.5), np.random.default_rng(0), []
    for tick in range(60):  # the wheels report 1 m/s, and the floor moves sideways too
        true = np.array([0.5 * tick, 0.1 * tick, 0.0])
        published = robot.sense("odom", odom(robot.now, 0.5 * tick))
        errors += [published.state[1] - true[1]] if tick > 40 else []
        robot.begin(fix(robot, true, rng, 0.01), at=None)
        robot.poll(robot.now + 4 * PERIOD)
        robot.now += 5 * PERIOD
    assert abs(np.mean(errors)) < 0.03


def test_a_gyro_is_still_tested_against_wheels_whose_delay_is_given():
    robot = Robot(**SURE, use_imu=True, **{"calibration.odom_delay": [0.1]})
    for tick in range(110):
        robot.tick(("imu", imu(robot.now, (0, 0, -0.4))), at=circle(tick))
    assert robot.counts["suspect.imu"]


def test_one_sighting_by_a_calibrating_neighbour_starts_a_robot():
    a = Robot("a", neighbors=["b"], self_calibration=True, **SURE)
    b = Robot("b", neighbors=["a"], initial_pose=[], initial_std=[])
    for tick in range(4):
        fine = diagonal(*[1e-6] * 6)
        seen = [("relative_pose", sighting(a.now, "b", 10.0, covariance=fine))] * (tick == 2)
        exchange([a, b], {"a": seen})
    assert b.estimate.state == pytest.approx([10, 0, 0], abs=1e-6)
    assert b.estimate.bound[0, 0] > (0.03 * 10) ** 2  # the camera's scale is not yet known


def test_the_test_ratio_is_of_the_sources_own_gate():
    robot = Robot(**SURE, **{"fixes.roof.topic": "roof", "fixes.roof.gate": 0.6})
    robot.tick()
    robot.tick(("fixes.roof", pose(robot.now, 0.25)))
    status = robot.localizer.statuses["roof"]
    assert status.gated == 1
    assert status.test_ratio > 1


def test_a_tag_that_comes_on_a_topic_and_on_tf_counts_once():
    given = {"landmarks.w": [2.0, 0.0], "tags.w.target": "w", "tags.w.frame": "w_tf"}
    given |= {"tags.again.target": "w", "tags.again.frame": "w_topic"}
    given |= {f"tags.{label}.std": [0.05] * 4 for label in ("w", "again")}
    robot = Robot(**SURE, **given)
    robot.tick()
    seen = [transform(robot.now, "base_link", frame, 2.0) for frame in ("w_tf", "w_topic")]
    robot.tick(("tf", tf(*seen)))
    assert len(robot.localizer.sensors.readings) == 1
