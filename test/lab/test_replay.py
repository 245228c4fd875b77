import csv
import json

import numpy as np
import pytest
from support import EPOCH, NANO, ROOT, write_mrclam

from coop_loc_oci.cli import main
from coop_loc_oci.lab.baselines._methods import METHODS


def replay(capsys, *words):
    assert main(["replay", *map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)["methods"]


def each(*methods):
    return [word for method in methods for word in ("--method", method)]


@pytest.mark.slow
def test_every_method_replays_and_cooperation_helps(tmp_path, capsys):
    found = replay(
        capsys, write_mrclam(tmp_path / "set", 30), "--landmark-robots", "1", *each(*METHODS)
    )
    assert list(found) == list(METHODS)
    assert found["dmve-plus"]["rmse"] < 0.8 * found["alone"]["rmse"]
    assert found["dmve-plus"]["rmse"] == pytest.approx(found["centralized"]["rmse"], rel=1e-3)
    assert found["dmve"]["problems"] == {"rejected.relative_pose.unknown_target": 2}


@pytest.mark.slow
@pytest.mark.long
def test_the_truth_serves_only_for_the_first_pose_and_the_score(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    folder, files = write_mrclam(tmp_path / "set", 4), []
    for out in ("a", "b"):
        replay(capsys, folder, "--out", tmp_path / out)
        files.append((tmp_path / out / "robot1.csv").read_text())
        truth = folder / "Robot1_Groundtruth.dat"
        truth.write_text("".join(truth.read_text().splitlines(keepends=True)[:2]))
    assert files[0] == files[1]
    rows = list(csv.DictReader(files[0].splitlines()))
    assert ",".join(rows[0]) == "t,x,y,yaw,cov_xx,cov_xy,cov_xyaw,cov_yy,cov_yyaw,cov_yawyaw"
    assert rows[1]["t"] == "1248000000.100000000"
    tum = np.loadtxt(tmp_path / "a" / "robot1.tum")
    assert tum.shape == (len(rows), 8)
    assert 2 * np.arctan2(tum[-1, 6], tum[-1, 7]) == pytest.approx(float(rows[-1]["yaw"]))


def test_files_may_end_at_different_times_and_the_truth_may_drop_out(tmp_path, capsys):
    folder = write_mrclam(tmp_path / "set", 8)
    whole = replay(capsys, folder)["dmve-plus"]
    odometry, truth = folder / "Robot2_Odometry.dat", folder / "Robot1_Groundtruth.dat"
    odometry.write_text("\n".join(odometry.read_text().splitlines()[:82]))
    lines = truth.read_text().splitlines()
    truth.write_text("\n".join([*lines[:20], "1248000001 nan nan nan", *lines[140:]]))
    found = replay(capsys, folder)["dmve-plus"]
    assert [one["estimates"] for one in found["robots"].values()] == [80, 46]
    assert found["rmse"] < 1.5 * whole["rmse"]


@pytest.mark.parametrize("name", ["Robot1_Measurement", "Robot2_Odometry", "Barcodes"])
def test_columns_in_another_order_are_refused(tmp_path, capsys, name):
    path = write_mrclam(tmp_path / "set", 2) / f"{name}.dat"
    np.savetxt(path, np.loadtxt(path)[:, ::-1])
    assert main(["replay", str(path.parent)]) == 2
    assert path.name in capsys.readouterr().err


FLEET = """
format: 1
defaults: {initial_std: [0.5, 0.5, 0.1]}
robots:
  a:
    topics: {odom: wheels}
    truth: /mocap/a
    parameters:
      initial_pose: [0.4, 0, 0]
      ranges: {uwb: {topic: /uwb, target: b}}
  b:
    parameters:
      {initial_pose: [5, 0, 0], initial_std: [0.01, 0.01, 0.01], odom_position_noise: 1e-6}
"""


def write_bag(path, storage):
    """Robot a drives along x towards b, ranging it."""
    rosbag2 = pytest.importorskip("rosbags.rosbag2")
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.ROS2_JAZZY)

    def make(kind, *fields):
        return store.types[kind.replace("/", "/msg/")](*fields)

    def messages(stamp, x):
        header = make(
            "std_msgs/Header", make("builtin_interfaces/Time", *divmod(stamp, NANO)), "odom"
        )
        still = make("geometry_msgs/Twist", *[make("geometry_msgs/Vector3", 0, 0, 0)] * 2)
        twist = make("geometry_msgs/TwistWithCovariance", still, np.zeros(36))
        for topic, at in (("/a/wheels", x), ("/b/odom", 0.0)):
            pose = make(
                "geometry_msgs/Pose",
                make("geometry_msgs/Point", at, 0, 0),
                make("geometry_msgs/Quaternion", 0, 0, 0, 1),
            )
            covered = make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
            yield topic, make("nav_msgs/Odometry", header, "base_link", covered, twist)
            if topic == "/a/wheels":
                yield "/mocap/a", make("geometry_msgs/PoseStamped", header, pose)
        yield "/uwb", make("sensor_msgs/Range", header, 0, 0.0, 0.0, 0.0, 5.0 - x, 0.01)

    connections = {}
    with rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage]) as writer:
        for step in range(60):
            for topic, message in messages(EPOCH + step * NANO // 20, step / 40):
                kind = message.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=store)
                writer.write(
                    connections[topic],
                    EPOCH + step * NANO // 20,
                    store.serialize_cdr(message, kind),
                )
    (path.parent / "fleet.yaml").write_text(FLEET)
    return path, "--fleet", path.parent / "fleet.yaml"


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
def test_a_bag_replays_by_its_fleet_file(tmp_path, capsys, storage):
    found = replay(capsys, *write_bag(tmp_path / "bag", storage), *each("dmve-plus", "alone"))
    assert found["alone"]["rmse"] == pytest.approx(0.4, abs=1e-4)
    assert found["dmve-plus"]["rmse"] < 0.05
    assert found["dmve-plus"]["robots"]["b"].pop("sent_bytes_per_second") > 1000
    assert found["dmve-plus"]["robots"]["b"].pop("published_stated") > 0
    assert found["dmve-plus"]["robots"]["b"] == {
        "rmse": None,
        "mean_nees": None,
        "estimates": 30,
        "coverage": 1.0,
        "published_rmse": None,
        "published_mean_nees": None,
    }
    assert found["dmve-plus"]["unscored"] == ["b"]


