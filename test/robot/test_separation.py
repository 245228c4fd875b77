"""The covariance holds without a diagnosis, and diagnosis keeps to its budget."""

import math

import numpy as np
import pytest
from support import Robot, diagonal, distance, exchange, imu, pose, sighting

from coop_loc_oci.lab.bench import PARTS, QUICK
from coop_loc_oci.lab.faults import Rig, outcome
from coop_loc_oci.recovery import Budget, Task

SURE = {"initial_std": [0.05, 0.05, 0.02], "odom_position_noise": 1e-4, "odom_yaw_noise": 1e-5}
BLIND = SURE | {"diagnosis": False}
CORNERS = (-8.0, -7.0), (11.0, -8.0), (12.0, 13.0), (-9.0, 14.0)


def circle(tick, turn=1.0):
    """0.5 m/s on a circle of 2.5 m, or as wheels that read ``turn`` times the turn."""
    yaw = 0.02 * tick * turn
    return np.array([2.5 / turn * math.sin(yaw), 2.5 / turn * (1.0 - math.cos(yaw)), yaw])


def nees(robot, true):
    error = robot.estimate.state - true
    error[2] = math.remainder(error[2], math.tau)
    return error @ np.linalg.solve(robot.estimate.bound, error)


def stated(robot):
    return math.sqrt(robot.estimate.bound[:2, :2].trace())


def named(robot):
    return {key for key in robot.counts if key.startswith(("suspect.", "maps_"))}


def position(robot, place, rng, std):
    covariance = diagonal(std**2, std**2, yaw=-1)
    return "absolute_pose", pose(robot.now, *rng.normal(place[:2], std), covariance=covariance)


def beacons(places):
    given = {}
    for n, place in enumerate(places):
        given |= {f"landmarks.b{n}": list(place), f"ranges.b{n}.topic": f"b{n}"}
        given |= {f"ranges.b{n}.target": f"b{n}", f"ranges.b{n}.std": 0.1}
    return given


def ranges(robot, true, places, rng):
    lengths = [rng.normal(math.dist(true[:2], place), 0.1) for place in places]
    return [(f"ranges.b{n}", distance(robot.now, length)) for n, length in enumerate(lengths)]


def bank(robot):
    return robot.localizer._estimator._integrity._supervisor.diagnosis


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "flaw"),
    [("wheels", "warp"), ("gyro", "sign"), ("pose", "warp"), ("drone_range", "drift")],
)
def test_the_covariance_holds_with_no_diagnosis(source, flaw):
    found = outcome(Rig(source, flaw, 3, seconds=25, parameters={"diagnosis": False}))
    assert found.published_mean_nees < 6


def test_healthy_sources_leave_the_covariance_as_it_is():
    robot, rng, ratios = Robot(**BLIND, **beacons(CORNERS)), np.random.default_rng(0), []
    for tick in range(150):
        true = circle(tick)
        robot.tick(position(robot, true, rng, 0.2), *ranges(robot, true, CORNERS, rng), at=true)
        ratios.append(
            robot.estimate.bound.trace() / robot.localizer._estimator.filter.bound.trace()
        )
    assert np.mean(ratios) < 1.1
    assert not named(robot)


def test_two_sources_with_no_majority_are_both_named_and_covered_along_their_gap():
    robot, rng = Robot(**BLIND), np.random.default_rng(0)
    for tick in range(140):  # parked by its wheels, and moving east by its fixes
        fix = np.array([0.02 * tick, 0.0, 0.0])
        robot.tick(position(robot, fix, rng, 0.05))
    assert max(nees(robot, fix), nees(robot, np.zeros(3))) < 6
    assert robot.estimate.bound[0, 0] > 3 * robot.estimate.bound[1, 1]
    assert named(robot) == {"suspect.odom", "suspect.absolute_pose"}
    assert "cannot tell" in robot.localizer.health.texts["suspect.odom"]


def test_an_outvoted_source_is_named_alone_and_not_covered():
    robot, rng = Robot(**BLIND, **beacons(CORNERS)), np.random.default_rng(0)
    for tick in range(240):
        true = circle(tick)
        fix = position(robot, true + 3.0 * (tick > 50), rng, 0.1)
        robot.tick(fix, *ranges(robot, true, CORNERS, rng), at=true)
    assert named(robot) == {"suspect.absolute_pose"}
    assert stated(robot) < 0.3


def test_a_gap_stays_covered_between_sparse_readings():
    robot, rng, scores = Robot(**BLIND), np.random.default_rng(0), []
    for tick in range(100):
        true = np.array([1.0 * (tick >= 40), 0.0, 0.0])
        robot.tick(*[position(robot, true, rng, 0.05)] * (tick % 20 == 0))
        scores.append(nees(robot, true))
    assert max(scores[40:]) < 6


def test_a_robot_keeps_to_its_own_fixes_when_a_neighbour_drifts():
    rng, given = np.random.default_rng(0), SURE | {"neighbors": ["a", "b"]}
    a, b = robots = [Robot(n, initial_pose=[x, 0, 0], **given) for n, x in (("a", 0), ("b", 2))]
    fine, errors = diagonal(*[0.03**2] * 6), []
    for tick in range(150):
        seen = sighting(a.now, "b", *rng.normal((2, 0, 0), 0.03), covariance=fine)
        said = {"a": [position(a, (0, 0), rng, 0.1), ("relative_pose", seen)]}
        exchange(robots, said | {"b": [position(b, (2 + 0.005 * tick, 0), rng, 0.02)]})
        errors.append(math.hypot(*a.estimate.state[:2]))
    assert max(errors[100:]) < 0.1
    assert max(nees(a, np.zeros(3)), nees(b, np.array([2.0, 0.0, 0.0]))) < 8
    assert named(b)


