"""`calibrate`, residuals, and the studies of flawed sensors."""

import json
import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from support import EPOCH, NANO, ROOT, SCENARIOS, needs, odom, pose, tf, transform

from coop_loc_oci import FilterOptions
from coop_loc_oci.cli import main
from coop_loc_oci.lab.bench._calibration import drive
from coop_loc_oci.lab.bench._gtsam import smooth
from coop_loc_oci.lab.recordings import (
    Recorded,
    correlation_time,
    load_bag,
    load_mrclam,
    play,
    replay,
    score,
    write_bag,
)
from coop_loc_oci.lab.study import Study, simulate
from coop_loc_oci.lab.tuning import Document, calibrate
from coop_loc_oci.lab.tuning._choice import best
from coop_loc_oci.lab.worlds import World, load_scenario
from coop_loc_oci.sensors import ODOMETRY, POSE_WITH_COVARIANCE, TF_MESSAGE
from coop_loc_oci.settings import load_fleet

TRUE = {
    "odom_scale": (1.08, 0.01),
    "odom_turn_scale": (0.93, 0.01),
    "odom_turn_loss": (0.1, 0.02),
    "odom_delay": (0.25, 0.03),
    "sighting_scale": (1.04, 0.01),
    "sighting_bearing_bias": (0.03, 0.005),
    "sighting_depth": (1.0, 0.1),
}
FLEET = "format: 1\ndefaults: {period: 0.2}  # slow\nrobots: {robot1: {}}\n"


@pytest.fixture(scope="module")
def flawed(tmp_path_factory):
    """One robot among landmarks, in MRCLAM's format, whose sensors have the errors of `TRUE`."""
    folder, rng = tmp_path_factory.mktemp("flawed"), np.random.default_rng(0)
    scale, turn_scale, loss, delay, stretch, skew, _ = (value for value, _ in TRUE.values())
    times = np.arange(0.0, 90.0, 0.05)
    commands = np.repeat(rng.uniform([0.15, -0.7], [0.5, 0.9], (45, 2)), 40, axis=0)
    speed, rate = np.vstack([np.zeros((round(delay / 0.05), 2)), commands])[: len(times)].T
    yaw = 0.05 * np.cumsum(turn_scale * rate)
    moves = (
        0.05 * (scale * speed - loss * abs(rate)) * np.exp(1j * (yaw - 0.025 * turn_scale * rate))
    )
    place, yaw = np.append(0, np.cumsum(moves))[:-1], np.append(0, yaw)[:-1]
    marks = [place.mean() + 8.0 * np.exp(1j * angle) for angle in np.arange(8) * math.tau / 8]
    rows = []
    for n in range(1, len(times), 4):
        for code, mark in enumerate(marks, 10):
            seen = (mark - place[n]) * np.exp(-1j * yaw[n])
            if abs(bearing := np.angle(seen) + skew + 0.005 * rng.normal()) < 0.7:
                depth = stretch * abs(seen) * math.cos(bearing)
                rows.append((times[n], code, depth + 0.03 * rng.normal(), bearing))
    late = np.array([1000.0, 0, 0, 0])
    for name, table in {
        "Barcodes": [(1, 1), *((code, code) for code in range(10, 18))],
        "Landmark_Groundtruth": [(c, m.real, m.imag, 0, 0) for c, m in enumerate(marks, 10)],
        "Robot1_Groundtruth": np.column_stack([times, place.real, place.imag, yaw]) + late,
        "Robot1_Odometry": np.column_stack([times, commands]) + late[:3],
        "Robot1_Measurement": rows + late,
    }.items():
        np.savetxt(folder / f"{name}.dat", table, "%.6f")
    (folder / "fleet.yaml").write_text(FLEET)
    return folder


def test_calibrate_finds_the_errors_and_its_file_does_better(flawed, tmp_path, capsys):
    out = tmp_path / "out.yaml"
    words = ["calibrate", flawed, "--fleet", flawed / "fleet.yaml", "--out", out, "--json"]
    assert main(list(map(str, words))) == 0
    before, after = json.loads(capsys.readouterr().out)["held_out"].values()
    assert after["rmse"] < 0.3 * before["rmse"]
    assert after["mean_nees"] < 3.5
    settings = load_fleet(out, {f"landmarks.l{n}": [0, 0] for n in range(2)})["robot1"].settings
    for name, (value, tolerance) in TRUE.items():
        assert settings.calibration[name][0] == pytest.approx(value, abs=tolerance), name
    assert "sighting_delay" not in settings.calibration
    assert "# slow" in out.read_text()
    assert "Fitted on" not in Document(out).text()
    (run,) = replay(load_mrclam(flawed, None, out), ["dmve-plus"]).values()
    distance, bearing = run.residuals
    assert (distance["bias"], distance["spread"]) == pytest.approx((0.0, 0.035), abs=0.015)
    assert (bearing["axis"], bearing["against"]) == ("bearing", "truth")
    assert bearing["spread"] == pytest.approx(0.005, abs=0.002)


