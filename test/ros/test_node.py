"""The localizer as a process, on real rclpy and DDS."""

import importlib.util
import itertools
import subprocess
import sys

import numpy as np
import pytest
import ros_support
from ros_support import START, node_command, stops_cleanly
from support import EPOCH, NANO, ROOT, distance, gnss, odom, pose, sighting

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import NavSatFix, Range
from std_msgs.msg import String, UInt8MultiArray
from std_srvs.srv import Empty
from visualization_msgs.msg import MarkerArray

from coop_loc_oci import decode
from coop_loc_oci.ros._loopback import confined
from coop_loc_oci.ros._messages import filled, time_message
from coop_loc_oci.ros._plan import robot_process
from coop_loc_oci.sensors._checks import stamp_of

pytestmark = pytest.mark.ros


@pytest.fixture
def bench(tmp_path):
    with ros_support.bench(tmp_path) as one:
        yield one


def at(estimates, x, y=0.0, within=0.05):
    here = estimates[-1].pose.pose.position if estimates else None
    return here is not None and np.hypot(here.x - x, here.y - y) < within


def status(diagnostics, name="robot1"):
    found = [one for message in diagnostics for one in message.status if one.hardware_id == name]
    return {"": found[-1].message, **{v.key: v.value for v in found[-1].values}} if found else {}


def test_two_robots_start_in_any_order_and_cooperate(bench):
    estimates, bounds = (
        bench.listen(Odometry, "/robot1/estimate"),
        bench.listen(UInt8MultiArray, "/robot1/bound"),
    )
    diagnostics, markers = (
        bench.listen(DiagnosticArray, "/diagnostics"),
        bench.listen(MarkerArray, "/robot1/markers"),
    )
    one, _ = bench.start("robot1", neighbors=["robot2", "robot3"], **START)
    bench.stand_still("robot1"), bench.stand_still("robot2")
    bench.stream(
        Odometry, "/robot1/relative_pose", lambda t: sighting(t, "/robot2/base_link", 2.0), 0.1
    )
    bench.until(lambda: len(bounds) > 5 and at(estimates, 0.0))
    assert decode(bounds[-1].data.tobytes()).name == "robot1"

    two, _ = bench.start(
        "robot2", neighbors=["robot1"], initial_pose=[3, 0, 0], initial_std=[0.01] * 3
    )
    bench.stream(PoseWithCovarianceStamped, "/robot2/absolute_pose", lambda t: pose(t, 3.0), 0.1)
    bench.until(lambda: at(estimates, 1.0) and status(diagnostics).get("neighbors_heard") == "1")
    assert estimates[-1].pose.covariance[0] < 0.1
    assert (estimates[-1].header.frame_id, estimates[-1].child_frame_id) == ("map", "base_link")
    assert all(a < b for a, b in itertools.pairwise(map(stamp_of, estimates)))
    assert status(diagnostics)["neighbor.robot3.loss"] == "1.000"
    assert int(status(diagnostics)["sent_bytes"]) >= sum(len(one.data) for one in bounds[:5])
    seen = bench.listen(Odometry, "/robot1/neighbor_poses")
    bench.until(lambda: at(seen, 2.0) and "never heard from robot3:" in status(diagnostics)[""])
    assert (seen[-1].header.frame_id, seen[-1].child_frame_id) == ("base_link", "robot2")
    assert seen[-1].pose.covariance[0] < 0.05 < 1e5 < seen[-1].pose.covariance[14]
    assert abs(float(status(diagnostics)["neighbor.robot2.clock_skew_s"])) < 0.1
    bench.until(
        lambda: any(m.ns == "robot1/links" and len(m.points) == 2 for m in markers[-1].markers)
    )

    bench.stream(UInt8MultiArray, "/robot3/bound", lambda _: UInt8MultiArray(data=b"junk" * 9))
    bench.until(lambda: "rejected.robot3/bound.malformed" in status(diagnostics))
    assert stops_cleanly(one)
    assert stops_cleanly(two)


