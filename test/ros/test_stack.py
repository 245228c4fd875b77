"""The node in a robot's stack: Nav2's forms of the pose, TF, an IMU and ROS's parameter tools."""

import math
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
import ros_support
import yaml
from ros_support import COOP_LOC, START, node_command
from support import NANO, ROOT, imu, odom, pose, tf, transform

pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu, NavSatFix
from std_msgs.msg import UInt8MultiArray

from coop_loc_oci import NeighborPose
from coop_loc_oci.robot import Estimate
from coop_loc_oci.ros import confined, filled, robot_process
from coop_loc_oci.ros._messages import neighbor_message
from coop_loc_oci.sensors import stamp_of

pytestmark = pytest.mark.ros
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


@pytest.fixture
def bench(tmp_path):
    with ros_support.bench(tmp_path) as one:
        yield one


def sockets(pid):
    """The local address of each of a process's IP sockets."""
    held = {os.readlink(fd) for fd in Path(f"/proc/{pid}/fd").iterdir() if fd.exists()}
    tables = (Path("/proc/net", name) for name in ("udp", "udp6", "tcp", "tcp6"))
    rows = (line.split() for t in tables if t.exists() for line in t.read_text().splitlines()[1:])
    return {row[1].partition(":")[0] for row in rows if f"socket:[{row[9]}]" in held}


def test_a_neighbours_pose_is_turned_into_a_base_that_leans():
    seen = NeighborPose((2.0, 0.0, 0.0, 0.0), np.diag([4.0, 1.0, 1.0, 0.1]), (0, 1, 2, 3))
    nose_down = Estimate(0, np.zeros(4), np.eye(4), (0.0, math.pi / 6))
    message = neighbor_message(seen, nose_down, "base_link", "robot2").pose
    assert [message.pose.position.x, message.pose.position.z] == pytest.approx([3**0.5, 1.0])
    assert message.pose.orientation.y == pytest.approx(-math.sin(math.pi / 12))
    assert message.covariance[[0, 14, 35]] == pytest.approx([3.25, 1.75, 0.1])


@pytest.mark.parametrize("prefix", ["/robot1", ""])
def test_the_nav2_example_starts_from_amcl_and_gives_a_pose_and_a_fix(bench, tmp_path, prefix):
    poses, fixes = [], bench.listen(NavSatFix, f"{prefix}/estimate_fix")
    bounds = bench.listen(UInt8MultiArray, "/robot1/bound")
    kind = PoseWithCovarianceStamped
    bench.node.create_subscription(kind, f"{prefix}/estimate_pose", poses.append, LATCHED)
    amcl = bench.node.create_publisher(kind, f"{prefix}/amcl_pose", LATCHED)
    amcl.publish(filled(kind(), pose(bench.now() - 60 * NANO, 111.32, 0.0, 0.5)))
    plan = robot_process("robot1", None, False, bool(prefix), namespace_topics=bool(prefix))
    example = "--params-file", str(ROOT / "config/nav2.yaml")
    words = [*COOP_LOC, "node", *plan.arguments(tmp_path), *example, "-p", "datum:=[0, 0, 0]"]
    process, _ = bench.run("robot1", words)
    bench.stream(Odometry, f"{prefix}/odom", odom)
    bench.until(lambda: poses and fixes and bounds)
    assert (poses[-1].header.frame_id, poses[-1].pose.pose.position.x) == ("map", 111.32)
    assert [fixes[-1].latitude, fixes[-1].longitude] == pytest.approx([0, 1e-3], abs=1e-8)
    assert fixes[-1].position_covariance[0] == pytest.approx(poses[-1].pose.covariance[0], rel=0.1)
    assert math.isnan(fixes[-1].altitude)
    assert sockets(process.pid) == {"0100007F"}  # and so this rclpy has read the loopback profile


def test_a_gyro_turns_a_robot_whose_odometry_is_of_another_frame(bench):
    estimates = bench.listen(Odometry, "/robot1/estimate")
    mount = {"mounts.camera": [0.5, 0.0, 0.0], "base_frame": "base_link"}
    bench.start("robot1", use_imu="true", **mount, **START)

    def camera(stamp):
        message = odom(stamp, 0.5)
        message.child_frame_id = "camera"
        return message

    bench.stream(Odometry, "/robot1/odom", camera)
    bench.stream(Imu, "/robot1/imu", lambda stamp: imu(stamp, (0, 0, 0.5)), 0.02)
    bench.until(lambda: estimates and estimates[-1].pose.pose.orientation.z > 0.3)
    assert (estimates[-1].child_frame_id, estimates[-1].pose.pose.position.x) == ("base_link", 0)


