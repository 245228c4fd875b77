"""What `ros2 launch` does when the node of robot.launch.py dies."""

import os
import re
import signal

import pytest
import ros_support
from support import ROOT, needs, pose

pytestmark = [needs("ros2launch"), pytest.mark.ros]


@pytest.fixture
def bench(tmp_path):
    with ros_support.bench(tmp_path) as one:
        yield one


@pytest.fixture
def launch(bench):
    started = []

    def start(params, *more):
        words = ["ros2", "launch", "coop_loc_oci", "robot.launch.py", "name:=robot1"]
        process, log = bench.run("launch", [*words, f"params:={params}", *more])
        started.append(process)
        return process, log

    yield start
    for process in started:  # a killed launch would leave its node running
        process.send_signal(signal.SIGINT)
        process.wait(30)


def kill_node(bench, log):
    bench.until(lambda: "waiting for odom" in log())
    os.kill(int(re.search(r"started with pid \[(\d+)\]", log())[1]), signal.SIGKILL)


def test_a_killed_node_comes_back_without_its_initial_pose(bench, launch):
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from nav_msgs.msg import Odometry

    process, log = launch(ROOT / "config/robot.yaml", "respawn:=true")
    kill_node(bench, log)
    estimates = bench.listen(Odometry, "/robot1/estimate")
    bench.stand_still("robot1")
    bench.until(lambda: "waiting for an initial pose" in log())
    bench.stream(PoseWithCovarianceStamped, "/robot1/absolute_pose", lambda t: pose(t, 30.0))
    bench.until(lambda: estimates)
    assert estimates[0].pose.pose.position.x == pytest.approx(30)
    assert ros_support.stops_cleanly(process)


def test_without_respawn_a_killed_node_fails_the_launch(bench, launch):
    process, log = launch(ROOT / "config/robot.yaml")
    kill_node(bench, log)
    assert process.wait(30) == 1


def test_a_wrong_parameter_fails_the_launch_even_with_respawn(launch, tmp_path):
    (tmp_path / "wrong.yaml").write_text("/**:\n  ros__parameters:\n    perod: 0.2\n")
    process, log = launch(tmp_path / "wrong.yaml", "respawn:=true")
    assert (process.wait(60), log().count("unknown parameter")) == (1, 1)
