"""grid.launch.py under launch_testing: nodes give the offline filter's estimates."""

import json
import sys
import unittest
from pathlib import Path

import pytest

pytest.importorskip("launch_testing", reason="launch_testing comes only with a ROS install")
sys.path.insert(0, str(Path(__file__).parents[1]))  # unlike pytest, launch_test does not

import launch_testing
from launch_support import described, shared


@pytest.mark.launch_test
def generate_test_description():
    return described("grid.launch.py", scenario=shared("config/scenarios/chain3.yaml"))


class TestRunning(unittest.TestCase):
    def test_the_run_ends(self, proc_output):
        proc_output.assertWaitFor("result: ", timeout=120)


@launch_testing.post_shutdown_test()
class TestEnded(unittest.TestCase):
    def test_the_estimates_are_the_offline_ones(self, proc_output):
        text = "".join(event.text.decode() for event in proc_output)
        result = json.JSONDecoder().raw_decode(text.partition("result: ")[2])[0]
        assert result["max_difference_from_offline"] < 1e-6

    def test_every_node_exits_cleanly(self, proc_info):
        assert [info.returncode for info in proc_info] == [0] * 4
