"""A seeded Monte Carlo test for each safety margin, which fails without that margin."""

import math

import numpy as np
import pytest
from support import Robot, diagonal, distance, exchange, imu, pose, sighting

from coop_loc_oci.calibration import Belief

NO_POSE = {"initial_pose": [], "initial_std": []}
WHEELS = {"odom_position_noise": 1e-5, "odom_yaw_noise": 1e-5}
SURE = {"initial_std": [0.05, 0.05, 0.02]} | WHEELS


def nees(robot, true, axes=3):
    error = robot.estimate.state - true
    error[2] = math.remainder(error[2], math.tau)
    return error[:axes] @ np.linalg.solve(robot.estimate.bound[:axes, :axes], error[:axes])


def nees_of_the_fit(robot, true):
    found = robot.localizer._estimator.filter
    error = (found.state - true)[:2]
    return error @ np.linalg.solve(found.bound[:2, :2], error)


def arc(tick, rate):
    yaw = 0.1 * tick * rate
    return math.sin(yaw) / rate, (1.0 - math.cos(yaw)) / rate, yaw


def position(robot, place, std):
    return "absolute_pose", pose(robot.now, *place, covariance=diagonal(std**2, std**2, yaw=-1))


def ring(count):
    """Beacons around the origin, and the parameters for ranging to them."""
    places = 8.0 * np.exp(1j * math.tau * np.arange(count) / count)[:, None].view(float)
    given = {}
    for n, place in enumerate(places.tolist()):
        given |= {f"landmarks.b{n}": place, f"ranges.b{n}.topic": f"b{n}"}
        given |= {f"ranges.b{n}.target": f"b{n}", f"ranges.b{n}.std": 0.1}
    return places, given


def mean_over(seeds, trial):
    return np.mean([trial(np.random.default_rng(seed)) for seed in range(seeds)])


def test_faults_that_are_not_yet_ruled_out_are_covered():
    def trial(rng):  # skidding wheels, which coarse positions take seconds to show
        robot, scores = Robot(**SURE), []
        for tick in range(30):
            place = arc(tick, 0.2)[:2] + rng.normal(0, 0.5, 2)
            robot.tick(*[position(robot, place, 0.5)] * (tick % 2), at=arc(tick, 0.3))
            scores.append(nees(robot, arc(tick, 0.2)))
        return np.mean(scores)

    assert mean_over(3, trial) < 10


def test_a_first_fit_allows_for_a_fix_that_is_smoothed():
    def trial(rng):
        robot, error = Robot(**NO_POSE, **WHEELS), rng.normal(0, 1.0, 2)
        for tick in range(100):
            place = arc(tick, 0.01)[:2] + error + rng.normal(0, 0.02, 2)
            robot.tick(position(robot, place, 1.0), at=arc(tick, 0.01))
            if robot.localizer.located:
                break
        return nees_of_the_fit(robot, arc(tick, 0.01))

    assert mean_over(5, trial) < 3


def test_a_first_fit_allows_for_small_biases():
    places, given = ring(4)

    def trial(rng):
        robot, biases = Robot(**NO_POSE, **WHEELS, **given), rng.normal(0, 0.07, 4)
        for tick in range(100):
            true = np.multiply(arc(tick, 0.01), (0.3, 0.3, 1))
            lengths = np.linalg.norm(places - true[:2], axis=1) + biases + rng.normal(0, 0.07, 4)
            ranges = [(f"ranges.b{n}", distance(robot.now, one)) for n, one in enumerate(lengths)]
            robot.tick(*ranges, at=true)
            if robot.localizer.located:
                break
        return nees_of_the_fit(robot, true)

    assert mean_over(10, trial) < 3


