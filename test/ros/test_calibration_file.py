"""A real node shows what it learns, saves it when it stops, and starts from it."""

import pytest
import ros_support
from ros_support import START, stops_cleanly

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray

pytestmark = pytest.mark.ros


def shown(reports, key):
    values = [one for report in reports for status in report.status for one in status.values]
    return [float(one.value) for one in values if one.key == key]


def test_a_node_saves_its_calibration_and_the_next_one_starts_from_it(tmp_path):
    path = tmp_path / "learned.yaml"
    path.write_text("format: 1\ncalibration: [")
    given = START | {"self_calibration": True, "calibration_file": str(path)}
    with ros_support.bench(tmp_path) as bench:
        reports = bench.listen(DiagnosticArray, "/diagnostics")
        bench.stand_still("robot1")
        process, log = bench.start("robot1", **given)
        bench.until(lambda: 1.0 in shown(reports, "calibration.odom_scale"))
        assert stops_cleanly(process)
        assert "starting from the defaults" in log()
        assert '"odom_scale": [1, 0.07]' in path.read_text()
        path.write_text(path.read_text().replace("[1, 0.07]", "[1.1, 0.001]"))
        bench.start("robot1", **given)
        bench.until(lambda: max(shown(reports, "calibration.odom_scale")) > 1.09)