def test_a_robot_waits_for_a_pose_takes_initialpose_and_resets(bench):
    estimates, diagnostics = (
        bench.listen(Odometry, "/robot1/estimate"),
        bench.listen(DiagnosticArray, "/diagnostics"),
    )
    _, log = bench.start("robot1", period=1)
    bench.stand_still("robot1")
    bench.until(lambda: "waiting for an initial pose" in log())
    assert not estimates
    # Best effort may lose a message that is sent as soon as the two ends have met.
    giving = bench.stream(
        PoseWithCovarianceStamped, "/robot1/initialpose", lambda _: pose(0, 4.0, 5.0), 2.5
    )
    bench.until(lambda: estimates)
    giving.cancel()
    bench.until(lambda: at(estimates, 4.0, 5.0) and status(diagnostics).get("") == "running")
    bench.call(Empty, "/robot1/reset")
    bench.until(lambda: "initial pose" in status(diagnostics)[""])

    service = "/robot1/localizer/describe_parameters"
    (period,) = bench.call(DescribeParameters, service, names=["period"]).descriptors
    assert (period.read_only, period.floating_point_range[0].from_value) == (True, 1e-3)
    assert "between ticks" in period.description
    change = Parameter("use_sim_time", value=True).to_parameter_msg()
    service = "/robot1/localizer/set_parameters"
    (result,) = bench.call(SetParameters, service, parameters=[change]).results
    assert (result.successful, "cannot change" in result.reason) == (False, True)
    assert log().count("tf2_msgs is not installed") == (
        importlib.util.find_spec("tf2_msgs") is None
    )


def test_gnss_and_ranges_reach_the_filter(bench):
    estimates = bench.listen(Odometry, "/robot1/estimate")
    ranges = {
        "landmarks.b": [5, 0],
        "ranges.r.topic": "uwb",
        "ranges.r.target": "b",
        "ranges.r.std": 0.05,
    }
    _, log = bench.start("robot1", datum=[0, 0, 0], **ranges, **START)
    bench.stand_still("robot1")
    ranging = bench.stream(Range, "/robot1/uwb", lambda t: distance(t, 4.0))
    bench.until(lambda: at(estimates, 1.0))
    ranging.cancel()
    bench.stream(NavSatFix, "/robot1/fix", lambda t: gnss(t, 1e-5, 1e-5))
    bench.stream(
        PoseWithCovarianceStamped, "/robot1/absolute_pose", lambda t: pose(t - 86400 * NANO)
    )
    bench.until(
        lambda: at(estimates, 1.113, 1.106) and "absolute_pose: dropped, bad_stamp" in log()
    )
    assert "-86400" in log()


