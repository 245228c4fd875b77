"""Any source can be the one that is wrong: it is found, named and allowed for."""

import math

import numpy as np
import pytest
from support import Robot, diagonal, distance, exchange, imu, pose, sighting

from coop_loc_oci import CooperativeLocalizer, InputError, decode
from coop_loc_oci.calibration import Belief
from coop_loc_oci.lab.faults import Incident, Rig, outcome
from coop_loc_oci.lab.recordings import play
from coop_loc_oci.models import Reading

SURE = {"initial_std": [0.05, 0.05, 0.02], "odom_position_noise": 1e-4, "odom_yaw_noise": 1e-4}
PLACES = (8, 0), (0, 8), (-8, 0), (0, -8)


def named(robot):
    return {key for key in robot.counts if key.startswith(("suspect.", "maps_"))}


def nees(robot, true):
    error = robot.estimate.state - true
    error[2] = math.remainder(error[2], math.tau)
    return error @ np.linalg.solve(robot.estimate.bound, error)


def circle(tick, turn=1.0):
    """A metre a second on a circle of 2.5 m, or as wheels that read ``turn`` times the turn."""
    yaw = 0.04 * tick * turn
    return 2.5 / turn * math.sin(yaw), 2.5 / turn * (1.0 - math.cos(yaw)), yaw


def fix(robot, true, rng, std=0.1):
    x, y, yaw = true + rng.normal(0, std, 3)
    return "absolute_pose", pose(robot.now, x, y, yaw, diagonal(*[std**2] * 6))


def beacons():
    given = {f"landmarks.b{n}": list(place) for n, place in enumerate(PLACES)}
    for n in range(len(PLACES)):
        given |= {f"ranges.b{n}.topic": f"b{n}", f"ranges.b{n}.target": f"b{n}"}
        given[f"ranges.b{n}.std"] = 0.05
    return given


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "flaw", "learning"),
    [
        ("wheels", "frozen", False),
        ("wheels", "scale", True),
        ("gyro", "sign", True),
        ("compass", "offset", False),
        ("position", "lasting", False),
        ("pose", "delay", True),
        ("range", "scale", False),
        ("camera", "frozen", False),
        ("neighbour", "offset", False),
    ],
)
def test_a_flawed_source_is_named_and_the_covariance_holds(source, flaw, learning):
    found = outcome(Rig(source, flaw, 7, learning=learning, seconds=32))
    assert found.named
    assert found.nees < 6
    assert found.rmse < 0.3


@pytest.mark.long
@pytest.mark.parametrize(
    ("source", "flaw", "seed", "learning"),
    [
        ("camera", "delay", 2004, False),
        ("camera", "drift", 2008, False),
        ("gyro", "unsensed", 2059, True),
        ("pose", "delay", 2054, True),
    ],
)
def test_late_stamps_a_drifting_camera_and_a_missed_turn_are_named(source, flaw, seed, learning):
    found = outcome(Rig(source, flaw, seed, learning=learning, seconds=45))
    assert found.named
    assert found.nees < 6


@pytest.mark.long
def test_a_fault_that_is_learned_to_be_zero_is_ended_and_not_named():
    run = play(Incident("bearings", "none", 0, 600.0).recording())
    assert not any(key.startswith("suspect.") for key in run.problems)
    assert run.localizers["robot"].calibration.faults == {}


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4))
def test_a_compass_that_is_a_quarter_turn_out_is_not_taken_for_being_carried(seed):
    unknown = {"initial_pose": [], "initial_std": [], "use_imu": True, "imu_heading": True}
    robot, rng = Robot(**SURE | unknown), np.random.default_rng(seed)
    for tick in range(300):
        true = circle(tick / 2, 0.5)
        compass = imu(robot.now, (0, 0, 0.1), attitude=(0, 0, true[2] - math.pi / 2))
        place = pose(robot.now, *rng.normal(true[:2], 0.5), covariance=diagonal(0.25, 0.25, yaw=-1))
        robot.tick(("imu", compass), *[("absolute_pose", place)] * (tick % 2), at=true)
    assert robot.localizer.statuses["imu"].faults.keys() == {"offset"}
    assert nees(robot, true) < 10