def test_a_bag_that_does_not_fit_or_is_broken_is_refused(tmp_path, capsys):
    words = [str(one) for one in write_bag(tmp_path / "bag", "SQLITE3")]
    (tmp_path / "fleet.yaml").write_text(FLEET.replace("wheels", "wheel"))
    assert main(["replay", *words]) == 2
    assert "needs /a/wheel as a nav_msgs/msg/Odometry" in capsys.readouterr().err
    assert main(["replay", words[0]]) == 2
    assert "needs --fleet" in capsys.readouterr().err
    next((tmp_path / "bag").glob("*.db3")).write_bytes(b"not a database" * 100)
    assert main(["replay", *words]) == 2
    assert "the bag cannot be read" in capsys.readouterr().err


@pytest.mark.ros
@pytest.mark.parametrize("source", ["mrclam", "bag"])
def test_real_nodes_give_what_the_offline_replay_gives(tmp_path, capsys, source):
    pytest.importorskip("rclpy")
    words = (
        write_bag(tmp_path / "bag", "MCAP")
        if source == "bag"
        else (write_mrclam(tmp_path / "set", 5), "--loss", 0.3)
    )
    offline, nodes = (replay(capsys, *words, *flag)["dmve-plus"] for flag in ([], ["--ros"]))
    assert nodes["rmse"] == pytest.approx(offline["rmse"], rel=1e-3)
    assert nodes["published_rmse"] == pytest.approx(offline["published_rmse"], rel=1e-3)


@pytest.mark.slow
@pytest.mark.long
def test_mrclam_7_with_landmarks_for_two_robots(recording, capsys):
    found = replay(
        capsys, recording("MRCLAM_Dataset7"), "--landmark-robots", "1,2", *each("dmve", "dmve-plus")
    )
    assert found["dmve"]["rmse"] <= 1.0
    assert found["dmve-plus"]["rmse"] <= 0.21
    assert max(one["mean_nees"] for one in found.values()) <= 3


@pytest.mark.slow
@pytest.mark.long
def test_the_tiers_bag_replays_as_recorded(recording, capsys):
    pytest.importorskip("rosbags")
    fleet = ROOT / "config/tiers_2robots.yaml"
    found = replay(
        capsys, recording("tiers_2robots_45s"), "--fleet", fleet, *each("dmve-plus", "alone")
    )
    assert all(one["mean_nees"] <= 3 for one in found.values())
    assert found["dmve-plus"]["rmse"] <= 0.045 < found["alone"]["rmse"]
    assert all(robot["estimates"] > 400 for robot in found["dmve-plus"]["robots"].values())
    assert found["alone"]["problems"]["rejected.target_not_tracked"] > 50
    assert "rejected.gated" not in found["dmve-plus"]["problems"]