def test_a_tag_on_namespaced_tf_locates_a_robot_whose_transform_is_dated_ahead(bench, tmp_path):
    kind = pytest.importorskip("tf2_msgs.msg", reason="it comes only with a ROS install").TFMessage
    static = bench.node.create_publisher(kind, "/robot1/tf_static", LATCHED)
    static.publish(filled(kind(), tf(transform(0, "base_link", "camera", 0.5))))
    tag = {"tags.t.frame": "tag0", "tags.t.target": "wall", "tags.t.std": [0.01] * 4}
    given = tag | {"landmarks.wall": [4, 1, 0, 0], "transform_tolerance": 2.0}
    plan = robot_process("robot1", None, use_sim_time=False, namespace_tf=True)
    heard = bench.listen(kind, "/robot1/tf")
    bench.start("robot1", *plan.arguments(tmp_path), **given)
    bench.stand_still("robot1", x=0.0)
    bench.stream(kind, "/robot1/tf", lambda t: tf(transform(t, "camera", "tag0", 2.0)), 0.1)
    bench.until(lambda: heard and heard[-1].transforms[0].header.frame_id == "map")
    (own,) = heard[-1].transforms
    shift = own.transform.translation
    np.testing.assert_allclose([shift.x, shift.y], [1.5, 1.0], atol=1e-3)
    assert stamp_of(own) > bench.now()


def dump(bench, name):
    """What `ros2 param dump` writes."""
    node = f"/{name}/localizer"
    names = bench.call(ListParameters, f"{node}/list_parameters").result.names
    values = bench.call(GetParameters, f"{node}/get_parameters", names=names).values
    tree = {}
    for key, value in zip(names, map(parameter_value_to_python, values), strict=True):
        *parents, last = key.split(".")
        place = tree
        for parent in parents:
            place = place.setdefault(parent, {})
        place[last] = value.tolist() if hasattr(value, "tolist") else value
    return yaml.dump({node: {"ros__parameters": tree}})


def test_a_dump_of_the_parameters_loads_back(bench, tmp_path):
    given = {"self_calibration": "true", "fixes.a.topic": "amcl", "landmarks.b": [1, 2]}
    first, _ = bench.start("robot1", **given, **START)
    text = dump(bench, "robot1")
    assert "datum: null" in text
    assert ros_support.stops_cleanly(first)
    (tmp_path / "dump.yaml").write_text(text.replace("/robot1/", "/robot2/"))
    bench.start("robot2", "--params-file", str(tmp_path / "dump.yaml"))
    assert dump(bench, "robot2") == text.replace("/robot1/", "/robot2/")


SECTION = "/**:\n  ros__parameters:\n    "


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SECTION + "landmarks: {b: [1, 2.5]}", "p.yaml:3: landmarks.b mixes whole numbers"),
        (SECTION + "initial_pose: [0, 0.5, 0]", "write [0.0, 0.5, 0.0]"),
        (SECTION + "initial_std: &s [1, 1, 1]\n    fix_std: *s", "fix_std repeats this value"),
        (SECTION + "datum:\n    period: 0.1", "datum has no value"),
        ("/**:\n  ros_parameters:\n    period: 0.2", "period must be under"),
        ("format: 1\nrobots: {a: {}}", "this is a fleet file"),
    ],
)
def test_a_params_file_that_ros_refuses_is_explained(tmp_path, text, message):
    (tmp_path / "p.yaml").write_text(text)
    command = node_command("robot1", "--params-file", "p.yaml")
    with confined():
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2
    assert message in done.stderr


def test_a_new_listener_gets_the_present_pose_and_not_the_last_listeners(bench):
    kind, topic, first, second = PoseWithCovarianceStamped, "/robot1/estimate_pose", [], []
    estimates, start = bench.listen(Odometry, "/robot1/estimate"), bench.now()
    earlier = bench.node.create_subscription(kind, topic, first.append, LATCHED)
    bench.start("robot1", **START)
    driving = bench.stream(Odometry, "/robot1/odom", lambda t: odom(t, 2 * (t - start) / NANO))
    bench.until(lambda: first and estimates)
    bench.node.destroy_subscription(earlier)
    bench.until(lambda: estimates[-1].pose.pose.position.x > first[-1].pose.pose.position.x + 2)
    driving.cancel()
    reached = estimates[-1].pose.pose.position.x
    bench.node.create_subscription(kind, topic, second.append, LATCHED)
    bench.until(lambda: second)
    assert second[0].pose.pose.position.x >= reached