def test_an_antenna_that_is_off_its_mount_is_learned_and_the_wheels_are_not_blamed():
    robot = Robot(**SURE | {"initial_std": [1.0, 1.0, 0.02]})  # so only a turn shows the lever arm
    rng, true = np.random.default_rng(0), np.zeros(3)
    for tick in range(200):
        heading = np.array([math.cos(true[2]), math.sin(true[2]), 0.0])
        robot.tick(*[position(robot, true + 0.4 * heading, rng, 0.02)] * (tick % 2), at=true)
        error, last = math.dist(robot.estimate.state[:2], true[:2]), true
        true = last + (0.05 * heading if tick % 100 < 70 else (0.0, 0.0, 0.08))
    assert robot.localizer.statuses["absolute_pose"].faults.keys() == {"lever"}
    assert [name for name, one in robot.localizer.statuses.items() if one.faults] == [
        "absolute_pose"
    ]
    assert named(robot) == {"suspect.absolute_pose"}
    assert error < 0.1


def test_a_delay_that_either_source_could_have_is_covered_both_ways():
    def weaving(seconds):
        return np.array([seconds + 0.5 * math.sin(1.2 * seconds), 0.0, 0.0])

    robot, rng, scores = Robot(**SURE), np.random.default_rng(0), []
    for tick in range(200):
        true, late = weaving(tick / 10), weaving(tick / 10 - 0.2)
        robot.tick(position(robot, late, rng, 0.02), at=true)
        scores.append([nees(robot, true), nees(robot, late)])
    assert np.mean(scores[100:], axis=0).max() < 6


def test_two_beacons_in_each_others_places_do_not_lead_the_robot_off():
    swapped = [*CORNERS[:2], CORNERS[3], CORNERS[2]]
    robot, rng = Robot(**SURE, **beacons(swapped)), np.random.default_rng(0)
    for tick in range(150):
        robot.tick(*ranges(robot, circle(tick), CORNERS, rng) * (tick % 2), at=circle(tick))
    assert {"suspect.b2", "suspect.b3"} <= named(robot)
    assert math.dist(robot.estimate.state[:2], circle(tick)[:2]) < 0.3


def test_a_skid_steered_rover_with_a_gyro_ends_its_diagnosis_and_its_warning():
    robot, rng = Robot(**SURE, use_imu=True), np.random.default_rng(0)
    for tick in range(260):
        gyro = "imu", imu(robot.now, (0, 0, 0.2 + rng.normal(0, 0.01)))
        true = circle(tick)
        fix = "absolute_pose", pose(robot.now, *rng.normal(true, 0.1))
        robot.tick(gyro, *[fix] * (tick % 2), at=circle(tick, 1.8))
        if tick == 200:
            warnings = robot.counts["suspect.odom"]
    assert bank(robot) is None
    assert robot.counts["suspect.odom"] == warnings > 0
    status = robot.localizer.statuses["odom"]
    assert (status.suspect, all(kind.startswith("turn_") for kind in status.faults)) == ("", True)
    assert status.faults


def test_a_task_resumes_where_its_budget_ran_out():
    done = []

    def work():
        for step in range(10):
            done.append(step)
            yield 2.0
        return "finished"

    task, results = Task(), []
    for tick in range(4):
        budget = Budget()
        budget.left = 5.0
        results.append((task.run(budget, work, tick, period=100.0), len(done)))
    assert results == [(None, 3), (None, 6), (None, 9), ("finished", 10)]
    assert task.run(Budget(), work, 5.0, period=100.0) is None
    assert len(done) == 10


def test_the_filter_bank_stays_small_among_many_beacons():
    places = [(15.0 * math.cos(n), 15.0 * math.sin(n)) for n in range(50)]
    robot = Robot(**SURE, **beacons(places), self_calibration=True)
    rng, sizes = np.random.default_rng(0), []
    for tick in range(15):
        robot.tick(*ranges(robot, circle(tick), places, rng), at=circle(tick))
        sizes.append(bank(robot)._bank.P.nbytes)
    assert 0 < max(sizes) < 2e6


def test_the_monitor_keeps_no_name_of_a_neighbour_that_raised_an_alarm():
    a, b = robots = [Robot(name, neighbors=["a", "b"], **SURE) for name in "ab"]
    for _ in range(3):
        exchange(robots, {"a": [("relative_pose", sighting(a.now, "b", 5.0))]})
    monitor = b.localizer._estimator._integrity._monitor
    assert monitor.alarm > 0
    assert not monitor._tried


def test_a_pose_from_a_source_that_proves_impossible_is_given_up():
    robot = Robot(initial_pose=[], initial_std=[])
    for _ in range(3):
        robot.tick(("absolute_pose", pose(robot.now, 2.0)))
    assert robot.localizer.located
    robot.localizer.sensors.screen.discredited.add("absolute_pose")
    robot.tick()
    assert not robot.localizer.located


@pytest.mark.slow
def test_the_benchmark_of_the_worst_tick_gives_a_ratio_for_each_set_up():
    rows = list(PARTS["worst_tick"](QUICK))
    assert len(rows) == 4
    assert all(row["ratio"] == row["worst"] / row["healthy_median"] for row in rows)


def test_the_heading_is_covered_when_ranges_contradict_odometry_that_misses_the_turn():
    robot, rng, scores = Robot(**BLIND, **beacons(CORNERS)), np.random.default_rng(0), []
    for tick in range(150):
        robot.tick(*ranges(robot, circle(tick), CORNERS, rng))  # the wheels report no motion
        scores.append(nees(robot, circle(tick)))
    assert np.mean(scores[20:]) < 6
