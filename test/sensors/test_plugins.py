"""Kinds of sensor from other packages, and the examples of the pages on sensors."""

import os
import re
import textwrap

import pytest
from support import EPOCH, NANO, ROOT, Fields, Robot, needs, odom, pose

from coop_loc_oci import InputError
from coop_loc_oci.lab.recordings import Recorded, load_bag, play, write_bag
from coop_loc_oci.sensors import ODOMETRY
from coop_loc_oci.settings import load_fleet, make_settings

PAGE = (ROOT / "docs/sensors.md").read_text("utf-8")
START = {"model": "spatial", "initial_pose": [0, 0, 0, 0], "initial_std": [1, 1, 3, 1]}
OTHERS = """
class Broken(DepthGauge):
    def read(self, message, context):
        return 1 / 0

class Misspelled(DepthGauge):
    terms = ("bais",)
"""
KINDS = {"depth": "DepthGauge", "broken": "Broken", "typo": "Misspelled", "absent": "Absent"}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.S)


def row(**cells):
    cells = {"kind": "depth", "topic": "pressure", "std": [0.05]} | cells
    return START | {f"sensors.hull.{key}": value for key, value in cells.items()}


def pressure(stamp, depth=2.0, density=1000.0):
    header = pose(stamp, frame="base_link").header
    return Fields(header=header, fluid_pressure=101325.0 + 9.81 * density * depth)


@pytest.fixture(autouse=True)
def installed(tmp_path, monkeypatch):
    """The page's example, as pip or colcon would install it."""
    (tmp_path / "gauge.py").write_text(blocks(PAGE, "python")[0] + OTHERS)
    (info := tmp_path / "gauge-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: gauge\nVersion: 1.0\n")
    entries = "".join(f"{name} = gauge:{kind}\n" for name, kind in KINDS.items())
    (info / "entry_points.txt").write_text(f"[coop_loc_oci.sensors]\n{entries}")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)


def fleet_file(folder, text, robots="{robot1: {}, robot2: {}}"):
    if not text.startswith("robots:"):
        text = f"robots: {robots}\ndefaults:\n{textwrap.indent(text, '  ')}"
    (folder / "fleet.yaml").write_text(f"format: 1\n{text}")
    return folder / "fleet.yaml"


@pytest.mark.parametrize(
    "text", blocks(PAGE + (ROOT / "docs/drivers.md").read_text("utf-8"), "yaml")
)
def test_each_example_is_a_valid_part_of_a_fleet_file(tmp_path, text):
    robots = "{robot1: {parameters: {sightings.leader.target: robot2}}, robot2: {}}"
    fleet = load_fleet(fleet_file(tmp_path, text, *[robots] * ("leader" in text)))
    assert len(fleet) == 2


@needs("rosbags")
def test_the_example_gives_a_depth_in_a_replay(tmp_path):
    entries = []
    for t in range(EPOCH, EPOCH + NANO, NANO // 10):
        deep = pressure(t, density=1025.0)
        entries += [
            Recorded(t, "/r/odom", ODOMETRY, odom(t)),
            Recorded(t, "/r/pressure", "sensor_msgs/msg/FluidPressure", deep),
        ]
    write_bag(tmp_path / "bag", entries)
    text = blocks(PAGE, "yaml")[-1] + "initial_pose: [0, 0, 0, 0]\ninitial_std: [1, 1, 3, 1]"
    run = play(load_bag(tmp_path / "bag", fleet_file(tmp_path, text, "{r: {}}")))
    assert run.paths["r"].poses[-1][2] == pytest.approx(-2.0, abs=0.01)
    assert run.localizers["r"].sensors.readings[0].origin.terms == ("white", "bias")


@pytest.mark.ros
def test_the_example_gives_a_depth_in_a_node(tmp_path):
    pytest.importorskip("rclpy")
    import ros_support
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import FluidPressure

    with ros_support.bench(tmp_path) as bench:
        bench.start("sub", **row(**{"options.density": 500}))
        estimates = bench.listen(Odometry, "/sub/estimate")
        bench.stand_still("sub")
        bench.stream(FluidPressure, "/sub/pressure", pressure)
        bench.until(lambda: estimates and abs(estimates[-1].pose.pose.position.z + 4.0) < 0.02)


def test_a_plug_in_that_fails_costs_only_its_readings():
    robot = Robot(**row(kind="broken"))
    assert robot.tick(("sensors.hull", pressure(EPOCH))) is not None
    assert robot.counts == {"rejected.pressure.plugin_error": 1}
    assert "ZeroDivisionError" in robot.log[0]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"kind": "dept"}, "did you mean 'depth'"),
        ({"kind": "absent"}, "cannot be loaded"),
        ({"kind": "typo"}, "did you mean 'bias'"),
        ({"options.densty": 1}, "did you mean 'density'"),
        ({"options.density": [1, 2]}, "one number"),
        ({"target": "nobody"}, "neither neighbors nor landmarks"),
    ],
)
def test_a_wrong_row_or_plug_in_is_refused_by_name(cells, cause):
    with pytest.raises(InputError, match=f"sensors.hull.*{cause}"):
        make_settings(row(**cells), "r1")
