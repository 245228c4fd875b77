"""Fleets with no fixes: an honest heading, the fleet's shape, and the neighbours' poses."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from coop_loc_oci import FilterOptions, RobotFilter
from coop_loc_oci.filter import TickInput
from coop_loc_oci.lab.baselines import Start, make_team
from coop_loc_oci.lab.faults import Unmapped
from coop_loc_oci.lab.recordings import replay
from coop_loc_oci.models import (
    Absolute,
    PlanarOdometry,
    RandomWalk,
    Range,
    RangeBearing,
    Reading,
    RelativePose,
    RelativePosition,
    between,
    compose,
)
from coop_loc_oci.settings import make_settings

NODE = make_settings({"solver_budget": 0.0, "gate": 1.0}, "a").options
ODOMETRY, SIGHTING = np.array([0.02, 0.01, 0.015]), np.array([0.05, 0.05, 0.03])


def planar(pose):
    return np.array(pose)[[0, 1, 3]]


def drive(method, places, links, ticks, *, yaw_std=0.02, speed=0.2, loss=0.0, fix=None, seed=0):
    """Robots circle about these places, and the first of each link sees the second."""
    rng, names = np.random.default_rng(seed), [f"r{n}" for n in range(len(places))]
    truth = [(*place, 0.0, 0.7 * n) for n, place in enumerate(places)]
    spread = np.diag([100 * yaw_std**2, 100 * yaw_std**2, yaw_std]) ** 2
    starts = {name: Start(planar(pose), spread) for name, pose in zip(names, truth, strict=True)}
    team = make_team(method, starts, NODE)
    for tick in range(ticks):
        truth = [compose(pose, (speed, 0.0, 0.0, speed)) for pose in truth]
        inputs, heard = {}, {}
        for n, name in enumerate(names):
            std = ODOMETRY if speed else 1e-4 * ODOMETRY
            motion = PlanarOdometry(rng.normal((speed, 0.0, speed), std), np.diag(std**2))
            seen = {b: planar(between(truth[n], truth[b])) for a, b in links if a == n}
            readings = [
                Reading(RelativePose(), rng.normal(pose, SIGHTING), np.diag(SIGHTING**2), names[b])
                for b, pose in seen.items()
            ]
            inputs[name] = TickInput(motion, readings + (fix(rng, truth[n]) if fix else []))
            heard[name] = [
                names[a + b - n] for a, b in links if n in (a, b) and rng.random() >= loss
            ]
        yield team.step(tick, inputs, heard).estimates, dict(zip(names, truth, strict=True))


def landmark(rng, pose):
    x, y, _, _ = between(pose, (3.0, 2.0, 0.0, 0.0))
    value = rng.normal((math.hypot(x, y), math.atan2(y, x)), SIGHTING[1:])
    return [Reading(RangeBearing(landmark=(3.0, 2.0)), value, np.diag(SIGHTING[1:] ** 2))]


@pytest.mark.parametrize("method", ["dmve-plus", "dmve", "centralized", "mve", "ci"])
def test_robots_that_only_see_each_other_learn_nothing_of_their_common_heading(method):
    *_, (estimates, _) = drive(method, [(0, 0), (3, 0)], [(0, 1), (1, 0)], 100, yaw_std=0.3)
    assert min(bound[2, 2] for _, bound in estimates.values()) > 0.9 * 0.3**2 / 2


@pytest.mark.parametrize("method", ["alone", "centralized", "ci"])
def test_a_single_landmark_says_nothing_of_a_turn_about_it(method):
    variances = [
        found["r0"][1][2, 2] for found, _ in drive(method, [(0, 0)], [], 900, fix=landmark)
    ]
    assert variances[299] < variances[599] < variances[899]
    assert variances[899] > 2.0 * variances[299]


@pytest.mark.parametrize("model", [Absolute(), None], ids=["fixes", "beacons"])
def test_a_parked_robot_does_not_learn_its_heading_from_its_position(model):
    def fix(rng, _):
        if model:
            return [Reading(model, rng.normal(0.0, 0.02, 2), 4e-4 * np.eye(2))]
        places = (5.0, 0.0), (0.0, 5.0)
        return [Reading(Range(landmark=at), rng.normal(5.0, 0.02), 4e-4) for at in places]

    *_, (estimates, _) = drive("dmve-plus", [(0, 0)], [], 200, yaw_std=0.8, speed=0.0, fix=fix)
    assert estimates["r0"][1][2, 2] == pytest.approx(0.8**2, rel=0.01)


def test_the_bound_covers_the_arc_of_an_uncertain_heading():
    robot = RobotFilter("a", [0, 0, 0], np.diag([1e-6, 1e-6, 0.3**2]))
    robot.predict(1, PlanarOdometry([10.0, 0.0, 0.0], 1e-6 * np.eye(3)))
    yaws = np.random.default_rng(0).normal(0.0, 0.3, 20_000)
    assert robot.update().bound[0, 0] == pytest.approx(np.mean((10 - 10 * np.cos(yaws)) ** 2), 0.1)


def shape_error(method, loss):
    places, links = [(3.0 * n, 0.0) for n in range(4)], [(0, 1), (1, 2), (2, 3)]
    squares = []
    for estimates, truth in drive(method, places, links, 100, yaw_std=0.3, loss=loss):
        for a, b in ((f"r{a}", f"r{b}") for a, b in links):
            poses = [(x, y, 0.0, yaw) for x, y, yaw in (estimates[a][0], estimates[b][0])]
            squares.append(math.dist(between(*poses)[:2], between(truth[a], truth[b])[:2]) ** 2)
    return np.mean(squares[60:]) ** 0.5


@pytest.mark.parametrize(("loss", "factor"), [(0.0, 1.5), (0.1, 2.0)])
def test_a_chain_keeps_its_shape_at_the_nodes_defaults(loss, factor):
    assert shape_error("dmve-plus", loss) < factor * shape_error("centralized", 0.0)


def test_a_parked_reference_keeps_its_bound_in_a_lossy_chain():
    rng, names = np.random.default_rng(0), "abcd"
    robots = [RobotFilter(n, [0.0], [[1e-6 if n == "a" else 1.0]], NODE) for n in names]
    for tick in range(80):
        sent = [robots[0].predict(tick, RandomWalk(1, 1e-12, 1.0))]
        for robot, seen in zip(robots[1:], names, strict=False):
            reading = Reading(RelativePosition(("x",)), 0.0, 0.01, seen)
            sent.append(robot.predict(tick, RandomWalk(1, 0.01, 1.0), [reading]))
        for n, robot in enumerate(robots):
            robot.update([one for one in sent[max(n - 1, 0) : n + 2] if rng.random() > 0.2])
    assert robots[0].bound[0, 0] < 2e-6
    assert robots[3].bound[0, 0] < 0.2


def test_setting_gamma_or_a_criterion_gives_the_papers_objective():
    assert NODE.keep_shape
    assert not FilterOptions().keep_shape
    for given in ({"gamma": 0.01}, {"criterion": "trace"}, {"criterion": "det"}):
        options = make_settings(given, "a").options
        assert (options.keep_shape, options.criterion) == (False, given.get("criterion", "trace"))


def test_a_neighbours_pose_is_as_sure_as_its_sighting_however_far_the_fleet_has_drifted():
    still, vague = PlanarOdometry([0, 0, 0], 1e-12 * np.eye(3)), np.diag([100.0, 100.0, 1.0])
    a = RobotFilter("a", [1, 1, math.pi / 2], vague, NODE, independent=True)
    b = RobotFilter("b", [1, 3, 3.0], vague, NODE, independent=True)
    seen = Reading(RelativePose(), [2.1, 0.1, 1.7], np.diag(SIGHTING**2), "b")
    sent = [a.predict(1, still, [seen]), b.predict(1, still)]
    update = a.update(sent)
    pose, covariance, axes = update.neighbor_poses()["b"]
    assert axes == (0, 1, 3)
    assert_allclose(planar(pose), seen.value, atol=1e-3)
    assert_allclose(covariance[np.ix_(axes, axes)], seen.covariance, atol=1e-5)
    assert update.bound[0, 0] > 40.0
    assert_allclose(b.update(sent).neighbor_poses()["a"].pose[3], -1.7, atol=1e-3)


def test_robots_that_all_hear_each_other_publish_the_centralized_filters_relative_poses():
    world = Unmapped(2, 9.0, 30.0, 0)
    recording = world.recording()
    ours, central = (
        world.drift(replay(recording, [method])[method], recording.truth)
        for method in ("dmve-plus", "centralized")
    )
    assert central.relative == pytest.approx(central.shape)
    assert 0.7 < central.relative_nees < 2.5
    assert ours[:3] == pytest.approx(central[:3], rel=0.1)