def test_a_pose_that_was_found_in_readings_is_no_evidence_for_their_sources():
    def trial(rng):  # a compass that is a quarter turn out gives the first heading
        robot = Robot(**NO_POSE, **WHEELS, use_imu=True, imu_heading=True)
        scores = []
        for tick in range(60):
            true = arc(tick, 0.1)
            compass = imu(robot.now, (0, 0, 0.1), attitude=(0, 0, true[2] + 1.5))
            robot.tick(("imu", compass), position(robot, rng.normal(true[:2], 0.5), 0.5), at=true)
            scores += [nees(robot, true)] if robot.estimate else []
        return np.mean(scores)

    assert mean_over(2, trial) < 6


def test_a_restart_from_the_bank_keeps_the_error_that_neighbours_share():
    def trial(rng):  # both are out by as much, and only b's wheels are wrong
        out = rng.normal(0, 1.0, 2).tolist()
        wide = {"initial_std": [1.0, 1.0, 0.01], "neighbors": ["a", "b"]} | WHEELS
        a, b = (
            Robot(n, initial_pose=[out[0], out[1] + y, 0], **wide) for n, y in (("a", 0), ("b", 2))
        )
        for tick in range(25):
            seen = sighting(a.now, "b", *rng.normal((0, 2, 0), 0.1))
            sent = a.begin(("relative_pose", seen)), b.begin(at=(0, 0, 0.04 * tick))
            a.hear("b", sent[1]), b.hear("a", sent[0])
            a.end(), b.end()
        assert b.localizer.calibration.faults
        return b.localizer._estimator.filter.bound[0, 0]

    assert mean_over(2, trial) > 1.0


@pytest.mark.parametrize("count", [4, 12])
def test_a_beacons_bias_is_not_averaged_away_over_its_visits(count):
    places, given = ring(count)
    still = {"initial_std": [1.0, 1.0, 0.1], "period": 0.1, "gate": 1.0, "range_noise_growth": 0.0}
    still |= {"calibration.range_scale": [1.0, 0.0], "self_calibration": True}
    robot, rng = Robot(**given, **still), np.random.default_rng(0)
    for visit in range(30):
        heard = range(visit % 3, count, 3) if count > 8 else range(count)
        for _ in range(4):
            robot.tick(*[(f"ranges.b{n}", distance(robot.now, rng.normal(8, 0.1))) for n in heard])
        robot.now += 40 * 10**9
    # Over any draw of biases of 0.25 m, the mean of these beacons is wrong by this much.
    errors = rng.normal(0, 0.25, (2000, count)) @ np.linalg.pinv(places / 8.0).T
    assert (
        np.mean(errors[:, 0] ** 2) / robot.estimate.bound[0, 0] < 1.25
    )  # a bias may drift in 20 min


def test_a_landmarks_error_is_averaged_away_neither_over_time_nor_over_robots():
    names = ["a", "b", "c"]
    given = {"landmarks.w": [3.0, 0.0], "landmark_std.w": [0.3], "neighbors": names} | WHEELS
    given |= {"initial_std": [3.0, 3.0, 1e-3], "initial_independent": True}

    def trial(rng):
        landmark = rng.normal((3.0, 0.0), 0.3)
        robots = [Robot(name, initial_pose=[0, y, 0], **given) for y, name in enumerate(names)]
        now, fine = lambda: robots[0].now, diagonal(*[1e-4] * 5, yaw=-1)
        for _ in range(6):
            said = {}
            for y, name in enumerate(names):
                seen = [("w", *(landmark - (0, y))), (names[y - 1], 0, (y - 1) % 3 - y)]
                said[name] = [
                    ("relative_pose", sighting(now(), *one, covariance=fine)) for one in seen
                ]
            exchange(robots, said)
        assert math.dist(robots[0].estimate.state[:2], (3.0, 0.0) - landmark) < 0.1
        return robots[0].estimate.bound[0, 0] / 0.3**2

    assert 0.95 < mean_over(2, trial) < 4


