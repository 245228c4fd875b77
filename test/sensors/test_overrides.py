"""Covariances and stamps that cannot be taken as they come."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import EPOCH, Robot, diagonal, distance, gnss, imu, odom, pose, sighting

from coop_loc_oci import InputError
from coop_loc_oci.settings import make_settings

RADIO = {"landmarks.a": [3, 0], "ranges.a.topic": "uwb", "ranges.a.target": "a"}


def amcl_covariance(seed, place):
    """As AMCL works it out from 2,000 particles that are all the same."""
    weights = np.random.default_rng(seed).uniform(0.5, 1.5, 2000)
    weights /= weights.sum()
    mean, squares = np.zeros(2), np.zeros((2, 2))
    for weight in weights:
        mean, squares = mean + weight * place, squares + weight * np.outer(place, place)
    covariance = np.zeros((6, 6))
    covariance[:2, :2] = squares - np.outer(mean, mean)
    covariance[5, 5] = (-1) ** seed * 2e-15
    assert covariance[:2, :2].any()
    return covariance.ravel()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("place", [(1.3, 2.1), (-870.3, 412.7)])
def test_round_off_is_an_unknown_covariance_in_a_fix_and_in_an_initial_pose(seed, place):
    message = pose(EPOCH, *place, 0.7, amcl_covariance(seed, np.array(place)))
    robot = Robot(absolute_pose_std=[0.1, 0.1, 0.1, 0.05], initial_std=[0.3, 0.3, 0.2])
    robot.localizer.set_pose(message, EPOCH)
    robot.tick(("absolute_pose", message))
    (reading,) = robot.localizer.sensors.readings
    assert_allclose(reading.covariance, np.diag([0.1, 0.1, 0.05]) ** 2)
    assert_allclose(robot.estimate.state, [*place, 0.7])
    assert robot.estimate.bound[0, 0] > 0.005
    assert not robot.counts


@pytest.mark.parametrize("tiny", [1e-13, -1e-13])
def test_round_off_is_unknown_from_every_other_source_too(tiny):
    def drive(variance):
        noise = {"fix_std": [2, 2, 2], "range_std": 0.5, "relative_pose_noise": [0.3, 0, 0]}
        robot = Robot(datum=[0, 0, 0], use_imu=True, **noise, **RADIO)
        for tick in range(3):
            t, stated = robot.now, diagonal(*[variance] * 6)
            wheels, gyro = odom(t, 0.05 * tick), imu(t)
            wheels.twist.covariance = stated
            gyro.angular_velocity_covariance = variance * np.eye(3).ravel()
            robot.tick(
                ("imu", gyro),
                ("odom", wheels),
                ("fix", gnss(t, 0.0, 0.0, variance=variance)),
                ("ranges.a", distance(t, 3.0, variance=variance)),
                ("relative_pose", sighting(t, "a", 3.0, covariance=stated)),
                at=None,
            )
        assert not robot.counts
        return robot.estimate.bound

    assert_allclose(drive(tiny), drive(0.0))


@pytest.mark.parametrize(("status", "used"), [(-2, True), (-1, False)])
def test_a_fix_whose_status_was_never_set_is_used(status, used):
    robot = Robot(datum=[48, 11, 0])
    robot.tick(("fix", gnss(EPOCH, 48.0, 11.0, status=status)), ("fix", gnss(EPOCH, 0, 0, 0, -2)))
    assert len(robot.localizer.sensors.readings) == used
    assert robot.counts == {"rejected.fix.no_fix": 2 - used}


def test_a_floor_raises_each_direction_that_is_below_it_and_no_other():
    floors = {"min_std.absolute_pose": [0.5, 0.2], "min_std.ranges": 9, "min_std.ranges.a": 0.3}
    robot, stated = Robot(**RADIO | floors), diagonal(0.5, 0.5)
    stated[[1, 6]] = 0.499
    fix, ranged = pose(EPOCH, covariance=stated), distance(EPOCH, 3.0, variance=1e-4)
    robot.tick(("absolute_pose", fix), ("ranges.a", ranged))
    fix, ranged = robot.localizer.sensors.readings
    assert_allclose(np.linalg.eigvalsh(fix.covariance), [0.04, 0.25, 0.999])
    assert_allclose(ranged.covariance, 0.09)


@pytest.mark.parametrize(("key", "floor"), [("odom", [0.2, 0.1]), ("imu", 0.1)])
def test_a_floor_under_motion_is_as_if_that_noise_were_stated(key, floor):
    def drive(linear, angular, **floors):
        robot = Robot(use_imu=key == "imu", initial_std=[0.01] * 3, **floors)
        for tick in range(10):
            wheels, gyro = odom(robot.now, 0.05 * tick), imu(robot.now)
            wheels.twist.covariance = diagonal(*[linear**2] * 3, *[angular**2] * 3)
            gyro.angular_velocity_covariance = angular**2 * np.eye(3).ravel()
            robot.tick(*[("imu", gyro)] * (key == "imu"), ("odom", wheels), at=None)
        return robot.estimate.bound

    floored = drive(0.2 if key == "imu" else 1e-3, 1e-3, **{f"min_std.{key}": floor})
    assert_allclose(floored, drive(0.2, 0.1))


def test_inputs_without_stamps_can_be_timed_by_arrival():
    robot = Robot(stamp_on_arrival=["odom", "ranges"], range_std=0.1, **RADIO)
    for x in (0.0, 0.1):
        robot.tick(("odom", odom(0, x)), ("ranges.a", distance(0, 3 - x)), at=None)
    robot.sense("absolute_pose", pose(0))
    assert robot.estimate.state[0] == pytest.approx(0.1)
    assert robot.estimate.bound[0, 0] < 0.01
    assert list(robot.counts) == ["rejected.absolute_pose.bad_stamp"]
    assert "stamp_on_arrival" in robot.log[0]


@pytest.mark.parametrize("given", [{"min_std.gps": 1}, {"stamp_on_arrival": ["ranges.b"]}])
def test_an_override_of_no_input_is_refused(given):
    with pytest.raises(InputError, match="unknown input"):
        make_settings(RADIO | given, "r1")
