"""Truth that is of a marker, lacks an axis, or is in another map than the robots."""

import cmath
import json
import math
from functools import partial
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from support import EPOCH, NANO, diagonal, needs, odom, pose, sighting

from coop_loc_oci import InputError
from coop_loc_oci.cli import main
from coop_loc_oci.lab.recordings import (
    Recorded,
    Steps,
    Trajectory,
    Truth,
    fit_truth_mount,
    load_bag,
    raw_inputs,
    write_bag,
)
from coop_loc_oci.lab.tuning import calibrate
from coop_loc_oci.lab.tuning._mounts import fit_mounts
from coop_loc_oci.models import between, compose
from coop_loc_oci.sensors import ODOMETRY, POINT, POSE_WITH_COVARIANCE
from coop_loc_oci.settings import load_fleet

pytestmark = needs("rosbags")

STEP, START = 0.25, (1.0, 2.0, 0.0, 0.7)
FLEET = """format: 1
defaults: {{period: 0.25, initial_std: [0.05, 0.05, 0.02], {}}}
robots:
  a: {{truth: truth, {}}}
"""
KNOWN = "initial_pose: [1, 2, 0.7]"


def weaving(seconds, weave=0.5):
    poses = [START]
    for step in range(round(seconds / STEP)):
        turn = STEP * (0.15 + weave * math.sin(0.4 * step * STEP))
        chord = 0.5 * STEP * cmath.exp(0.5j * turn)
        poses.append(compose(poses[-1], (chord.real, chord.imag, 0.0, turn)))
    return poses


def at_marker(stamp, true, mount=(0.35, 0.0, 0.0, 0.0)):
    x, y, _, yaw = compose(true, mount)
    return ODOMETRY, pose(stamp, x, y, yaw)


def drive(truth, seconds=12, antenna=0.0, weave=0.5):
    """A robot with exact odometry and fixes of an ``antenna`` that it takes to be at its base."""
    rng = np.random.default_rng(0)
    for step, true in enumerate(weaving(seconds, weave)):
        stamp, (x, y, _, yaw) = EPOCH + round(step * STEP * NANO), between(START, true)
        yield Recorded(stamp, "/a/odom", ODOMETRY, odom(stamp, x, y, yaw))
        place = rng.normal(compose(true, (antenna, 0, 0, 0))[:2], 0.03)
        fix = pose(stamp, *place, covariance=diagonal(0.03**2, 0.03**2, yaw=-1))
        yield Recorded(stamp, "/a/absolute_pose", POSE_WITH_COVARIANCE, fix)
        yield Recorded(stamp, "/a/truth", *truth(stamp, true))


@pytest.fixture
def files(tmp_path):
    def write(entries, robot="", defaults=KNOWN):
        if entries:
            write_bag(tmp_path / "bag", entries)
        (tmp_path / "fleet.yaml").write_text(FLEET.format(defaults, robot))
        return tmp_path / "bag", tmp_path / "fleet.yaml"

    return write


@pytest.fixture
def replay(capsys):
    def run(bag, fleet):
        assert main(["replay", str(bag), "--fleet", str(fleet), "--json"]) == 0
        return json.loads(capsys.readouterr().out)["methods"]["dmve-plus"]

    return run


def test_a_truth_of_markers_is_not_held_against_the_covariance_and_its_mount_is_taken(
    files, replay
):
    found = replay(*files(drive(at_marker, 16)))
    assert (found["rmse"], found["verdicts"]["a"]["covariance"]) == (
        pytest.approx(0.35, abs=0.03),
        "unchecked",
    )
    found = replay(*files(None, found["verdicts"]["a"]["why"].split("`")[1]))
    assert found["rmse"] < 0.05
    assert found["verdicts"]["a"]["covariance"] == "trusted"


def test_a_mount_that_the_readings_deny_is_not_taken(files):
    """The fixes and the truth are of one point, and the wheels turn about another."""
    recording = load_bag(*files(drive(at_marker, 16, antenna=0.35)))
    mounts = fit_mounts(recording, *raw_inputs(recording))
    assert (mounts.found, mounts.doubts) == ({}, {"a": pytest.approx(0.35, abs=0.03)})


@pytest.mark.parametrize("mount", [(0.35, 0, 0), (-0.2, 0.3, 0.1), (0, 0, 0), (0, 0, 1.5)])
def test_the_mount_is_found_whatever_the_odometrys_scale_and_delay(mount):
    path, rng = weaving(60), np.random.default_rng(0)
    times = STEP * np.arange(len(path))
    truth = Truth(times, np.array([compose(one, (*mount[:2], 0, mount[2])) for one in path]))
    steps = np.array(list(map(between, path, path[1:])))[:, [0, 1, 3]]
    steps = 1.1 * steps + rng.normal(0, 0.002, steps.shape)
    found = fit_truth_mount(Steps(times[1:] + 0.1, steps), truth)
    x, y, _, _, _, yaw = (*found.mount, *[0.0] * 6)[:6]
    assert (x, y, yaw + found.skew) == pytest.approx(mount, abs=0.03)
    assert bool(found.mount) == (0 < max(map(abs, mount)) < 1)