def test_evidence_counts_half_so_that_healthy_sensors_are_not_blamed():
    def trial(rng):  # noise that is a little larger than stated, as most is
        robot, changes = Robot(**SURE), 0
        for tick in range(60):
            robot.tick(position(robot, rng.normal(arc(tick, 0.3)[:2], 0.6), 0.5), at=arc(tick, 0.3))
            changes += bool(robot.localizer.calibration.faults)
        return changes > 0

    assert mean_over(6, trial) == 0


def test_a_latched_pose_allows_for_the_way_driven_since():
    def trial(rng):  # AMCL publishes anew only after 0.25 m or 0.2 rad
        robot, true = Robot(**NO_POSE), rng.uniform(-1, 1, 3) * (0.25, 0.25, 0.2)
        sharp = pose(robot.now - 60 * 10**9, covariance=diagonal(*[0.03**2] * 6))
        robot.localizer.recall("absolute_pose", sharp, robot.now)
        robot.tick(), robot.tick()
        return nees(robot, true)

    assert mean_over(10, trial) < 3


def test_a_value_from_an_earlier_run_allows_for_a_change_since():
    def trial(rng):  # another load, or another floor
        quiet = {"odom_position_growth": [0.0] * 3, "odom_timing_std": 0.0}
        robot = Robot(**SURE, **quiet, self_calibration=True)
        robot.localizer.calibration.recall({"odom_scale": Belief(1.0, 1e-3)})
        for tick in range(40):
            robot.tick(at=(0.25 * tick, 0, 0))
        return (0.25 * tick * rng.normal(0, 0.015, 100)) ** 2 / robot.estimate.bound[0, 0]

    assert mean_over(1, trial) < 1.2


def test_following_a_neighbour_into_a_map_does_not_count_their_relative_pose_twice():
    def trial(rng):
        given = NO_POSE | WHEELS | {"neighbors": ["a", "b"], "start_anywhere": True}
        a, b = robots = [Robot(name, **given) for name in "ab"]
        exchange(robots)
        for _ in range(8):
            seen = sighting(a.now, "b", *rng.normal((0.5, 0, 0), 0.1))
            exchange(robots, {"a": [("relative_pose", seen)]})
        before = b.neighbor_poses()["a"].covariance[0, 0]
        exchange(robots, {"a": [("absolute_pose", pose(a.now, covariance=diagonal(*[1e-6] * 6)))]})
        for _ in range(4):
            exchange(robots)
        assert b.localizer.map == "real"
        return before / b.estimate.bound[0, 0]

    assert mean_over(3, trial) < 1.05


def test_a_robot_that_is_being_carried_is_covered_between_its_readings():
    def trial(rng):
        robot, scores = Robot(**SURE), []
        for tick in range(45):
            true = np.array([0.15 * max(tick - 20, 0), 0, 0])
            robot.tick(*[position(robot, rng.normal(true[:2], 0.05), 0.05)] * (tick % 5 == 0))
            scores += [nees(robot, true, 2)] * (tick >= 25)
        return np.mean(scores)

    assert mean_over(3, trial) < 1


def test_a_neighbour_whose_estimate_jumps_within_its_bound_is_not_blamed():
    def trial(rng):
        given = {"neighbors": ["a", "b"]} | SURE
        a = Robot("a", **given)
        b = Robot("b", **given | {"initial_pose": [2, 0, 0], "odom_position_noise": 1.0})
        fine, blamed = diagonal(*[1e-4] * 6), 0
        for tick in range(70):  # a's first fix wakes its filter bank
            seen = sighting(a.now, "b", *rng.normal((2, 0, 0), 0.01), covariance=fine)
            said = {"a": [position(a, rng.normal((0, 0), 0.05), 0.05)] * (tick > 40)}
            said["a"] += [("relative_pose", seen)] * (tick % 3 == 0)
            exchange([a, b], said | {"b": [position(b, rng.normal((2, 0), 0.3), 0.3)]})
            blamed += bool(a.localizer.calibration.faults or b.localizer.calibration.faults)
        return blamed

    assert mean_over(2, trial) == 0
