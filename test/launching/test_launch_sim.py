"""sim.launch.py under launch_testing: the estimates are right, and every node exits cleanly."""

import sys
import unittest
from pathlib import Path

import pytest

pytest.importorskip("launch_testing", reason="launch_testing comes only with a ROS install")
sys.path.insert(0, str(Path(__file__).parents[1]))  # unlike pytest, launch_test does not

import launch_testing
from launch_support import described, estimates_and_truth


@pytest.mark.launch_test
def generate_test_description():
    return described("sim.launch.py", robots=4)


class TestRunning(unittest.TestCase):
    def test_every_robot_follows_the_truth(self):
        # Errors last for seconds. Over 10 s a consistent robot's mean error passes this limit in
        # one run of twenty, so the sample is 40 s.
        names = [f"robot{n}" for n in range(1, 5)]
        for errors, bounds in estimates_and_truth(names, count=800):
            assert errors.mean() < 1.5 * bounds.mean()
            assert (errors < 4.0 * bounds).all()
            assert errors.max() < 0.8
            assert bounds.mean() < 0.7  # it is 0.5 for the robot furthest from a fix


@launch_testing.post_shutdown_test()
class TestEnded(unittest.TestCase):
    def test_every_node_exits_cleanly(self, proc_info):
        assert [info.returncode for info in proc_info] == [0] * 5
