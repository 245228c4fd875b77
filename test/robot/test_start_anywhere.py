"""Robots with no first pose found maps of their own, and merge them."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import NANO, Robot, diagonal, exchange, pose, sighting

from coop_loc_oci import MessageError, decode, encode
from coop_loc_oci.filter import _wire, copy_mark, encode_copy
from coop_loc_oci.lab.faults import Chain
from coop_loc_oci.models import between

ANYWHERE = {"initial_pose": [], "initial_std": [], "start_anywhere": True}


def in_a_row(robots, ticks, linked=None):
    """Parked 2 m apart. Each of the ``linked`` sees the next."""
    for _ in range(ticks):
        pairs = itertools.pairwise(robots)
        said = {
            a.name: [("relative_pose", sighting(a.now, b.name, 2.0))]
            for a, b in pairs
            if linked is None or a in linked
        }
        exchange(robots, said)


def maps(robots):
    return [robot.localizer.map for robot in robots]


@pytest.mark.parametrize(
    ("robots", "link", "fix_at"), [(5, "pose", 3.0), (3, "range_bearing", 15.0)]
)
@pytest.mark.parametrize("learning", [False, True])
def test_a_chain_comes_into_one_map_and_then_into_the_real_one(robots, link, fix_at, learning):
    found = Chain(robots, link, 3, fix_at, learning=learning).merge()
    assert max(found.one_map, found.real_map) < fix_at
    assert max(found.nees, found.nees_on_arrival) < 6
    assert found.changes <= robots


def test_groups_that_meet_again_and_a_robot_that_restarts_end_in_the_oldest_map():
    names = list("abc")
    a, b, c = robots = [Robot(name, neighbors=names, **ANYWHERE) for name in names]
    in_a_row(robots, 3, [])
    assert len(set(maps(robots))) == 3
    assert a.state.value == "tracking"
    in_a_row(robots, 5)
    (first,) = set(maps(robots))
    in_a_row(robots, 15, [])
    now, robots[1] = b.now, Robot("b", neighbors=names, **ANYWHERE)
    robots[1].now, changes = now, [one.counts["map_changes"] for one in (a, c)]
    in_a_row(robots, 20)
    assert maps(robots) == [first] * 3
    assert [one.counts["map_changes"] for one in (a, c)] == changes
    assert_allclose(c.estimate.state - a.estimate.state, [4, 0, 0], atol=1e-3)


def test_a_fix_moves_a_neighbour_that_has_no_sighting_on_that_tick():
    a, b = robots = [Robot(name, neighbors=["a", "b"], **ANYWHERE) for name in "ab"]
    in_a_row(robots, 5)
    exchange(robots, {"a": [("absolute_pose", pose(a.now, 10.0, 5.0, 1.5708))]})
    in_a_row(robots, 2, [])
    assert maps(robots) == ["real"] * 2
    assert_allclose(b.estimate.state, [10, 7, 1.5708], atol=0.01)
    assert "to real" in b.localizer.health.texts["map_changes"]


def test_a_robot_in_the_real_map_is_not_moved_by_one_in_its_own():
    a, b = robots = [Robot("a", neighbors=["b"], initial_pose=[7, 7, 0]), Robot("b", **ANYWHERE)]
    in_a_row(robots, 5)
    assert_allclose(a.estimate.state, [7, 7, 0])
    assert a.counts["rejected.relative_pose.other_map"] == 5
    message = decode(b.sent)
    assert encode(message) == b.sent
    assert decode(encode_copy(message))._map == message._map > b.now // NANO - 2 << 32
    assert copy_mark(encode_copy(message)).tick == message.tick
    with pytest.raises(MessageError):  # the format that earlier releases read
        _wire.decode(b.sent)


def test_a_clock_step_keeps_the_map_and_a_given_pose_is_in_the_real_one():
    robot = Robot(**ANYWHERE | {"initial_std": [0.1] * 3})
    robot.tick()
    own = robot.localizer.map
    robot.localizer.clock_stepped(5 * NANO)
    robot.now += 5 * NANO
    robot.tick()
    assert robot.localizer.figures()["map"] == own != "real"
    robot.localizer.set_pose(pose(robot.now, 3.0), robot.now)
    robot.tick(), robot.tick()
    assert (robot.localizer.map, robot.estimate.state[0]) == ("real", 3.0)


@pytest.mark.long
@pytest.mark.parametrize(("link", "seed"), [("range_bearing", 1002), ("range", 1000)])
def test_no_robot_of_a_long_chain_joins_a_map_at_a_wrong_pose(link, seed):
    found = Chain(8, link, seed, 9.0).merge()
    assert max(found.nees, found.nees_on_arrival) < 3
    assert link == "range" or found.one_map < 8


def test_bearings_and_ranges_merge_maps_over_a_lossy_radio():
    names, rng = ["a", "b"], np.random.default_rng(0)
    given = ANYWHERE | {"relative_pose_model": "range_bearing", "neighbors": names}
    given |= {"odom_position_noise": 1e-5, "odom_yaw_noise": 1e-5}
    a, b = (Robot(name, **given) for name in names)
    for tick in range(40):  # a is parked, and sees b drive along its own x axis, at a right angle
        x, y = rng.normal((3.0, 0.1 * tick), 0.03)
        seen = sighting(a.now, "b", x, y, covariance=diagonal(1e-3, 1e-3, yaw=-1))
        sent = a.begin(("relative_pose", seen)), b.begin(at=(0.1 * tick, 0, 0))
        if tick % 3:
            a.hear("b", sent[1]), b.hear("a", sent[0])
        a.end(), b.end()
    assert len(set(maps([a, b]))) == 1
    poses = [(x, y, 0.0, yaw) for x, y, yaw in (a.estimate.state, b.estimate.state)]
    assert_allclose(between(*poses), [3.0, 3.9, 0.0, math.pi / 2], atol=0.1)
