"""The flaw matrix: its flaws are what their names say, and its figures are counted rightly."""

import json

import numpy as np
import pytest

from coop_loc_oci.cli import main
from coop_loc_oci.lab.faults import FLAWS, SOURCES, Rig, cells, outcome, totals
from coop_loc_oci.lab.faults._flaws import Signal, spoiled
from coop_loc_oci.sensors import pose_of


def poses(rig, key):
    """The positions and the attitudes in the robot's messages of one input."""
    events = [e for e in rig.recording().events() if (e.robot, e.key) == ("robot", key)]
    return [
        np.array(part) for part in zip(*(pose_of(e.message.pose.pose) for e in events), strict=True)
    ]


def pair(source, flaw, key):
    """The healthy and the flawed messages of a run whose flaw is there from the start."""
    seed = next(n for n in range(99) if Rig(source, flaw, n, seconds=1).timing == "always")
    return [poses(Rig(source, one, seed, seconds=10), key) for one in ("", flaw)]


def test_the_cells_cover_every_source_and_flaw_once():
    assert len(set(cells())) == len(cells())
    assert [set(part) for part in zip(*cells(), strict=True)] == [set(SOURCES), set(FLAWS)]


def test_every_cell_can_be_recorded():
    for source, flaw in cells():
        assert Rig(source, flaw, 0, seconds=0.5).recording().truth["robot"].poses.shape == (11, 4)


def test_a_wrong_mount_is_one_lever_arm_on_the_base():
    (healthy, attitudes), (flawed, _) = pair("drone_pose", "mount", "absolute_pose")
    arms = np.einsum("nji,nj->ni", attitudes, flawed - healthy)
    assert 0.1 <= np.linalg.norm(arms.mean(0)) <= 0.8
    assert arms.std(0).max() < 0.06 * np.linalg.norm(arms.mean(0))  # the yaw has noise


def test_a_tilted_world_turns_the_whole_odometry_about_a_level_axis():
    (healthy, attitudes), (flawed, tilted) = pair("drone_odometry", "world_tilt", "odom")
    turn = tilted[0] @ attitudes[0].T
    assert 0.04 <= np.arccos(turn[2, 2]) <= 0.32
    assert flawed == pytest.approx(healthy @ turn.T)
    assert tilted == pytest.approx(turn @ attitudes)


def test_a_tilted_camera_sees_other_directions_at_the_same_distances():
    (healthy, _), (flawed, _) = pair("drone_camera", "tilt", "relative_pose")
    moved = np.linalg.norm(flawed - healthy, axis=1).mean()
    assert moved > 0.1
    assert (
        abs(np.linalg.norm(flawed, axis=1) - np.linalg.norm(healthy, axis=1)).mean() < 0.05 * moved
    )


@pytest.mark.parametrize("seed", range(5))
def test_flaws_of_one_axis_leave_the_others_and_a_warp_depends_only_on_the_reading(seed):
    times = np.linspace(0.0, 4.0 * np.pi, 401)  # two laps
    values = np.column_stack([np.cos(times), np.sin(times), times])
    signal = Signal(times, values, np.full(3, 0.1), np.full(3, 0.3), (2,), values)
    frozen, wrong, warp = (
        spoiled(signal, flaw, times >= 0, np.random.default_rng(seed)) - values
        for flaw in ("axis_frozen", "axis_wrong", "warp")
    )
    assert (
        frozen.any(0).sum() == wrong.any(0).sum() == (np.ptp(values + frozen, 0) < 1e-9).sum() == 1
    )
    assert warp[:200] == pytest.approx(warp[200:400])
    assert 0.0 < abs(np.diff(warp, axis=0)).max() < 0.1 * np.ptp(warp)


@pytest.mark.parametrize("source", ["drone_range", "drone_neighbour"])
def test_a_healthy_drone_states_about_the_error_that_it_has(source):
    found = outcome(Rig(source, "", 0, seconds=8))
    assert found.published_mean_nees < 8
    assert 0.3 < found.published_rmse / found.published_stated < 1.5
    assert not found.innocent


def test_only_turned_odometry_with_no_witness_of_the_heading_is_not_contradicted():
    rigs = [Rig("lidar", flaw, n, seconds=1) for flaw in ("tilt", "scale") for n in range(30)]
    exempt = {(rig.flaw, rig.timing, rig.witness) for rig in rigs if not rig.contradicted}
    assert exempt == {("tilt", "always", "position"), ("tilt", "always", "range")}


def test_a_run_that_published_nothing_does_not_hold():
    run = {"source": "pose", "contradicted": True, "named": False, "innocent": True}
    figures = "published_mean_nees", "published_rmse", "published_stated"
    runs = [
        run | {"holds": nees == 2.0} | dict.fromkeys(figures, nees) for nees in (2.0, 9.0, None)
    ]
    found = totals(runs)["contradicted"]
    assert (found["runs"], found["holds"], found["worst_nees"]) == (3, 1, 9.0)


def test_the_command_runs_a_cell_with_the_parameters_that_it_is_given(capsys):
    words = ["flaws", "--source", "pose", "--flaw", "warp", "--duration", "3", "--jobs", "1"]
    assert main([*words, "--seeds", "2", "--json", "--set", "odom_use_covariance=false"]) == 0
    found = json.loads(capsys.readouterr().out)
    first, second = found["runs"]
    assert (found["cells"][0]["runs"], second["seed"]) == (2, first["seed"] + 1)
    given, default = (
        outcome(Rig("pose", "warp", first["seed"], seconds=3, parameters=parameters))
        for parameters in ({"odom_use_covariance": False}, {})
    )
    assert first["published_stated"] == given.published_stated != default.published_stated
    assert main([*words, "--set", "gait=0.9"]) == main([*words, "--set", "gate"]) == 2
    assert "did you mean 'gate'" in capsys.readouterr().err