def test_simulated_time_may_come_late_pause_and_jump_back(bench):
    estimates = bench.listen(Odometry, "/robot1/estimate")
    process, log = bench.start("robot1", use_sim_time="true", **START)
    bench.until(lambda: "waiting for /clock" in log())
    clock, steps = bench.node.create_publisher(Clock, "/clock", 1), [0]

    def drive(_):
        steps[0] += 1
        clock.publish(Clock(clock=time_message(EPOCH + steps[0] * NANO // 20)))
        return odom(EPOCH + steps[0] * NANO // 20, steps[0] / 20)

    timer = bench.stream(Odometry, "/robot1/odom", drive, 0.02)
    bench.until(lambda: estimates and estimates[-1].pose.pose.position.x > 3.0)
    timer.cancel()
    diagnostics = bench.listen(DiagnosticArray, "/diagnostics")
    bench.until(lambda: len(diagnostics) > 1)
    assert status(diagnostics[:1])["ticks"] == status(diagnostics)["ticks"]
    bench.until(lambda: "is the clock paused" in status(diagnostics)[""])
    steps[0] = 0
    timer.reset()
    bench.until(lambda: at(estimates, 0.5, within=0.5))
    assert "jumped back" in log()
    assert stops_cleanly(process)


def test_a_latched_pose_and_a_fix_of_another_type_are_taken_and_a_wrong_type_is_named(bench):
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    publisher = bench.node.create_publisher(Odometry, "/robot1/absolute_pose", latched)
    publisher.publish(filled(Odometry(), pose(bench.now() - 600 * NANO, 4.0, 5.0)))
    estimates = bench.listen(Odometry, "/robot1/estimate")
    _, log = bench.start("robot1")
    bench.stand_still("robot1")
    bench.stream(Range, "/robot1/fix", lambda t: distance(t, 4.0))
    bench.until(lambda: at(estimates, 4.0, 5.0))
    bench.stream(Odometry, "/robot1/absolute_pose", lambda t: pose(t, 4.3, 5.0))
    bench.until(lambda: at(estimates, 4.3, 5.0) and "sends sensor_msgs/msg/Range, not" in log())


def test_the_state_is_latched_and_shows_in_diagnostics_and_on_the_markers(bench):
    diagnostics = bench.listen(DiagnosticArray, "/diagnostics")
    markers = bench.listen(MarkerArray, "/robot1/markers")
    bench.start("robot1", recover_after=0, **START)
    bench.stand_still("robot1")
    bench.until(lambda: status(diagnostics).get("state") == "tracking")
    states, latched = [], QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    bench.node.create_subscription(String, "/robot1/state", states.append, latched)
    bench.until(lambda: states)
    bench.stream(PoseWithCovarianceStamped, "/robot1/absolute_pose", lambda t: pose(t, 20.0))
    bench.until(lambda: status(diagnostics)["state"] == states[-1].data == "lost")
    assert [one.data for one in states] == ["tracking", "in_doubt", "lost"]
    assert diagnostics[-1].status[0].level == b"\x02"
    assert "absolute_pose" in status(diagnostics)[""]
    bench.until(lambda: "robot1 (lost)" in [one.text for one in markers[-1].markers])


def test_tf_holds_map_to_odom(bench):
    messages = pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs comes only with a ROS install")
    transforms = bench.listen(messages.TFMessage, "/tf")
    bench.start(
        "robot1", odom_frame="robot1/odom", **START | {"initial_pose": [1.0, 2.0, np.pi / 2]}
    )
    bench.stand_still("robot1", x=5.0)
    bench.until(lambda: transforms)
    (one,) = transforms[-1].transforms
    assert (one.header.frame_id, one.child_frame_id) == ("map", "robot1/odom")
    shift, turn = one.transform.translation, one.transform.rotation
    np.testing.assert_allclose([shift.x, shift.y, turn.z, turn.w], [1, -3, 0.5**0.5, 0.5**0.5])


@pytest.mark.parametrize("source", ["fleet.yaml", "robot.yaml"])
def test_the_shipped_configs_start_a_robot_as_its_launch_file_would(bench, tmp_path, source):
    path = ROOT / "config" / source
    process = robot_process("robot1", path if source == "fleet.yaml" else None, use_sim_time=False)
    extra = ["--params-file", str(path)] * (source == "robot.yaml")
    estimates = bench.listen(Odometry, "/robot1/estimate")
    bench.start("robot1", *process.arguments(tmp_path), *extra)
    bench.stand_still("robot1")
    topic = "/robot1/amcl_pose" if source == "fleet.yaml" else "/robot1/absolute_pose"
    bench.stream(PoseWithCovarianceStamped, topic, lambda t: pose(t, 0.3))
    bench.until(lambda: at(estimates, 0.3))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["-p", "perod:=0.2"], "unknown parameter 'perod'; did you mean 'period'"),
        (["--params-file", "other.yaml"], "no section matches the node /robot1/localizer"),
        (["--params-file", "missing.yaml"], "missing.yaml"),
    ],
)
def test_a_wrong_parameter_or_file_stops_the_node_by_name(tmp_path, words, cause):
    (tmp_path / "other.yaml").write_text("localizer:\n  ros__parameters:\n    period: 0.2\n")
    with confined():
        done = subprocess.run(
            node_command("robot1", *words), cwd=tmp_path, capture_output=True, text=True, timeout=60
        )
    assert done.returncode == 2
    assert cause in done.stderr
    assert "Traceback" not in done.stderr


def test_a_restarted_node_survives_failures_and_waits_for_a_fix(bench):
    """Every other update fails, and so does drawing the markers."""
    program = (
        "import itertools, sys, coop_loc_oci.ros._outputs as outputs\n"
        "from coop_loc_oci import RobotFilter as Filter, cli\n"
        "real, count, outputs.markers = Filter.update, itertools.count(), None\n"
        "Filter.update = lambda *given: real(*given) if next(count) % 2 else 1 / 0\n"
        "sys.exit(cli.localizer())"
    )
    words = ["--restarted", *node_command("robot1", **START)[4:]]
    process, log = bench.run("robot1", [sys.executable, "-c", program, *words])
    estimates = bench.listen(Odometry, "/robot1/estimate")
    diagnostics = bench.listen(DiagnosticArray, "/diagnostics")
    bench.listen(MarkerArray, "/robot1/markers")
    bench.stand_still("robot1")
    bench.until(lambda: "waiting for an initial pose" in log())
    bench.stream(PoseWithCovarianceStamped, "/robot1/absolute_pose", lambda t: pose(t, 30.0))
    bench.until(lambda: {"tick_failures", "internal_errors"} <= status(diagnostics).keys())
    assert at(estimates[:1], 30.0)
    assert "ZeroDivisionError" in status(diagnostics)[""]
    assert stops_cleanly(process)
