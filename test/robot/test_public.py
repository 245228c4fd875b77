"""`CooperativeLocalizer`, as a program with no ROS uses it."""

import pytest
import yaml
from support import EPOCH, NANO, PERIOD, ROOT, odom, pose

from coop_loc_oci import CooperativeLocalizer, InputError

START = {"initial_pose": [0, 0, 0], "initial_std": [0.1, 0.1, 0.1]}


def drive(robot, steps, clock=0):
    """Drive at 1 m/s, on a clock that is off by so many nanoseconds."""
    for step in steps:
        now = EPOCH + step * PERIOD + clock
        robot.sense("odom", odom(now, step / 10), now)
        robot.poll(now + PERIOD // 10)


@pytest.mark.parametrize("calibrating", [False, True])
@pytest.mark.parametrize("seconds", [0.3, 1, 3600])
def test_it_carries_on_when_its_clock_is_set_back(seconds, calibrating):
    robot = CooperativeLocalizer("r", START | {"self_calibration": calibrating})
    drive(robot, range(30))
    drive(robot, range(30, 50), -round(seconds * NANO))
    assert robot.state == "tracking"
    assert robot.estimate.state[:3] == pytest.approx([4.9, 0, 0], abs=0.01)
    assert ("clock_jumps" in robot.problems) == (seconds > 0.5)


def test_it_resets_when_simulated_time_begins_again():
    robot = CooperativeLocalizer("r", START | {"use_sim_time": True})
    drive(robot, range(30))
    drive(robot, range(10))
    assert robot.estimate.state == pytest.approx([0.9, 0, 0], abs=0.01)


def test_it_takes_parameters_as_a_params_file_nests_them():
    (section,) = yaml.safe_load((ROOT / "config/nav2.yaml").read_text("utf-8")).values()
    robot = CooperativeLocalizer("robot1", section["ros__parameters"] | {"datum": None})
    for now in range(EPOCH, EPOCH + NANO, PERIOD):
        robot.sense("odom", odom(now), now)
        robot.sense("fixes.amcl", pose(now, 4.0, 5.0), now)
        robot.poll(now + PERIOD * 9 // 10 - 1)
    assert robot.estimate.state[:3] == pytest.approx([4, 5, 0], abs=0.01)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"fixes": {"a": {"topic": "a"}}, "fixes.a.topic": "b"}, "'fixes.a.topic' is given twice"),
        ({"fixes": {"a": {"topik": "a"}}}, "did you mean '.*topic'"),
        ({"use_sim_time": "no"}, "use_sim_time"),
    ],
)
def test_a_wrong_parameter_is_named(given, cause):
    with pytest.raises(InputError, match=cause):
        CooperativeLocalizer("r", given)


def test_odometry_gives_the_estimate_at_its_stamp_and_nothing_else_does():
    robot, waiting = CooperativeLocalizer("r", START), CooperativeLocalizer("r")
    drive(robot, range(10))
    now = EPOCH + 19 * PERIOD // 2
    estimate = robot.sense("odom", odom(now, 0.95), now)
    assert estimate.stamp == now
    assert estimate.state == pytest.approx([0.95, 0, 0])
    assert estimate.bound[0, 0] > robot.estimate.bound[0, 0]
    assert robot.sense("absolute_pose", pose(now, 0.95), now) is None
    assert robot.sense("initialpose", pose(now, 0.95), now) is None
    assert waiting.sense("odom", odom(now), now) is None