@pytest.mark.parametrize(
    ("given", "learning", "fitted", "kept"),
    [
        ((0.6, 20), (0.2, 1), (0.1, 1), "fitted"),
        ((0.6, 20), (0.1, 1), (0.2, 1), "self_calibration"),
        ((0.1, 3), (0.3, 1), (0.2, 1), "given"),
        ((0.2, 3), (0.3, 1), (0.1, 30), "given"),
        ((0.1, 30), (0.3, 1), (0.2, 1), "fitted"),
    ],
)
def test_the_best_file_that_is_not_overconfident_is_kept(given, learning, fitted, kept):
    pairs = {"given": given, "self_calibration": learning, "fitted": fitted}
    scores = {name: {"rmse": a, "mean_nees": b, "misfit": 0} for name, (a, b) in pairs.items()}
    assert best(scores, 3) == kept


@needs("rosbags")
def test_a_fit_that_does_harm_is_not_written_and_static_tf_serves_the_held_out_part(tmp_path):
    """The wheels slip during the fitted part alone. The antenna is placed by TF."""
    mast = tf(transform(0, "base_link", "mast", 1.0))
    entries = [Recorded(EPOCH, "/tf_static", TF_MESSAGE, mast)]
    for n in range(200):
        t, x = EPOCH + n * NANO // 5, 0.1 * n + math.sin(0.1 * n)
        slipped = 0.08 * min(x, 14 + math.sin(14))
        entries += [
            Recorded(t, "/r/odom", ODOMETRY, odom(t, x + slipped, 0.0, 1e-3 * math.sin(n))),
            Recorded(t, "/r/truth", ODOMETRY, pose(t, x)),
        ]
        if n % 20 == 10:
            seen = pose(t, 29.0 - x, frame="mast")
            entries.append(Recorded(t, "/r/door", POSE_WITH_COVARIANCE, seen))
    write_bag(tmp_path / "bag", entries)
    (tmp_path / "fleet.yaml").write_text(
        "format: 1\nrobots: {r: {truth: truth, start_from_truth: true}}\n"
        "defaults: {period: 0.2, initial_std: [0.1, 0.1, 0.1], landmarks.door: [30, 0], "
        "sightings.door: {topic: door, target: door}}"
    )
    text, summary = calibrate(partial(load_bag, tmp_path / "bag"), tmp_path / "fleet.yaml")
    assert summary["kept"] != "fitted"
    assert summary["held_out"]["after"]["rmse"] < 0.01 < summary["candidates"]["fitted"]["rmse"]
    assert summary["held_out"]["before"]["misfit"] < 1e-6
    assert "did worse" in text
    assert "odom_scale:" not in text


@pytest.mark.slow
@pytest.mark.long
def test_without_truth_the_calibration_is_fitted_and_the_noise_is_not(flawed):
    def load(fleet):
        return replace(load_mrclam(flawed, None, fleet), truth={})

    text, summary = calibrate(load, flawed / "fleet.yaml")
    found = {row["name"]: row for row in summary["errors"]}
    for name in ("odom_turn_scale", "odom_delay", "sighting_depth"):
        assert found[name]["value"] == pytest.approx(TRUE[name][0], abs=2 * TRUE[name][1]), name
        assert found[name]["determined"]
    assert summary["noise"] == []
    assert "For want of truth" in text
    before, after = summary["held_out"].values()
    assert after["rmse"] is None
    assert after["misfit"] < before["misfit"]


def test_what_a_short_recording_cannot_determine_is_said_and_left_out(flawed):
    def load(fleet):
        whole = load_mrclam(flawed, [], fleet)
        return replace(whole, end=whole.start + 5 * 10**9)

    text, summary = calibrate(load, None)
    assert not any(row["determined"] for row in summary["errors"])
    assert "do not determine, for robot1: odom_delay" in text
    assert "odom_scale:" not in text


def test_residuals_show_a_bias_and_the_share_gated(flawed, tmp_path):
    (fleet := tmp_path / "f.yaml").write_text(FLEET.replace("}", ", gate: 0.5}", 1))
    recording = load_mrclam(flawed, None, fleet)
    (run,) = replay(replace(recording, end=recording.start + 20 * 10**9), ["alone"]).values()
    bearing = run.residuals[1]
    assert bearing["bias"] == pytest.approx(0.03, abs=0.003)
    assert bearing["gated"] * bearing["readings"] == pytest.approx(
        run.problems["rejected.relative_pose.gated"]
    )
    assert bearing["gated"] > 0


