"""Nodes that get no CPU for some seconds report that, and blame no sensor."""

import os
import signal
import sys
import time
from pathlib import Path

import pytest
import ros_support
from support import ROOT, needs

pytestmark = [needs("rclpy"), pytest.mark.ros, pytest.mark.slow]

NAMES = ["robot1", "robot2"]
GIVEN = {
    "neighbors": NAMES,
    "use_imu": "true",
    "landmarks.b": [-4.0, 1.0],
    "ranges.b.topic": "uwb",
    "ranges.b.target": "b",
    "ranges.b.std": 0.05,
    "stamp_on_arrival": ["ranges.b"],
    "max_stamp_offset": 2.0,  # so that a short pause outlasts it
}
BLAME = (
    "suspect.",
    "stopped.",
    "odom_late",
    "odom_jump",
    "bad_stamp",
    "stray_stamp",
    "out_of_order",
)


def test_starved_nodes_report_overruns_and_blame_no_sensor(tmp_path):
    from diagnostic_msgs.msg import DiagnosticArray

    with ros_support.bench(tmp_path) as bench:
        reports = bench.listen(DiagnosticArray, "/diagnostics")

        def figures(name):
            own = [one.status[0] for one in reports if one.status[0].hardware_id == name]
            return {value.key: value.value for value in own[-1].values} if own else {}

        def count(key):
            return [int(figures(name).get(key, 0)) for name in NAMES]

        def run_on():
            goal = max(count("ticks")) + 20
            bench.until(lambda: min(count("ticks")) >= goal)

        path = os.pathsep.join([str(ROOT / "test"), os.environ.get("PYTHONPATH", "")])
        program = [sys.executable, Path(__file__).with_name("weaving_robots.py")]
        sensors, _ = bench.run("sensors", program, env=os.environ | {"PYTHONPATH": path})
        plain, _ = bench.start("robot1", **GIVEN)
        calibrating, _ = bench.start("robot2", self_calibration="true", **GIVEN)
        run_on()
        for starved in [plain, calibrating], [plain, calibrating, sensors]:
            before = count("tick_overruns")
            for process in starved:
                process.send_signal(signal.SIGUSR1 if process is sensors else signal.SIGSTOP)
            time.sleep(3)
            for process in starved:
                process.send_signal(signal.SIGCONT)
            run_on()
            assert all(a > b for a, b in zip(count("tick_overruns"), before, strict=True))
    assert min(count("backlog_dropped")) > 0
    assert max(count("rejected.uwb.gated")) < 5  # by chance; over 20 came in each pause
    for name in NAMES:
        assert not [key for key in figures(name) if any(word in key for word in BLAME)]
        assert (figures(name)["state"], figures(name)["ticks_lost"]) == ("tracking", "0")
