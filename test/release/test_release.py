"""What was written against release 0.1.0 keeps working. Its record in 0.1.0/ is never renewed."""

import json
import re
from pathlib import Path

import interface
import pytest
import ros_support
import yaml
from support import write_mrclam

from coop_loc_oci import decode, encode
from coop_loc_oci.lab.worlds import load_scenario
from coop_loc_oci.settings import load_fleet, make_settings

RELEASE = Path(__file__).with_name("0.1.0")
RECORD = json.loads((RELEASE / "interface.json").read_text("utf-8"))
NEW_DEFAULTS = {"max_lateness": "1.0"}  # fixes that come a second late are used


@pytest.mark.parametrize(
    "example", (RELEASE / "examples.txt").read_text().split("# ---\n"), ids=range(4)
)
def test_the_documented_python_examples_run(example):
    exec(example, {})


def test_every_python_name_takes_the_arguments_that_it_took():
    now = interface.python()
    for name, arguments in RECORD["python"].items():
        kept, added = now[name][: len(arguments)], now[name][len(arguments) :]
        assert all(new in (old, f"{old}=") for old, new in zip(arguments, kept, strict=True)), name
        assert all(argument.endswith("=") for argument in added), name


def test_every_parameter_has_its_type_and_default_and_allows_what_it_allowed():
    now = interface.parameters()
    for name, (kind, default, allowed) in RECORD["parameters"].items():
        assert now[name][:2] == [kind, NEW_DEFAULTS.get(name, default)], name
        if limits := re.fullmatch(r"from (\S+) to (\S+)", allowed):
            low, high = map(float, now[name][2].split()[1::2])
            assert low <= float(limits[1]) <= float(limits[2]) <= high, name
        else:
            assert set(re.split(",? ", allowed)) <= set(re.split(",? ", now[name][2])), name


def test_every_command_has_its_flags():
    now = interface.flags()
    for command, flags in RECORD["flags"].items():
        assert set(flags) <= set(now[command]), command


def test_results_have_their_files_json_keys_and_csv_columns(tmp_path):
    pytest.importorskip("matplotlib")
    now = interface.outputs(tmp_path, write_mrclam(tmp_path / "set", 3))
    for name, fields in RECORD["outputs"].items():
        if name.endswith(".csv"):
            assert now[name][: len(fields)] == fields, name
        assert set(fields) <= set(now[name]), name


def test_the_fleet_and_params_files_mean_what_they_meant():
    for name, robots in RECORD["fleets"].items():
        fleet = load_fleet(interface.CONFIG / name)
        assert {robot: one.settings.changed() for robot, one in fleet.items()} == robots
    (section,) = yaml.safe_load((interface.CONFIG / "robot.yaml").read_text("utf-8")).values()
    assert make_settings(section["ros__parameters"], "robot1").neighbors == ("robot2", "robot3")


def test_the_scenario_files_open():
    paths = (interface.CONFIG / "scenarios").glob("*.yaml")
    scenarios = {path.name: load_scenario(path) for path in paths}
    assert {n: [len(s.names), s.steps, s.loss] for n, s in scenarios.items()} == RECORD["scenarios"]


def test_the_stored_message_opens_and_is_sent_on_byte_for_byte():
    stored = bytes.fromhex((RELEASE.parents[1] / "core" / "bound_v1.hex").read_text())
    assert encode(decode(stored)) == stored


@pytest.mark.ros
def test_a_node_has_its_topics_and_services(tmp_path):
    pytest.importorskip("rclpy")
    with ros_support.bench(tmp_path) as bench:
        bench.start("robot1", "--params-file", str(interface.CONFIG / "robot.yaml"))
        bench.until(lambda: set(RECORD["graph"]) <= set(interface.graph(bench.node)))
