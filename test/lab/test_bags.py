"""Bags as people record them, and what a replay says of them."""

import json
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from support import EPOCH, NANO, needs, odom, pose, sighting

from coop_loc_oci import decode
from coop_loc_oci.cli import main
from coop_loc_oci.lab.recordings import Recorded, load_bag, play, write_bag
from coop_loc_oci.robot import Started
from coop_loc_oci.sensors import ODOMETRY, POSE_WITH_COVARIANCE

pytestmark = needs("rosbags")

DAY = 86400 * NANO
FLEET = """
format: 1
defaults: {initial_std: [0.3, 0.3, 0.1]}
robots:
  a: {truth: truth, parameters: {initial_pose: [0.2, 0, 0]}}
  b: {truth: truth, parameters: {initial_pose: [3.0, 0.2, 0]}}
"""


def drive(start=EPOCH, steps=81):
    """Robots a and b drive along x. Robot a gets fixes, and sees b."""
    rng = np.random.default_rng(0)
    for step in range(steps):
        t, x = start + step * NANO // 20, step / 40
        for name, offset in (("a", 0.0), ("b", 3.0)):
            yield Recorded(t, f"/{name}/odom", ODOMETRY, odom(t, 1.05 * x))
            yield Recorded(t, f"/{name}/truth", ODOMETRY, pose(t, x + offset))
        if step % 5 == 0:
            near, far = (0.1 * rng.normal(size=2)).tolist()
            yield Recorded(t, "/a/absolute_pose", POSE_WITH_COVARIANCE, pose(t, x + near))
            yield Recorded(t, "/a/relative_pose", ODOMETRY, sighting(t, "b", 3.0 + far))


def retimed(entries, clock):
    return [one._replace(time=clock(one.time)) for one in entries]


def merged(*streams):
    return sorted((one for stream in streams for one in stream), key=lambda one: one.time)


@pytest.fixture
def run(tmp_path, capsys):
    """Writes bags by name, and gives the summary of their replay."""

    def replay(*flags, fleet=FLEET, **bags):
        (tmp_path / "fleet.yaml").write_text(fleet)
        for name, entries in bags.items():
            if entries is not None:
                write_bag(tmp_path / name, entries)
        paths = [tmp_path / name for name in bags]
        words = ["replay", *paths, "--fleet", tmp_path / "fleet.yaml", *(flags or ["--json"])]
        code, printed = main(list(map(str, words))), capsys.readouterr()
        if code or flags:
            return printed.err if code else printed.out
        summary = json.loads(printed.out)
        return summary["methods"]["dmve-plus"] | {"notes": " ".join(summary["notes"])}

    return replay


def test_a_bag_for_each_robot_recorded_days_late_gives_the_clean_result(run):
    clean = run(clean=drive())
    late = {
        f"of_{name}": retimed(
            (one for one in drive() if one.topic.startswith(f"/{name}/")), lambda t, d=days: t + d
        )
        for name, days in (("a", 48 * DAY), ("b", 48 * DAY + 7 * NANO))
    }
    found = run(**late)
    assert clean["rmse"] < 0.15
    assert found["rmse"] == pytest.approx(clean["rmse"], rel=1e-9)
    assert (clean["notes"], found["notes"].count("(48.0 days) before")) == ("", 2)


@pytest.mark.parametrize("published", [True, False])
def test_simulated_time_at_half_speed_is_followed(run, published):
    clock = [
        Recorded(one.time, "/clock", "rosgraph_msgs/msg/Clock", Fields(clock=header.stamp))
        for one in drive(20 * NANO)
        if published and one.topic == "/a/odom" and (header := one.message.header)
    ]
    found = run(slow=retimed(merged(clock, drive(20 * NANO)), lambda t: EPOCH + 2 * t))
    assert found["rmse"] == pytest.approx(run(clean=drive())["rmse"], rel=1e-6)
    assert ("/clock" if published else "another rate") in found["notes"]
    assert not found["problems"]


def test_a_clock_topic_that_does_not_fit_is_not_believed(run):
    stamp = Fields(clock=Fields(sec=5, nanosec=0))
    clock = [Recorded(EPOCH, "/clock", "rosgraph_msgs/msg/Clock", stamp)]
    found = run(bag=retimed(merged(clock, drive()), lambda t: t - 3600 * NANO))
    assert "3600.000 s after" in found["notes"]
    assert found["coverage"] == 1


def test_one_sensor_on_another_clock_is_a_fault_and_truth_on_one_is_not(run):
    odd = ("/a/absolute_pose", "/b/truth")
    stray = retimed((one for one in drive(EPOCH - DAY) if one.topic in odd), lambda t: t + DAY)
    found = run(bag=merged((one for one in drive() if one.topic not in odd), stray))
    assert found["problems"] == {"rejected.absolute_pose.bad_stamp": 17}
    assert found["notes"].startswith("b's truth is stamped on another clock")
    assert not found["unscored"]


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
def test_a_folder_of_split_files_needs_no_metadata(run, tmp_path, storage):
    entries, folder = list(drive()), tmp_path / "bare"
    folder.mkdir()
    for name, part in (("one", entries[:200]), ("two", entries[200:])):
        write_bag(tmp_path / name, part, storage)
        (file,) = (tmp_path / name).glob(f"{name}*")
        file.rename(folder / file.name)
    assert run(bare=None)["rmse"] == run(clean=entries)["rmse"]


