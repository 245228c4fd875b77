"""robot.launch.py under launch_testing: a robot of the example fleet file takes a fix."""

import sys
import unittest
from pathlib import Path

import pytest

pytest.importorskip("launch_testing", reason="launch_testing comes only with a ROS install")
sys.path.insert(0, str(Path(__file__).parents[1]))  # unlike pytest, launch_test does not

import launch_testing
from geometry_msgs.msg import PoseWithCovarianceStamped
from launch_support import described, probe, shared
from nav_msgs.msg import Odometry
from support import pose


@pytest.mark.launch_test
def generate_test_description():
    return described(
        "robot.launch.py",
        name="robot1",
        use_sim_time=False,
        namespace_tf=True,
        fleet=shared("config/fleet.yaml"),
    )


class TestRunning(unittest.TestCase):
    def test_a_remapped_fix_moves_the_estimate(self):
        with probe() as bench:
            estimates = bench.listen(Odometry, "/robot1/estimate")
            bench.stand_still("robot1")
            bench.stream(PoseWithCovarianceStamped, "/robot1/amcl_pose", lambda t: pose(t, 0.3))
            bench.until(lambda: estimates and abs(estimates[-1].pose.pose.position.x - 0.3) < 0.02)


@launch_testing.post_shutdown_test()
class TestEnded(unittest.TestCase):
    def test_the_node_exits_cleanly(self, proc_info):
        assert [info.returncode for info in proc_info] == [0]
