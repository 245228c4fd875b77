"""The node's behaviour over time, without ROS: clocks, resets, the radio and memory."""

import gc
import math
import resource
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import EPOCH, NANO, PERIOD, Robot, diagonal, exchange, gnss, odom, pose, sighting

from coop_loc_oci import RobotFilter, encode
from coop_loc_oci.lab.worlds._planar import SimulatedSensors, World
from coop_loc_oci.models import RandomWalk
from coop_loc_oci.robot._localizer import Finished, Localizer

LOST = {"initial_pose": [], "initial_std": []}


def test_a_silent_neighbour_delays_a_tick_only_until_the_deadline():
    robot = Robot(neighbors=["robot2"])
    assert robot.begin() is not None
    assert robot.estimate is None
    assert robot.localizer.wake == EPOCH + PERIOD * 9 // 10
    assert robot.end().stamp == EPOCH


def test_a_tick_is_fused_as_soon_as_everyone_is_in():
    one, two = Robot(neighbors=["robot2"]), Robot("robot2")
    one.begin()
    one.hear("robot2", two.begin())
    one.poll(EPOCH + PERIOD // 5)
    assert len(one.links) == 1


def test_a_late_or_paused_clock_is_waited_for_and_a_jump_back_resets():
    robot = Robot()
    assert robot.localizer.sense("odom", odom(EPOCH), 0) is None
    assert list(robot.localizer.poll(0)) == []
    assert robot.localizer.waiting_for(0) == "waiting for /clock"
    for tick in range(20):
        robot.tick(at=(0.1 * tick, 0.0, 0.0))
    assert list(robot.localizer.poll(robot.now - PERIOD // 10)) == []
    assert robot.estimate.state[0] == pytest.approx(1.9)
    robot.now = EPOCH
    assert (robot.tick().stamp, robot.estimate.state[0]) == (EPOCH, 0)
    assert robot.counts == {"clock_jumps": 1}


@pytest.mark.parametrize("seconds", [-15, -2, 10**7])
def test_a_robot_carries_on_when_the_wall_clock_steps(seconds):
    robot = Robot()
    robot.localizer = Localizer(robot.localizer.settings, wall_clock=True)
    for tick in range(20):
        before = robot.tick(at=(0.1 * tick, 0.0, 0.0))
    robot.now += seconds * NANO
    if seconds > 0:  # only the node can tell a step forward from a pause
        robot.localizer.clock_stepped(seconds * NANO)
    for tick in range(20, 23):
        after = robot.tick(at=(0.1 * tick, 0.0, 0.0))
    assert (after.stamp, after.state[0]) == (robot.now - PERIOD, pytest.approx(2.2))
    assert before.bound[0, 0] < after.bound[0, 0] < 1.1 * before.bound[0, 0]
    assert robot.localizer.health.counts == {"clock_jumps": 1}


@pytest.mark.parametrize("speed", [0.0, 1.0])
def test_a_latched_pose_starts_a_robot_only_if_it_is_parked(speed):
    robot = Robot(**LOST)
    robot.localizer.recall("absolute_pose", pose(EPOCH - 600 * NANO, 4.0, 5.0), robot.now)
    robot.sense("odom", odom(robot.now - PERIOD, 9.0))
    for tick in (1, 2):
        robot.tick(at=(9.0 + 0.1 * speed * tick, 0.0, 0.0))
    assert robot.localizer.located == (not speed)
    if not speed:
        assert_allclose(robot.estimate.state, [4, 5, 0])
        assert robot.estimate.bound[0, 0] > 0.05


def test_missed_ticks_are_counted_and_their_motion_is_kept():
    robot = Robot()
    robot.tick()
    robot.now += 3 * PERIOD
    assert robot.tick(at=(0.4, 0.0, 0.0)).state[0] == pytest.approx(0.4)
    assert robot.localizer.figures()["tick_overruns"] == "1"


def test_the_estimate_follows_odometry_between_ticks():
    robot = Robot(initial_pose=[1, 2, math.pi / 2])
    fused = robot.tick(at=(50.0, 0.0, 0.0))
    message = odom(EPOCH + PERIOD // 2, 50.05)
    estimate = robot.sense("odom", message)
    assert_allclose(estimate.state, [1, 2.05, math.pi / 2])
    assert np.trace(estimate.bound) > np.trace(fused.bound)
    assert robot.sense("odom", message) is None


def test_odometry_that_lags_the_ticks_still_gives_valid_estimates():
    robot = Robot()
    for tick in range(8):
        estimate = robot.sense("odom", odom(robot.now - PERIOD * 3 // 2, 0.1 * tick))
        robot.tick(at=None)
    assert estimate.state[0] == pytest.approx(0.7)
    assert np.linalg.eigvalsh(estimate.bound)[0] > 0


def test_a_robot_with_no_pose_says_so_and_starts_from_an_adequate_fix():
    robot = Robot(**LOST, datum=[0, 0, 0])
    assert robot.localizer.waiting_for(EPOCH) == "waiting for odom"
    assert robot.tick(("fix", gnss(robot.now, 0.0, 0.0))) is None
    assert "initial pose" in robot.localizer.waiting_for(robot.now)
    assert robot.sent is None
    robot.tick(("absolute_pose", pose(robot.now, 4.0, 5.0, 3.0)))
    assert_allclose(robot.tick().state, [4, 5, 3])
    assert 0.01 < robot.estimate.bound[0, 0] < 0.012


@pytest.mark.parametrize("observer", ["robot1", "robot2"])
def test_a_robot_with_no_pose_starts_from_seeing_or_being_seen(observer):
    one = Robot(neighbors=["robot2"], **LOST)
    two = Robot(
        "robot2", neighbors=["robot1"], initial_pose=[3, 1, math.pi], initial_std=[0.5, 0.5, 0.1]
    )
    seen = sighting(EPOCH, {"robot1": "robot2", "robot2": "robot1"}[observer], 2.0, 0.0, math.pi)
    exchange([one, two], {observer: [("relative_pose", seen)]})
    exchange([one, two])
    assert_allclose(one.estimate.state, [1, 1, 0], atol=1e-9)
    assert one.estimate.bound[0, 0] >= 0.25 + 0.01
    assert len(one.links) == len(two.links) == 1


def test_initialpose_and_reset_start_a_new_incarnation():
    robot = Robot()
    first = robot.begin()
    robot.end()
    robot.localizer.set_pose(pose(0, 7.0, 8.0, 1.0, diagonal(0.25, 0.25, 0, 0, 0, 0.07)), robot.now)
    assert_allclose(robot.tick().state, [7, 8, 1])
    assert robot.sent[74:82] != first[74:82]
    robot.localizer.set_pose(pose(0, math.nan), robot.now)
    assert robot.counts == {"rejected.initialpose.not_finite": 1}
    robot.localizer.reset(robot.now)
    assert_allclose(robot.tick().state, [0, 0, 0])


def test_a_reset_does_not_count_the_initial_pose_twice():
    """Its error is then one that the neighbour has already fused."""
    given = {"initial_independent": True, "odom_position_noise": 1e-12, "odom_yaw_noise": 1e-12}
    one = Robot(neighbors=["robot2"], initial_std=[1, 1, 1e-6], **given)
    two = Robot("robot2", neighbors=["robot1"], initial_std=[1, 1, 1e-6], **given)
    for _ in range(5):
        for _ in range(2):
            exchange([one, two], {"robot1": [("relative_pose", sighting(one.now, "robot2"))]})
        one.localizer.reset(one.now - PERIOD // 20)
        assert two.estimate.bound[0, 0] >= 0.5  # two independent guesses of variance 1
    assert two.estimate.bound[0, 0] < 0.9


@pytest.mark.parametrize("recover_after", [10, 70, 0])
def test_a_long_run_of_gated_fixes_is_reported_and_the_robot_recovers(recover_after):
    robot, xs, states = Robot(initial_std=[0.1, 0.1, 0.1], recover_after=recover_after), [], []
    for _ in range(80):
        estimate = robot.tick(("absolute_pose", pose(robot.now, 20.0)))
        xs.append(estimate.state[0]), states.append(robot.state.value)
        assert estimate.bound[0, 0] > (estimate.state[0] - 20) ** 2
    assert set(xs[: max(51, recover_after)]) == {0}
    assert set(states[1:51]) == {"in_doubt"}
    if recover_after:
        assert (xs[-1], states[-1]) == (pytest.approx(20, abs=0.01), "tracking")
        assert any("recovering" in line for line in robot.log)
    else:
        assert (xs[-1], states[-1]) == (0, "lost")
    assert robot.counts["recoveries"] == bool(recover_after)


def test_a_restarted_robot_takes_no_old_first_pose_until_it_is_reset():
    robot = Robot()
    robot.localizer = Localizer(robot.localizer.settings, restarted=True)
    robot.localizer.recall("initialpose", pose(EPOCH - 600 * NANO), robot.now)
    assert (robot.tick(), robot.sent) == (None, None)
    for _ in range(2):
        robot.tick(("absolute_pose", pose(robot.now, 40.0)))
    assert robot.tick().state[0] == pytest.approx(40)
    robot.localizer.reset(robot.now)
    assert robot.tick().state[0] == 0


@pytest.mark.survives
@pytest.mark.parametrize("calibrating", [False, True])
@pytest.mark.parametrize("step", ["predict", "update"])
@pytest.mark.parametrize("half_done", [False, True])
def test_a_failed_tick_is_reported_and_its_motion_is_kept(
    monkeypatch, calibrating, step, half_done
):
    robot, twin = (Robot(self_calibration=calibrating, initial_std=[0.1] * 3) for _ in range(2))
    real = getattr(RobotFilter, step)

    def fail(*arguments):
        if half_done:
            real(*arguments)
        raise ZeroDivisionError("a bug")

    for tick in range(12):
        twin.tick(at=(0.1 * tick, 0.0, 0.0))
        with monkeypatch.context() as patch:
            if tick in (0, 5, 6):
                patch.setattr(RobotFilter, step, fail)
            robot.tick(at=(0.1 * tick, 0.0, 0.0))
    assert robot.counts == {"tick_failures": 3}
    assert "ZeroDivisionError: a bug (at test_localizer.py:" in robot.log[0]
    assert (robot.estimate.stamp, robot.state.value) == (twin.estimate.stamp, "tracking")
    assert_allclose(robot.estimate.state, [1.1, 0, 0], atol=1e-9)
    assert (robot.estimate.bound.diagonal() >= 0.999 * twin.estimate.bound.diagonal()).all()


@pytest.mark.survives
def test_a_neighbour_whose_messages_make_ticks_fail_does_not_cost_a_robot_its_fixes(monkeypatch):
    one, two = Robot(neighbors=["robot2"]), Robot("robot2")
    real = RobotFilter.update

    def fail_on_any(self, messages=()):
        if list(messages):
            raise MemoryError
        return real(self)

    monkeypatch.setattr(RobotFilter, "update", fail_on_any)
    for _ in range(10):
        exchange([one, two], {"robot1": [("absolute_pose", pose(one.now, 0.5))]})
    assert one.counts == {"tick_failures": 5}
    assert one.estimate.state[0] == pytest.approx(0.5, abs=0.01)


def test_a_neighbours_pose_is_tighter_than_either_robots_and_covers_doubt():
    one = Robot(neighbors=["robot2"], initial_pose=[0, 0, math.pi / 2])
    two = Robot("robot2", neighbors=["robot1"], initial_pose=[0, 2, math.pi / 2])
    for _ in range(10):
        exchange([one, two], {"robot1": [("relative_pose", sighting(one.now, "robot2", 2.0))]})
    seen, covariance, axes = one.neighbor_poses()["robot2"]
    assert (seen, axes) == (pytest.approx((2, 0, 0, 0), abs=1e-6), (0, 1, 3))
    assert covariance[0, 0] < 0.02 < 0.5 < one.estimate.bound[1, 1]
    for _ in range(10):  # it has been carried 20 m back, and sees nobody from there
        fix = pose(one.now, 0.0, -20.0, math.pi / 2)
        exchange([one, two], {"robot1": [("absolute_pose", fix)]})
    seen, covariance, _ = one.neighbor_poses()["robot2"]
    assert covariance[0, 0] > (22 - seen[0]) ** 2 / 4


def heard_with(spoil):
    """Robot 1 after three ticks on which ``spoil`` chose what it got from robot 2."""
    one, two, twin, sent = (
        Robot(neighbors=["robot2"]),
        Robot("robot2", initial_pose=[2, 0, 0]),
        Robot("robot2"),
        [],
    )
    for _ in range(3):
        one.begin(("relative_pose", sighting(one.now, "robot2", 2.5)))
        sent.append(two.begin())
        for data in spoil(sent, twin.begin()):
            one.hear("robot2", data)
        one.end(), two.end(), twin.end()
    return one


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        (lambda sent: sent[-1], "duplicate"),
        (lambda sent: sent[0], "duplicate"),
        (lambda sent: sent[-1][:-9], "truncated"),
        (lambda sent: sent[-1] * 1000, "oversized"),
        (lambda sent: sent[-1][:4] + b"\x09" + sent[-1][5:], "unknown_version"),
        (lambda _: Robot("robot3").begin(), "wrong_name"),
    ],
)
def test_a_bad_bound_message_changes_nothing_and_is_reported(extra, cause):
    clean = heard_with(lambda sent, _: sent[-1:])
    robot = heard_with(lambda sent, _: [sent[-1], extra(sent)])
    assert_array_equal(robot.estimate.bound, clean.estimate.bound)
    assert robot.counts == {f"rejected.robot2/bound.{cause}": 3}


def test_reordered_messages_are_fused_on_their_own_tick_or_never():
    lost = heard_with(lambda sent, _: [] if len(sent) == 2 else sent[-1:])
    swapped = heard_with(lambda sent, _: {1: sent[:1], 2: [], 3: sent[:0:-1]}[len(sent)])
    assert_array_equal(swapped.estimate.bound, lost.estimate.bound)
    assert swapped.counts["rejected.robot2/bound.late"] == 1
    assert swapped.localizer.figures()["neighbor.robot2.loss"] == "0.333"


def test_two_robots_of_one_name_are_both_ignored():
    robot = heard_with(lambda sent, twin: [sent[-1], twin])
    assert_array_equal(robot.estimate.bound, heard_with(lambda *_: []).estimate.bound)
    assert robot.counts["rejected.robot2/bound.name_clash"] == 5


def test_clock_skew_is_measured_and_an_early_message_waits_for_its_tick():
    one, two = Robot(neighbors=["robot2"]), Robot("robot2")
    one.localizer.hear("robot2", two.begin(), EPOCH - PERIOD * 4 // 10)
    one.tick()
    assert len(one.links) == 1
    assert one.localizer.figures()["neighbor.robot2.clock_skew_s"] == "-0.050"


def planar_run(seed, robots=4, steps=400):
    world = World(robots, seed)
    fleet = {n: Localizer(world.settings(i)) for i, n in enumerate(world.names)}
    sensors = [SimulatedSensors(world, index) for index in range(robots)]
    for step in range(steps):
        now = EPOCH + 31_000_000 + step * NANO // 20
        for one in sensors:
            *events, truth = one.step(now, step / 20)
            estimates = [fleet[name].sense(key, message, now) for _, name, key, message in events]
            if estimates[0] is not None:
                x, y, _, yaw = world.pose(world.names.index(truth.robot), step / 20)
                error = estimates[0].state - [x, y, yaw]
                error[2] = math.remainder(error[2], math.tau)
                yield error, estimates[0].bound
        sent = {n: e.data for n in fleet for e in fleet[n].poll(now) if not isinstance(e, Finished)}
        for one in fleet.values():
            for name in filter(sent.get, one.links):
                one.hear(name, sent[name], now)
            list(one.poll(now))


@pytest.mark.slow
@pytest.mark.long
def test_the_planar_fleet_is_consistent_by_monte_carlo():
    samples = [one for seed in range(10) for one in planar_run(seed)]
    nees = np.mean([error @ np.linalg.solve(bound, error) for error, bound in samples])
    assert 1.5 < nees < 3.0
    assert np.sqrt(np.mean([error[:2] @ error[:2] for error, _ in samples])) < 0.2


@pytest.mark.slow
@pytest.mark.long
def test_memory_is_flat_over_100000_ticks_with_neighbours_coming_and_going():
    names = [f"robot{n}" for n in range(2, 12)]
    given = {"model": "random_walk", "dimensions": 1, "initial_pose": [0], "initial_std": [1]}
    robot, walk, marks = Robot(neighbors=names, **given), RandomWalk(1, 0.1, 0.1), []
    for tick in range(100_000):
        if tick % 20 == 0:
            other = RobotFilter(names[tick // 20 % 10], [0.0], [[1.0]])
        readings = [("relative_pose", sighting(robot.now, other.name))] * (tick % 4 == 0)
        robot.begin(*readings, at=None)
        if tick % 20 < 5:
            robot.hear(other.name, encode(other.predict(robot.now // PERIOD, walk)))
        robot.end()
        if tick in (20_000, 99_980):
            robot.log.clear()
            gc.collect()
            marks.append(
                (sys.getallocatedblocks(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
            )
    assert robot.localizer.ticks == 100_000
    blocks, kilobytes = np.subtract(marks[1], marks[0])
    assert blocks < 500
    assert kilobytes < 2000