def test_an_mcap_file_whose_recorder_was_killed_is_read_as_far_as_it_goes(run, tmp_path):
    whole = run(bag=drive())
    (tmp_path / "bag" / "metadata.yaml").unlink()
    data = (file := tmp_path / "bag" / "bag.mcap").read_bytes()
    summary = int.from_bytes(data[-28:-20], "little")
    file.write_bytes(cut := data[: summary - 30])
    found = run(bag=None)
    assert (found["rmse"], file.read_bytes()) == (whole["rmse"], cut)
    assert "cut short" in found["notes"]
    file.write_bytes(data[:100])
    assert "was cut short, and holds no message" in run(bag=None)


def test_a_tf_topic_that_is_named_but_was_not_recorded_is_noted(run):
    fleet = FLEET.replace("a: {", "a: {topics: {tf_static: tf_statc}, ")
    assert "/a/tf_statc was not recorded" in run(fleet=fleet, bag=drive(steps=5))["notes"]


def test_what_two_bags_both_hold_counts_once(run):
    found = run(first=drive(), second=retimed(drive(), lambda t: t + NANO // 500))
    assert found["rmse"] == run(clean=drive())["rmse"]
    assert not found["problems"]


def test_robots_in_domains_of_their_own_are_told_apart_by_their_bags_names(run):
    bags = {
        f"run_{name}": [
            one._replace(topic=one.topic[2:]) for one in drive() if one.topic[1] == name
        ]
        for name in "ab"
    }
    fleet = FLEET.replace("truth: truth", "truth: /truth, topics: {odom: /odom}").replace(
        "/odom}", "/odom, absolute_pose: /absolute_pose, relative_pose: /relative_pose}", 1
    )
    assert run(fleet=fleet, **bags)["rmse"] == run(clean=drive())["rmse"]


WAITING = FLEET.replace("[3.0, 0.2, 0]", "[]")
UNSEEN = [one for one in drive() if "relative" not in one.topic]


def test_a_robot_that_never_starts_is_named_beside_the_teams_figure(run):
    found = run(fleet=WAITING, bag=UNSEEN)
    assert [robot["coverage"] for robot in found["robots"].values()] == [1, 0]
    assert found["unscored"] == ["b"]
    text = run("--seed", 0, fleet=WAITING, bag=None)
    assert "(1 of 2 robots)" in text
    assert "Warning: with dmve-plus, b never started: waiting for" in text
    assert "Problem 1" not in text
    assert "Problem 1" in run("--method", "dmve", "--method", "dmve-plus", bag=None)


def test_problems_are_a_table_with_remedies_in_the_terminal_and_the_report(run, tmp_path):
    pytest.importorskip("matplotlib")
    stranger = Recorded(EPOCH + NANO, "/a/relative_pose", ODOMETRY, sighting(EPOCH + NANO, "<c>"))
    text = run("--out", tmp_path / "out", bag=merged(drive(), [stranger]))
    assert "unknown_target 1 Add the target" in " ".join(text.split())
    page = (tmp_path / "out" / "report.html").read_text()
    assert "Add the target" in page
    assert "&lt;c&gt;" in page


@pytest.mark.parametrize("flags", [(), pytest.param(("--ros",), marks=pytest.mark.ros)])
def test_a_recorded_initialpose_starts_a_robot(run, flags):
    if flags:
        pytest.importorskip("rclpy")
    when = EPOCH + 2 * NANO + NANO // 50
    given = Recorded(when, "/b/initialpose", POSE_WITH_COVARIANCE, pose(0, 4.0))
    text = run("--json", *flags, fleet=WAITING, bag=merged(UNSEEN, [given]))
    found = json.loads(text)["methods"]["dmve-plus"]["robots"]["b"]
    assert found["estimates"] == 20
    assert found["rmse"] < 0.1


def test_a_replay_passes_encoded_messages_and_keeps_the_nodes_diagnostics(tmp_path):
    write_bag(tmp_path / "bag", drive())
    (tmp_path / "fleet.yaml").write_text(FLEET)
    sent = []

    def watch(name, event):
        if name == "a" and isinstance(event, Started):
            sent.append(decode(event.data).tick)

    recording = load_bag(tmp_path / "bag", tmp_path / "fleet.yaml")
    run = play(recording.overridden(max_copies=0), loss=0.5, watch=watch)
    assert sent == list(recording.ticks)
    assert run.localizers["b"].ticks == len(sent)
    assert 0.3 < float(run.accounts["b"].diagnostics["neighbor.a.loss"]) < 0.7
