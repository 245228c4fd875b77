"""What a replay tells a user who has no truth, and its figures on neighbours and odometry."""

import csv
import json
import math
import textwrap

import numpy as np
import pytest
from support import EPOCH, NANO, diagonal, imu, needs, odom, pose, sighting

from coop_loc_oci.cli import main
from coop_loc_oci.lab.recordings import Recorded, Trajectory, score_published, write_bag
from coop_loc_oci.lab.recordings._advice import advice
from coop_loc_oci.models import between
from coop_loc_oci.robot import Localizer
from coop_loc_oci.sensors import IMU, ODOMETRY, POSE_WITH_COVARIANCE
from coop_loc_oci.settings import load_fleet

pytestmark = needs("rosbags")

START = "period: 0.2, initial_pose: [0, 0, 0], initial_std: [0.1, 0.1, 0.05]"


def true(seconds):
    return 2 * math.sin(0.25 * seconds), 2 - 2 * math.cos(0.25 * seconds), 0.25 * seconds


def drive(name="a", seconds=12, gain=None, frame="map", speed=1.0, truth=False):
    """A robot on a circle. ``gain`` is its gyro's, and ``frame`` that of its fixes."""
    rng = np.random.default_rng(0)
    for step in range(5 * seconds):
        t, (x, y, yaw) = EPOCH + step * NANO // 5, true(step / 5)
        if gain is not None:
            yield Recorded(t, f"/{name}/imu", IMU, imu(t, (0, 0, 0.25 * gain)))
        yield Recorded(t, f"/{name}/odom", ODOMETRY, odom(t, speed * x, speed * y, yaw))
        if frame:
            fix = pose(t, *rng.normal((x, y, yaw), 0.1), frame=frame)
            yield Recorded(t, f"/{name}/absolute_pose", POSE_WITH_COVARIANCE, fix)
        if truth:
            yield Recorded(t, f"/{name}/truth", ODOMETRY, pose(t, x, y, yaw))


@pytest.fixture
def replay(tmp_path, capsys):
    def run(entries, *flags, robots="{a: {}}", more=""):
        if entries:
            write_bag(tmp_path / "bag", sorted(entries, key=lambda one: one.time))
        text = f"format: 1\ndefaults: {{{START}, {more}}}\nrobots: {robots}"
        (tmp_path / "fleet.yaml").write_text(text)
        words = ["replay", tmp_path / "bag", "--fleet", tmp_path / "fleet.yaml", *flags]
        assert main(list(map(str, words))) == 0
        out = capsys.readouterr().out
        return json.loads(out)["methods"]["dmve-plus"] if "--json" in flags else out

    return run


@pytest.mark.parametrize(
    ("frame", "trust", "sources"),
    [("map", "trusted", []), ("", "unchecked", []), ("world", "unchecked", ["absolute_pose"])],
)
def test_a_verdict_needs_no_truth(replay, frame, trust, sources):
    verdict = replay(drive(frame=frame), "--json")["verdicts"]["a"]
    assert (verdict["covariance"], [one["source"] for one in verdict["faults"]]) == (trust, sources)


def test_the_advised_line_mends_a_reversed_gyro(replay):
    verdict = replay(drive(gain=-1), "--json", more="use_imu: true")["verdicts"]["a"]
    (fault,) = verdict["faults"]
    assert (fault["source"], verdict["covariance"]) == ("imu", "trusted")
    mended = replay(None, "--json", more=f"use_imu: true, {fault['yaml']}")
    assert (mended["verdicts"]["a"]["faults"], mended["problems"]) == ([], {})


def test_a_large_error_is_named_though_self_calibration_has_learned_it(replay):
    found = replay(drive(speed=1.15), "--json", more="self_calibration: true")
    assert [one["source"] for one in found["verdicts"]["a"]["faults"]] == ["odom"]


def test_truth_shows_overconfidence_that_no_reading_could(replay):
    sharp = "odom_position_noise: 1e-6, odom_yaw_noise: 1e-6"
    entries = drive(frame="", speed=1.3, truth=True)
    found = replay(entries, "--json", robots="{a: {truth: truth}}", more=sharp)
    assert found["verdicts"]["a"]["covariance"] == "untrusted"


def test_the_estimate_between_ticks_is_scored_and_judged(replay, monkeypatch):
    robots, sense = "{a: {truth: truth}}", Localizer.sense
    healthy = replay(drive(seconds=5, truth=True), "--json", robots=robots)
    assert healthy["published_rmse"] == pytest.approx(healthy["rmse"], rel=0.3)
    assert healthy["verdicts"]["a"]["covariance"] == "trusted"

    def a_metre_off(*arguments):
        estimate = sense(*arguments)
        return estimate and estimate._replace(state=estimate.state + np.array([1.0, 0.0, 0.0]))

    monkeypatch.setattr(Localizer, "sense", a_metre_off)
    found = replay(None, "--json", robots=robots)
    assert found["mean_nees"] == healthy["mean_nees"]
    assert found["robots"]["a"]["published_rmse"] == pytest.approx(1.0, abs=0.1)
    assert found["published_mean_nees"] > 50
    assert found["verdicts"]["a"]["covariance"] == "untrusted"
    assert f"{found['published_mean_nees']:.4g}" in replay(None, robots=robots)