def test_a_reversed_gyro_gives_way_to_the_wheels():
    robot, rng = Robot(**SURE, use_imu=True), np.random.default_rng(0)
    for tick in range(70):
        gyro = "imu", imu(robot.now, (0, 0, -0.4 + rng.normal(0, 0.01)))
        robot.tick(gyro, fix(robot, circle(tick), rng), at=circle(tick))
    assert named(robot) == {"suspect.imu"}
    assert all(kind.startswith("turn_") for kind in robot.localizer.statuses["imu"].faults)
    assert not robot.localizer.sensors.use_gyro
    assert math.dist(robot.estimate.state[:2], circle(tick)[:2]) < 0.1


def test_a_gyro_and_wheels_that_nothing_tells_apart_are_both_named_and_both_covered():
    robot, rng = Robot(**SURE, use_imu=True), np.random.default_rng(0)
    for tick in range(110):
        robot.tick(("imu", imu(robot.now, (0, 0, 0.2 + rng.normal(0, 0.01)))), at=circle(tick))
    assert named(robot) == {"suspect.imu", "suspect.odom"}
    assert "cannot tell" in robot.localizer.health.texts["suspect.imu"]
    assert nees(robot, circle(tick)) < 6
    assert nees(robot, circle(tick, 0.5)) < 6


def test_a_fault_that_ends_is_forgotten():
    robot, rng = Robot(**SURE), np.random.default_rng(1)
    for tick in range(220):
        noisy = np.add(circle(tick), rng.normal(0, 0.6 * (tick < 60), 3))
        robot.tick(fix(robot, noisy, rng), at=circle(tick))
        if tick == 59:
            assert set(robot.localizer.statuses["absolute_pose"].faults) == {"white"}
    assert robot.localizer.statuses["absolute_pose"].suspect == ""
    assert robot.localizer.calibration.faults == {}


@pytest.mark.parametrize("learning", [False, True])
def test_long_ranges_do_not_keep_a_robot_from_starting(learning):
    unknown = {"initial_pose": [], "initial_std": [], "self_calibration": learning}
    robot, rng = Robot(**SURE | unknown, **beacons()), np.random.default_rng(0)
    for tick in range(50):
        lengths = [1.07 * math.dist(circle(tick)[:2], one) + rng.normal(0, 0.05) for one in PLACES]
        ranges = [(f"ranges.b{n}", distance(robot.now, one)) for n, one in enumerate(lengths)]
        robot.tick(*ranges * (tick % 2), at=circle(tick))
    assert math.dist(robot.estimate.state[:2], circle(tick)[:2]) < 0.15
    assert nees(robot, circle(tick)) < 10


def test_a_learned_value_far_outside_its_prior_is_named():
    robot = Robot(**SURE, self_calibration=True, recover_after=0, pose_correlation_time=0.0)
    robot.localizer.calibration.recall({"odom_scale": Belief(1.5, 0.002)})
    for _ in range(30):
        robot.tick()
    assert "odom_scale = 1.5" in robot.localizer.health.texts["suspect.odom"]


def test_robots_in_different_maps_keep_their_own_and_cover_the_other():
    rng = np.random.default_rng(0)
    places = {"a": (0, 0, 0), "b": (2, 3, 0)}  # b is truly at (2, 0), but its map is 3 m out
    a, b = robots = [
        Robot(n, neighbors=["a", "b"], initial_pose=p, **SURE) for n, p in places.items()
    ]
    for _ in range(60):
        said = {one.name: [fix(one, places[one.name], rng)] for one in robots}
        said["a"] += [("relative_pose", sighting(a.now, "b", *rng.normal((2, 0, 0), 0.1)))]
        exchange(robots, said)
        assert max(nees(a, (0, 3, 0)), nees(b, (2, 0, 0))) < 6
    for robot in robots:
        assert named(robot) == {"maps_disagree"}
        assert math.dist(robot.estimate.state[:2], places[robot.name][:2]) < 0.1
        assert robot.state.value == "in_doubt"