@pytest.mark.parametrize("seconds", [0.0, 0.5, 3.0])
def test_the_time_that_an_error_lasts_is_measured(seconds):
    rng, rho = np.random.default_rng(0), math.exp(-0.1 / seconds) if seconds else 0.0
    errors = rng.normal(size=30_000)
    for n in range(1, len(errors)):
        errors[n] = rho * errors[n - 1] + math.sqrt(1 - rho * rho) * errors[n]
    errors[::100] = 50.0 * rng.choice([-1, 1], 300)
    found = correlation_time(errors, 0.1 * np.arange(len(errors)), np.zeros(len(errors), int))
    assert found == pytest.approx(seconds, rel=0.35, abs=0.05)


def test_a_rewritten_fleet_file_keeps_its_meaning_and_its_comments(tmp_path):
    source, out = ROOT / "config/fleet.yaml", tmp_path / "out.yaml"
    out.write_text(Document(source).text(["two\nlines: in a name"]), "utf-8")
    assert load_fleet(out) == load_fleet(source)
    comments = [line.partition("#")[2] for line in source.read_text("utf-8").splitlines()]
    assert all(comment in out.read_text("utf-8") for comment in comments)


@pytest.mark.parametrize(
    "spelled", ["ranges: {a: {std: 5}}", "ranges.a.std: 5", "ranges.a: {std: 5}"]
)
def test_a_value_replaces_the_old_one_however_that_was_spelled(tmp_path, spelled):
    rest = 'ranges.a.topic: "/x #: y", ranges.a.target: b, landmarks.b: [0, 1e-3]'
    (path := tmp_path / "f.yaml").write_text(
        f"format: 1\nrobots: {{r: {{parameters: {{{spelled}, {rest}}}}}}}"
    )
    document = Document(path)
    document.set("r", "ranges.a.std", 1e-5, "new")
    path.write_text(document.text())
    radio = load_fleet(path)["r"].settings.ranges["a"]
    assert (radio.std, radio.topic) == (1e-5, "/x #: y")
    assert ": 5" not in document.text()


def margin(scenario, method="dmve-plus", horizon=1):
    study = Study(scenario, [method], 1, audit=True, options=FilterOptions(horizon=horizon))
    return simulate(study, workers=1)[method].audit[2]


@pytest.mark.parametrize(
    "flaws",
    [
        {},
        {"correlation_time": 0.0, "common_share": 0.0},
        {"bias_variance": 0.0, "common_share": 0.0},
        {"bias_variance": 0.0, "common_share": 1.0, "anchors": tuple(range(8))},
    ],
)
def test_the_audit_holds_for_biased_and_lasting_errors_only_if_they_are_modelled(flaws):
    scenario = replace(load_scenario(SCENARIOS / "ring_biased.yaml"), steps=40, **flaws)
    assert margin(scenario) > 1.0 - 1e-6
    assert margin(replace(scenario, self_calibration=False)) < 0.7


def test_the_audit_holds_where_priors_must_be_fused_again():
    white = {"correlation_time": 0.0, "common_share": 0.0, "anchors": (0,), "steps": 50}
    small = {"bias_variance": 0.01, "relative_variance": 0.01, "noise_density": 1e-4}
    scenario = replace(load_scenario(SCENARIOS / "ring_biased.yaml"), **white, **small)
    assert margin(scenario) > 1.0 - 1e-6
    assert margin(scenario, horizon=2) > 1.0 - 1e-6


@pytest.mark.parametrize(("method", "horizon"), [("dmve", 1), ("dmve-plus", 3), ("centralized", 1)])
def test_that_audit_holds_for_other_methods_too(method, horizon):
    scenario = replace(load_scenario(SCENARIOS / "ring_biased.yaml"), steps=30)
    assert margin(scenario, method, horizon) > 1.0 - 1e-6


@pytest.mark.slow
def test_flawed_robots_are_overconfident_until_they_calibrate():
    run = partial(drive, World(4, 1, flawed=True), 20.0)
    plain, learning = run(), run(self_calibration=True)
    assert learning.nees < 3.0 < plain.nees
    assert learning.widest < 2.0


def test_gtsam_agrees_with_the_filter_given_the_same_noise(flawed):
    pytest.importorskip("gtsam")
    recording = load_mrclam(flawed, None, flawed / "fleet.yaml")
    recording = replace(recording, end=recording.start + 20 * 10**9)
    ours, theirs = (score(p, recording.truth) for p in (play(recording).paths, smooth(recording)))
    assert theirs["rmse"] == pytest.approx(ours["rmse"], rel=0.25)
