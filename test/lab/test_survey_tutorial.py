"""The tutorial, and surveys of tags."""

import copy
import json
import math
import re
import shlex
import sys

import numpy as np
import pytest
from support import ROOT, needs

from coop_loc_oci.cli import main
from coop_loc_oci.lab.recordings import example_run, write_bag
from coop_loc_oci.lab.recordings._example import _true_pose as example_pose
from coop_loc_oci.lab.survey._gather import Detection, Odometry
from coop_loc_oci.lab.survey._tags import FIXED, carrier
from coop_loc_oci.ros import robot_process
from coop_loc_oci.sensors import Rigid
from coop_loc_oci.settings import load_fleet

pytestmark = needs("rosbags")
PAGE = (ROOT / "docs/tutorial.md").read_text("utf-8")
EXAMPLE, INIT, SURVEY, CALIBRATE, REPLAY = map(
    shlex.split, re.findall(r"^ +coop-loc (.*)", PAGE, re.M)
)
QUARTER = math.pi / 2


def check_tags(fleet):
    settings = load_fleet(fleet)["robot1"].settings
    assert {tag.target for tag in settings.tags.values()} == {
        "robot1",
        "robot2",
        *settings.landmarks,
    }
    for number in 1, 2:
        tag = settings.tags[f"tag36h11_{number}"]
        assert tag.target == f"robot{number}"
        assert tag.target_mount == pytest.approx([-0.2, 0, 0.15, QUARTER, 0, -QUARTER], abs=0.12)
    return settings


@pytest.mark.slow
@pytest.mark.long
def test_the_tutorial_leads_from_a_bag_to_a_scored_replay(tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    assert [main(EXAMPLE), main(INIT), main(SURVEY)] == [0, 0, 0]
    assert "warning" not in capsys.readouterr().err
    assert (tmp_path / "surveyed.map.png").read_bytes().startswith(b"\x89PNG")
    places = check_tags(tmp_path / "surveyed.yaml").landmarks
    assert places["tag36h11_10"] == pytest.approx([-2.6, 0.0, 0.2, 0.0], abs=0.08)
    assert places["tag36h11_11"] == pytest.approx([0.9, 2.2, 0.2, -QUARTER], abs=0.08)
    assert [main(CALIBRATE), main(REPLAY)] == [0, 0]
    found = json.loads((tmp_path / "out/results.json").read_text())["methods"]["dmve-plus"]
    assert found["mean_nees"] <= 3.5
    for name in "robot1", "robot2":  # before the second landmark is seen, the fleet can turn
        path = np.loadtxt(tmp_path / f"out/{name}.tum")[-350:]
        seconds = path[:, 0] - path[-1, 0] + 70.0
        errors = np.linalg.norm(path[:, 1:3] - [example_pose(name, t)[:2] for t in seconds], axis=1)
        assert np.sqrt(np.mean(errors**2)) < 0.08
        assert errors[-1] < 0.06
    assert found["coverage"] > 0.95
    assert not found["unscored"]
    process = robot_process("robot2", tmp_path / "fleet.yaml", use_sim_time=False)
    assert (process.remappings["/tf"], process.nodes["robot2"]["use_imu"]) == ("tf", True)


def as_stock_turtlebots(seconds, camera):
    """The example with a shared TF and prefixed frames, as `namespace:=` gives, and no truth."""
    recorded = re.compile(re.search(r"--regex '(.*)'", PAGE)[1])
    for entry in example_run(seconds, 1):
        (_, robot, topic), message = entry.topic.split("/"), copy.deepcopy(entry.message)
        for one in getattr(message, "transforms", [message]):
            is_tag = getattr(one, "child_frame_id", "").startswith("tag")
            one.header.frame_id = f"{robot}/{one.header.frame_id}"
            if is_tag:
                one.header.frame_id = camera.replace("robot1", robot)
            elif hasattr(one, "child_frame_id"):
                one.child_frame_id = f"{robot}/{one.child_frame_id}"
        topic = f"/{topic}" if topic.startswith("tf") else entry.topic
        if recorded.search(topic):
            yield entry._replace(topic=topic, message=message)


@pytest.mark.long
def test_the_tutorial_suits_the_frames_of_a_stock_turtlebot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_bag(tmp_path / "bag", as_stock_turtlebots(70.0, re.search(r"frame_id:=(\S+)", PAGE)[1]))
    assert [main(INIT), main(SURVEY)] == [0, 0]
    places = check_tags(tmp_path / "surveyed.yaml").landmarks
    assert places["tag36h11_10"][:2] == (0.0, 0.0)


def test_a_camera_frame_that_is_not_in_tf_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_bag(tmp_path / "bag", as_stock_turtlebots(12.0, "camera"))
    assert [main(INIT), main(SURVEY[:-2])] == [0, 2]
    assert "set mounts.camera" in capsys.readouterr().err
    assert not (tmp_path / "surveyed.yaml").exists()


def test_without_rosbags_the_error_says_what_to_install(tmp_path, monkeypatch, capsys):
    for name in "rosbags", "rosbags.rosbag2":
        monkeypatch.setitem(sys.modules, name, None)
    assert main(["example", "--duration", "1", "--out", str(tmp_path / "bag")]) == 1
    error = capsys.readouterr().err
    assert "pip install '.[bags]'" in error
    assert "docs/tutorial.md" in error


@pytest.mark.parametrize(
    ("tag_speed", "other_speed", "expected"), [(0.0, 0.2, FIXED), (0.2, 0.2, "b"), (0.0, 0.0, None)]
)
def test_a_tag_on_a_parked_robot_is_not_taken_for_a_landmark(tag_speed, other_speed, expected):
    times = np.arange(0.0, 20.0, 0.2)
    paths = {
        name: Odometry(times, np.outer(times, velocity), np.zeros((len(times), 4)))
        for name, velocity in (("a", [0.1, 0, 0, 0]), ("b", [other_speed, 0, 0, 0]))
    }
    seen = [Detection(t, "a", Rigid.of((3 - 0.1 * t, tag_speed * t, 0)), True) for t in times]
    assert carrier(seen, paths) == expected
