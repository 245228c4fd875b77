"""What was written against a release keeps working. The records beside this are never renewed."""

import json
import re
import shutil
from pathlib import Path

import interface
import pytest
import ros_support
import yaml
from support import Robot, tf, transform, write_mrclam

from coop_loc_oci import decode, encode
from coop_loc_oci.calibration import Store
from coop_loc_oci.lab.worlds import load_scenario
from coop_loc_oci.settings import load_fleet, make_settings

HERE = Path(__file__).parent
EXAMPLES = [
    example
    for path in sorted(HERE.glob("*/examples.txt"))
    for example in path.read_text("utf-8").split("# ---\n")
]
NEW_DEFAULTS = {
    "max_lateness": "1.0",  # fixes that come a second late are used
    "criterion": '"auto"',  # under the trace, a fleet with no fixes stops cooperating
}


@pytest.fixture(params=["0.1.0", "0.2.0", "0.3.0"])
def release(request):
    return HERE / request.param


@pytest.fixture
def record(release):
    return json.loads((release / "interface.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    pytest.importorskip("matplotlib")
    folder = tmp_path_factory.mktemp("outputs")
    return interface.outputs(folder, write_mrclam(folder / "set", 3))


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_the_documented_python_examples_run(example):
    exec(example, {})


def test_every_python_name_takes_the_arguments_that_it_took(record):
    now = interface.python()
    for name, arguments in record["python"].items():
        kept, added = now[name][: len(arguments)], now[name][len(arguments) :]
        assert all(new in (old, f"{old}=") for old, new in zip(arguments, kept, strict=True)), name
        assert all(argument.endswith("=") for argument in added), name


def test_every_parameter_has_its_type_and_default_and_allows_what_it_allowed(record):
    now = interface.parameters()
    for name, (kind, default, allowed) in record["parameters"].items():
        assert now[name][:2] == [kind, NEW_DEFAULTS.get(name, default)], name
        if limits := re.fullmatch(r"from (\S+) to (\S+)", allowed):
            low, high = map(float, now[name][2].split()[1::2])
            assert low <= float(limits[1]) <= float(limits[2]) <= high, name
        else:
            assert set(re.split(",? ", allowed)) <= set(re.split(",? ", now[name][2])), name


def test_every_command_has_its_flags(record):
    now = interface.flags(record["flags"])
    for command, flags in record["flags"].items():
        assert set(flags) <= set(now[command]), command


def test_results_have_their_files_json_keys_and_csv_columns(record, outputs):
    for name, fields in record["outputs"].items():
        if name.endswith(".csv"):
            assert outputs[name][: len(fields)] == fields, name
        assert set(fields) <= set(outputs[name]), name


def test_the_fleet_and_params_files_mean_what_they_meant(release, record):
    for name, robots in record["fleets"].items():
        fleet = load_fleet(release / "config" / name)
        assert {robot: one.settings.changed() for robot, one in fleet.items()} == robots
    (section,) = yaml.safe_load((release / "config/robot.yaml").read_text("utf-8")).values()
    assert make_settings(section["ros__parameters"], "robot1").neighbors == ("robot2", "robot3")


@pytest.mark.parametrize(("name", "scale"), [("surveyed.yaml", 1.0), ("calibrated.yaml", 1.025)])
def test_a_robot_finds_itself_by_a_surveyed_tag_and_is_no_surer_than_the_survey(name, scale):
    fleet = load_fleet(HERE / "0.3.0/config" / name)
    given = fleet["robot1"].settings.changed() | {"initial_pose": [], "initial_std": []}
    robot = Robot(**{key: value for key, value in given.items() if key != "name"})
    # The robot is at the origin, so it sees the tag where the file has it, by the file's scale.
    place, angles = (-2.5825 * scale, -0.0073, 0.1993), (1.5765, -0.0526, 1.5705 + 0.0083)
    for _ in range(20):
        robot.tick(("tf", tf(transform(robot.now, "base_link", "tag36h11:10", *place, *angles))))
    assert robot.estimate.state == pytest.approx([0, 0, 0], abs=0.01)
    assert min(robot.estimate.bound.diagonal() ** 0.5 / [0.0133, 0.0128, 0.0218]) > 1


def test_the_scenario_files_open(release, record):
    paths = (release / "config/scenarios").glob("*.yaml")
    scenarios = {path.name: load_scenario(path) for path in paths}
    assert {n: [len(s.names), s.steps, s.loss] for n, s in scenarios.items()} == record["scenarios"]


@pytest.mark.parametrize("release", ["0.2.0", "0.3.0"])
def test_a_robot_starts_from_its_calibration_file(release, tmp_path):
    path = Path(shutil.copy(HERE / release / "calibration.yaml", tmp_path))
    told = {
        "landmarks.beacon": [2, 4, 0],
        "ranges.b.topic": "b",
        "ranges.b.target": "beacon",
        "ranges.b.bias": 0.1,
        "calibration.odom_turn_scale": [1.02, 0.03],
    }
    robot = Robot(self_calibration=True, calibration_file=str(path), **told)
    localizer = robot.localizer
    Store(localizer.settings, localizer.calibration, localizer.health.report)
    robot.tick()
    assert not robot.counts
    for name, (value, std) in yaml.safe_load(path.read_text())["calibration"].items():
        shown = localizer.figures()
        assert float(shown[f"calibration.{name}"]) == pytest.approx(value, abs=1e-4), name
        assert 0.99 * std <= float(shown[f"calibration.{name}.std"]) <= 2.1 * std, name


def test_the_stored_message_opens_and_is_sent_on_byte_for_byte():
    stored = bytes.fromhex((HERE.parent / "core" / "bound_v1.hex").read_text())
    assert encode(decode(stored)) == stored


@pytest.mark.ros
def test_a_node_has_its_topics_and_services(release, record, tmp_path):
    pytest.importorskip("rclpy")
    with ros_support.bench(tmp_path) as bench:
        optional = {"discover": True, "use_imu": True, "datum": [1.0, 2.0, 3.0]}
        given = optional if release.name != "0.1.0" else {}
        bench.start("robot1", "--params-file", str(release / "config/robot.yaml"), **given)
        bench.until(lambda: set(record["graph"]) <= set(interface.graph(bench.node)))
