"""Whole fleets of node processes, by the same plans as the launch files."""

import json
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from ros_support import COOP_LOC
from support import SCENARIOS

from coop_loc_oci import FilterOptions
from coop_loc_oci.lab.fleets._formation import in_map_of
from coop_loc_oci.lab.fleets._plans import scenario_fleet
from coop_loc_oci.lab.fleets._processes import started
from coop_loc_oci.lab.recordings import Trajectory, Truth, score_neighbors
from coop_loc_oci.models import PlanarOdometry
from coop_loc_oci.ros._loopback import confined

pytest.importorskip("rclpy")
pytestmark = pytest.mark.ros


def demo(*words):
    command = [*COOP_LOC, "demo", "--json", *map(str, words)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True)


def wait_for(find, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


def states():
    """The state and the parent of every process."""
    for path in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, parent = path.read_text().rpartition(")")[2].split()[:2]
        except OSError:
            continue
        yield int(path.parent.name), state, int(parent)


def children(process, count):
    def find():
        found = {pid for pid, _, parent in states() if parent == process.pid}
        return found if len(found) == count else None

    return wait_for(find)


def alive(pids):
    return [pid for pid, state, _ in states() if pid in pids and state != "Z"]


def udp_addresses(pid):
    sockets = {os.readlink(fd) for fd in Path(f"/proc/{pid}/fd").iterdir() if fd.exists()}
    rows = [line.split() for line in Path("/proc/net/udp").read_text().splitlines()[1:]]
    return [row[1].partition(":")[0] for row in rows if f"socket:[{row[9]}]" in sockets]


@pytest.mark.slow
def test_the_demo_runs_six_robots_on_loopback_and_leaves_nothing(tmp_path):
    pytest.importorskip("matplotlib")
    process = demo("--duration", 15, "--out", tmp_path)
    pids = children(process, 7)
    for pid in pids:
        assert set(wait_for(lambda pid=pid: udp_addresses(pid))) == {"0100007F"}
    found = json.loads(process.communicate(timeout=240)[0])
    assert (process.returncode, alive(pids), len(found["robots"])) == (0, [], 6)
    assert found["rmse"] < min(0.3, found["dead_reckoning_rmse"])
    assert found["mean_nees"] < 6  # one short run; test_localizer.py averages many
    assert (tmp_path / "tracks.png").stat().st_size > 10_000


@pytest.mark.slow
def test_a_demo_with_no_fixes_keeps_its_shape():
    process = demo("--robots", 2, "--duration", 5, "--no-fixes")
    found = json.loads(process.communicate(timeout=240)[0])
    assert found["relative_rmse"] < 0.5
    assert found["relative_mean_nees"] < 8  # one short run


def test_a_formation_is_scored_and_drawn_whatever_its_map():
    times, layout = np.array([1.0, 1.1]), PlanarOdometry.layout
    places = {"a": [5.0, 0.0, 0.0, np.pi / 2], "b": [5.0, 2.0, 0.0, np.pi]}
    truth = {name: Truth(times, np.array([place] * 2)) for name, place in places.items()}
    seen, own = Trajectory.empty(layout), Trajectory.empty(layout)
    for stamp in (1_050_000_000, 9_000_000_000):  # the second has no truth
        seen.add(stamp, np.array([2.3, 0.0, np.pi / 2]), 0.01 * np.eye(3))
        own.add(stamp, np.zeros(3), np.eye(3))
    figures = score_neighbors({("a", "b"): seen}, truth)
    assert figures == pytest.approx({"relative_rmse": 0.3, "relative_mean_nees": 9.0})
    assert in_map_of(own, "a", truth)["b"].poses[0] == pytest.approx([2, 0, 0, np.pi / 2])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_demo_leaves_nothing(number):
    process = demo("--robots", 2)
    pids = children(process, 3)
    os.killpg(process.pid, number)
    process.communicate(timeout=60)
    if number == signal.SIGINT:
        assert (process.returncode, alive(pids)) == (0, [])
    wait_for(lambda: not alive(pids))


@pytest.fixture
def grid9(tmp_path):
    text = (SCENARIOS / "grid36.yaml").read_text().replace("steps: 70", "steps: 12")
    text = text.replace("6, columns: 6", "3, columns: 3").replace(", 28, 35", "")
    (tmp_path / "grid9.yaml").write_text(text)
    return tmp_path / "grid9.yaml"


def test_nodes_give_the_offline_filters_estimates(grid9):
    process = demo("--scenario", grid9, "--method", "dmve")
    children(process, 9)
    assert json.loads(process.communicate(timeout=240)[0])["max_difference_from_offline"] < 1e-6


def test_the_grid_launch_plan_runs_with_several_robots_to_a_process(grid9):
    with confined(), started(scenario_fleet(grid9, 3, FilterOptions(horizon=2), 5)) as fleet:
        (driver, log), *robots = fleet.running
        assert (driver.wait(240), len(robots)) == (0, 2)
        found = json.loads(log.read_text().partition("result: ")[2].splitlines()[0])
    assert found["max_difference_from_offline"] < 1e-6
    assert [robot.returncode for robot, _ in robots] == [0, 0]