def test_the_stated_error_is_the_rmse_that_the_covariance_claims():
    path = Trajectory([], [], [], (0, 1, 3))
    for stamp, variance in enumerate((0.01, 0.15)):
        path.add(stamp, np.zeros(3), np.diag([variance, variance, 7.0]))
    found = score_published({"a": path}, {})
    assert (found["published_stated"], found["published_rmse"]) == (pytest.approx(0.4), None)


def test_the_residuals_show_the_errors_of_odometry_and_the_gyro(replay):
    entries = drive(frame="", speed=1.2, gain=1.1, truth=True)
    found = replay(entries, "--json", robots="{a: {truth: truth}}", more="use_imu: true")
    biases = {(row["source"], row["axis"]): row["bias"] for row in found["residuals"]}
    expected = {("odom", "forward"): 0.1, ("odom", "turn"): 0.0, ("imu", "turn"): 0.025}
    assert {key: biases[key] for key in expected} == pytest.approx(expected, abs=1e-3)


def test_a_truth_in_another_frame_is_told_from_overconfidence(replay):
    entries = list(drive(truth=True))
    for entry in (one for one in entries if one.topic == "/a/truth"):
        x, y, yaw = true((entry.time - EPOCH) / NANO)
        entry.message.pose = pose(entry.time, 10 - y, x, yaw + math.pi / 2).pose
    verdict = replay(entries, "--json", robots="{a: {truth: truth}}")["verdicts"]["a"]
    assert verdict["covariance"] == "unchecked"
    assert "another frame" in verdict["why"]


def test_the_terminal_and_the_page_open_with_the_verdict_and_text_stays_text(replay, tmp_path):
    pytest.importorskip("matplotlib")
    out = replay(drive(seconds=3, frame="<b>"), "--out", tmp_path, more="landmarks.$_$: [1, 1]")
    assert out.startswith("Verdict\na: its covariance could not be checked")
    page = (tmp_path / "report.html").read_text()
    assert page.index("&lt;b&gt;") < page.index("<table>") < page.index("test ratios")


def test_neighbours_are_written_and_scored_in_the_robots_own_frame(replay, tmp_path):
    pytest.importorskip("matplotlib")
    entries, parked = list(drive(seconds=4, truth=True)), (3.0, 1.0, 0.0, 1.0)
    for step in range(20):
        t, (x, y, yaw) = EPOCH + step * NANO // 5, true(step / 5)
        x, y, _, yaw = between((x, y, 0.0, yaw), parked)
        entries += [
            Recorded(t, "/a/relative_pose", ODOMETRY, sighting(t, "b", x, y, yaw, diagonal() / 99)),
            Recorded(t, "/b/odom", ODOMETRY, odom(t)),
            Recorded(t, "/b/truth", ODOMETRY, pose(t, 3.0, 1.0, 1.0)),
        ]
    robots = "{a: {truth: truth}, b: {truth: truth, start_from_truth: true}}"
    found = replay(entries, "--json", "--out", tmp_path, robots=robots)
    header, *rows = csv.reader((tmp_path / "a.neighbors.csv").read_text().splitlines())
    own = (tmp_path / "a.csv").read_text().splitlines()[0].split(",")
    assert (header, rows[-1][1]) == (["t", "neighbor", *own[1:]], "b")
    assert list(map(float, rows[-1][2:5])) == pytest.approx([x, y, yaw], abs=0.02)
    a = found["robots"]["a"]
    assert a["relative_rmse"] < 0.02 < a["rmse"]
    assert a["sent_bytes_per_second"] == pytest.approx(
        int(found["diagnostics"]["a"]["sent_bytes"]) / 3.8
    )


def test_every_line_that_is_advised_can_be_pasted_into_a_fleet_file(tmp_path):
    head = (
        "format: 1\ndefaults: {use_imu: true, imu_heading: true, fixes.a.topic: a}\nrobots:\n  a:\n"
    )
    (tmp_path / "fleet.yaml").write_text(head + "    parameters: {}")
    settings = load_fleet(tmp_path / "fleet.yaml")["a"].settings
    kinds = "white", "lasting", "smoothed", "bias", "scale", "angle", "turn_scale", "slip", ""
    advised = [advice(settings, key, kind, 3.0, 0.1) for key in settings.inputs() for kind in kinds]
    lines = {line for _, line in advised if line and "tf" not in line}
    assert all(check for check, _ in advised)
    assert len(lines) > 8
    for line in lines:
        text = f"{head}    parameters:\n{textwrap.indent(line, ' ' * 6)}"
        (tmp_path / "fleet.yaml").write_text(text)
        assert load_fleet(tmp_path / "fleet.yaml")["a"].settings != settings, line