def test_two_robots_that_agree_stay_in_doubt_while_their_fixes_are_swapped():
    rng, places = np.random.default_rng(0), {"a": (0, 0, 0), "b": (2, 0, 0)}
    a, _ = robots = [
        Robot(n, neighbors=["a", "b"], initial_pose=p, **SURE) for n, p in places.items()
    ]
    for tick in range(120):
        order = robots[:: -1 if 20 <= tick < 110 else 1]
        said = {
            r.name: [fix(r, places[o.name], rng, 0.02)] for r, o in zip(robots, order, strict=True)
        }
        said["a"] += [("relative_pose", sighting(a.now, "b", *rng.normal((2, 0, 0), 0.1)))]
        exchange(robots, said)
        for robot in robots:
            assert math.dist(robot.estimate.state[:2], places[robot.name][:2]) < 0.2
            assert robot.state.value != "tracking" or not 25 < tick < 110
    assert [robot.state.value for robot in robots] == ["tracking"] * 2


def test_the_noise_of_a_users_own_model_is_learned_too():
    class Sum:
        angles = ()

        def predict(self, robots):
            return robots[0].state[:1] + robots[0].state[1], [np.array([[1.0, 1.0, 0.0]])]

    robot, rng = Robot(**SURE), np.random.default_rng(0)
    source = robot.localizer.sensors.intake.inputs["absolute_pose"]
    source.read = lambda _message, _context: Reading(Sum(), rng.normal(0, 0.5), 0.01)
    for _ in range(60):
        robot.tick(("absolute_pose", pose(robot.now)))
    assert set(robot.localizer.statuses["absolute_pose"].faults) == {"white"}


def test_the_public_localizer_trades_messages_and_names_a_wrong_input():
    known = {"initial_pose": [0, 0, 0], "initial_std": [0.1] * 3, "neighbors": ["a", "b"]}
    a, b = CooperativeLocalizer("a", known), CooperativeLocalizer("b", {"neighbors": ["a"]})
    for now in range(10**9, 2 * 10**9, 10**8):
        for robot in a, b:
            robot.sense("odom", pose(now, frame="odom", child="base_link"), now)
        a.sense("relative_pose", sighting(now, "b", 2.0), now)
        sent = a.poll(now + 10**7), b.poll(now + 10**7)
        for robot, name, messages in zip((b, a), "ab", sent, strict=True):
            for data in messages:
                assert decode(data).name == name
                robot.hear(name, data, now + 2 * 10**7)
            robot.poll(now + 9 * 10**7)
    assert (b.state, b.map, b.estimate.state[0]) == ("tracking", "real", pytest.approx(2.0))
    assert a.neighbor_poses()["b"].pose[0] == pytest.approx(2.0)
    assert a.statuses["relative_pose"].fused > 5
    with pytest.raises(InputError, match="did you mean 'odom'"):
        a.sense("odoom", None, now)


def test_a_neighbour_with_another_datum_is_named_and_left_out_from_its_first_message():
    a, b = robots = [
        Robot(name, neighbors=["a", "b"], datum=[-33.9, east, 0], self_calibration=True)
        for name, east in (("a", -70.6), ("b", -70.60001))
    ]
    for _ in range(25):
        exchange(robots, {"a": [("relative_pose", sighting(a.now, "b", 0.5))]})
    assert "0.92 m" in b.localizer.health.texts["maps_disagree"]
    assert [one.estimate.state[0] for one in robots] == [0, 0]
    assert a.estimate.bound[0, 0] > 0.92**2 * 2