@pytest.mark.parametrize(("weave", "mounts"), [(0.5, {"a": [0.35, 0, 0]}), (0.0, {})])
def test_calibrate_does_not_take_markers_ahead_of_the_base_for_a_delay(files, weave, mounts):
    """On a circle at a steady speed, nothing tells the two apart."""
    bag, fleet = files(drive(at_marker, 32, weave=weave))
    text, summary = calibrate(partial(load_bag, bag), fleet)
    assert summary["truth_mounts"] == {n: pytest.approx(m, abs=0.02) for n, m in mounts.items()}
    (delay,) = (row for row in summary["errors"] if row["name"] == "fix_delay")
    assert not delay["used"]
    fleet.write_text(text)
    robot = load_fleet(fleet)["a"]
    assert (robot.truth_mount, "fix_delay" in robot.settings.calibration) == ((), False)


def no_attitude(stamp, true):
    return ODOMETRY, pose(stamp, *true[:2])


def zero_quaternion(stamp, true):
    message = pose(stamp, *true[:2])
    message.pose.pose.orientation.w = 0.0
    return ODOMETRY, message


def unmeasured_yaw(stamp, true):
    return ODOMETRY, pose(stamp, *true[:2], -true[3], diagonal(yaw=1e6))


def prism(stamp, true):
    message = at_marker(stamp, true)[1]
    return POINT, Fields(header=message.header, point=message.pose.pose.position)


@pytest.mark.parametrize("truth", [no_attitude, zero_quaternion, unmeasured_yaw, prism])
def test_a_truth_with_no_heading_starts_and_scores_a_robot_by_its_positions(files, replay, truth):
    robot = "start_from_truth: true" + ", truth_mount: [0.35, 0, 0]" * (truth is prism)
    written = files(drive(truth, 6), robot, "")
    assert load_bag(*written).robots["a"].initial_pose == pytest.approx((1, 2, 0.7), abs=0.02)
    found = replay(*written)
    assert found["rmse"] < 0.05
    assert found["verdicts"]["a"]["covariance"] == "trusted"
    assert "where 2 is exact" in found["verdicts"]["a"]["why"]


def test_a_heading_that_nothing_shows_is_asked_for(files):
    with pytest.raises(InputError, match=r"no heading.*initial_pose"):
        load_bag(*files(drive(prism, 0.5), "start_from_truth: true", ""))


def test_calibrate_fits_nothing_to_a_heading_that_the_truth_lacks(files):
    bag, fleet = files(drive(no_attitude, 8))
    _, summary = calibrate(partial(load_bag, bag), fleet)
    assert summary["without_truth"] == ["a"]
    assert summary["held_out"]["after"]["mean_nees"] < 4


def test_a_drone_is_not_scored_on_a_height_that_the_truth_lacks(files):
    bag, fleet = files(drive(at_marker, 1))
    fleet.write_text("format: 1\ndefaults: {model: spatial}\nrobots: {a: {truth: truth}}")
    truth = load_bag(bag, fleet).truth["a"]
    above = truth.poses[0] + [0.3, 0.0, 5.0, 0.0]
    squares, nees = Trajectory([EPOCH], [above], [0.09 * np.eye(4)], (0, 1, 2, 3)).scores(truth)
    assert (squares[0], nees[0]) == pytest.approx((0.09, 1.0))


@pytest.mark.parametrize(("error", "trust"), [(0.0, "trusted"), (2.0, "untrusted")])
def test_a_fleet_in_a_map_of_its_own_is_judged_by_its_relative_poses(files, replay, error, trust):
    def entries():
        for step in range(32):
            stamp = EPOCH + round(step * STEP * NANO)
            for name, x in ("a", 50.0), ("b", 53.0):
                yield Recorded(stamp, f"/{name}/odom", ODOMETRY, odom(stamp, 0.1 * step))
                yield Recorded(stamp, f"/{name}/truth", ODOMETRY, pose(stamp, x + 0.1 * step))
            yield Recorded(stamp, "/a/relative_pose", ODOMETRY, sighting(stamp, "b", 3.0 + error))

    bag, fleet = files(entries())
    fleet.write_text(
        "format: 1\ndefaults: {period: 0.25, start_anywhere: true}\n"
        "robots: {a: {truth: truth}, b: {truth: truth}}"
    )
    found = replay(bag, fleet)
    assert (found["rmse"], found["published_rmse"], found["in_own_map"]) == (None, None, ["a", "b"])
    assert found["relative_rmse"] == pytest.approx(error, abs=0.05)
    assert [verdict["covariance"] for verdict in found["verdicts"].values()] == [trust] * 2
