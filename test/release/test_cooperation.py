"""Real nodes of each release, taken from git's history, work with today's in both directions.

In each pair one robot has fixes of x only, and the other of y only. So each can learn its other
axis only from its partner's messages. A private pair has no fixes, and must come into one map.
"""

import itertools
import json
import os
import subprocess
from functools import partial
from typing import NamedTuple

import pytest
import ros_support
from support import ROOT, diagonal, needs, pose, sighting

pytestmark = [needs("rclpy"), pytest.mark.ros, pytest.mark.slow]

COMMITS = {"0.1.0": "7526864", "0.2.0": "d4d5c3d", "0.3.0": "1b8bbd3"}
UNUSED = 1e6  # as a variance
PLACES = {"old": 0.0, "new": 2.0}  # along x
# The causes that a late start or a busy machine gives, whoever is at the other end.
TIMING = ("late", "too_late", "before_start", "target_not_tracked", "bad_stamp", "stray_stamp")


class Pair(NamedTuple):
    release: str
    old_calibrates: bool
    new_calibrates: bool
    private: bool = False

    def name(self, side):
        return f"{side}{PAIRS.index(self)}"

    def parameters(self, side, other):
        given = {"initial_pose": [PLACES[side] + 0.7, 0.7, 0.0], "initial_std": [1.0, 1.0, 0.1]}
        given = {"start_anywhere": True} if self.private else given
        given["period"] = 1.0  # so that a busy machine keeps up
        if self.release == "0.1.0":
            given["neighbors"] = [self.name(other)]
        else:
            given |= {"discover": True, "fleet": f"pair{PAIRS.index(self)}"}
        if getattr(self, f"{side}_calibrates"):
            given["self_calibration"] = True
        return {f"/{self.name(side)}/localizer": {"ros__parameters": given}}


PAIRS = [
    *(Pair("0.1.0", False, new) for new in (False, True)),
    *(Pair("0.2.0", *both) for both in itertools.product((False, True), repeat=2)),
    *(Pair("0.3.0", *both) for both in itertools.product((False, True), repeat=2)),
    Pair("0.3.0", False, False, private=True),
]


def checkout(release, folder):
    command = ["git", "-C", ROOT, "archive", COMMITS[release], "coop_loc_oci"]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        pytest.skip(f"release {release} is not in this copy's git history")
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def start(bench, tree, file, pairs, side, other):
    """One process of that source tree, with one side of each pair."""
    sections = {k: v for pair in pairs for k, v in pair.parameters(side, other).items()}
    file.write_text(json.dumps(sections))
    names = ",".join(pair.name(side) for pair in pairs)
    words = [*ros_support.COOP_LOC, "node", "--robots", names, "--ros-args", "--params-file", file]
    path = os.pathsep.join([str(tree), os.environ.get("PYTHONPATH", "")])
    bench.run(file.stem, words, cwd=tree, env=os.environ | {"PYTHONPATH": path})


def feed(bench, pair, side, other):
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from nav_msgs.msg import Odometry

    name, lacking = pair.name(side), "y" if side == "old" else "x"
    fix = partial(pose, x=PLACES[side], covariance=diagonal(yaw=1e-4, **{lacking: UNUSED}))
    # Each sights only the axis that the other lacks, so its readings must cross over too. Release
    # 0.1.0 drops calibrated readings, and needs whole sightings of its own.
    whole = pair.private or (pair.release == "0.1.0" and pair.new_calibrates)
    spread = diagonal() if whole else diagonal(**{lacking: UNUSED})
    ahead = PLACES[other] - PLACES[side]
    seen = partial(sighting, child=pair.name(other), x=ahead, covariance=spread)
    # No rate divides the period. One that did could make every reading almost a whole tick old.
    bench.stream(Odometry, f"/{name}/odom", ros_support.odom, 0.4)
    if not pair.private:
        bench.stream(PoseWithCovarianceStamped, f"/{name}/absolute_pose", fix, 0.7)
    bench.stream(Odometry, f"/{name}/relative_pose", seen, 0.3)
    return bench.listen(Odometry, f"/{name}/tick_estimate")


def is_placed(estimates, pair, side):
    if not all(estimates[pair, each] for each in PLACES):
        return False
    last = {each: estimates[pair, each][-1].pose for each in PLACES}
    if pair.private:  # each starts at the origin of its own map
        apart = last["new"].pose.position.x - last["old"].pose.position.x
        return abs(apart - (PLACES["new"] - PLACES["old"])) < 0.1
    at, covariance = last[side].pose.position, last[side].covariance
    return max(abs(at.x - PLACES[side]), abs(at.y)) < 0.1 and max(covariance[[0, 7]]) < 0.1


def test_nodes_of_every_release_cooperate_with_this_one_calibrating_or_not(tmp_path):
    from diagnostic_msgs.msg import DiagnosticArray

    trees = {release: checkout(release, tmp_path / release) for release in COMMITS}
    with ros_support.bench(tmp_path) as bench:
        for release, tree in trees.items():
            pairs = [pair for pair in PAIRS if pair.release == release]
            start(bench, tree, tmp_path / f"{release}.yaml", pairs, "old", "new")
        start(bench, ROOT, tmp_path / "today.yaml", PAIRS, "new", "old")
        reports = bench.listen(DiagnosticArray, "/diagnostics")
        estimates = {
            (pair, side): feed(bench, pair, side, other)
            for pair in PAIRS
            for side, other in itertools.permutations(PLACES)
        }

        def unplaced():
            return [key for key in estimates if not is_placed(estimates, *key)]

        bench.until(lambda: not unplaced(), 90, unplaced)
        reports.clear()
        bench.until(lambda: len({one.status[0].name for one in reports}) == len(estimates))
    figures = {one.status[0].hardware_id: one.status[0].values for one in reports}
    keys = {value.key for values in figures.values() for value in values}
    private = {PAIRS[-1].name(side) for side in PLACES}
    waited = {name for name in figures for value in figures[name] if "other_map" in value.key}
    assert waited <= private  # its readings wait for the maps to merge
    allowed = (*TIMING, "other_map")
    assert not [key for key in keys if key.startswith("rejected.") and not key.endswith(allowed)]
    assert not keys & {"tick_failures", "solver_failures", "recoveries"}
