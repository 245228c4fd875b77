"""Scenario files, fleet files, MRCLAM tables and parameters: clean, oddly saved and wrong."""

import pytest
from support import ROOT, SCENARIOS, write_mrclam

from coop_loc_oci import InputError
from coop_loc_oci.lab.recordings._mrclam import load_mrclam, read_table
from coop_loc_oci.lab.worlds._scenario import load_scenario, paper_grid
from coop_loc_oci.ros import is_true, robot_process
from coop_loc_oci.settings._fleet import load_fleet
from coop_loc_oci.settings._parameters import make_settings
from coop_loc_oci.settings._reference import reference

GRID = (SCENARIOS / "grid36.yaml").read_text()
FLEET = (ROOT / "config/fleet.yaml").read_text("utf-8")
SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "utf16": lambda text: text.encode("utf-16"),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n  \n")).encode(),
    "exponents": lambda text: (
        text.replace("0.04", "4e-2")
        .replace("0.001000", "1e-3")
        .replace("d: 0.1\n", "d: 1e-1\n")
        .encode()
    ),
}


def written(tmp_path, content, name="grid36.yaml"):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize("form", SAVED)
def test_oddly_saved_files_read_as_the_clean_ones(tmp_path, form):
    save = SAVED[form]
    odd, clean = (
        load_scenario(written(tmp_path, save(GRID))),
        load_scenario(SCENARIOS / "grid36.yaml"),
    )
    assert odd.topology.edges == clean.topology.edges
    assert vars(odd) | {"topology": None} == vars(clean) | {"topology": None}
    assert load_fleet(written(tmp_path, save(FLEET))) == load_fleet(ROOT / "config/fleet.yaml")
    table = write_mrclam(tmp_path / "set", 2) / "Landmark_Groundtruth.dat"
    assert (read_table(written(tmp_path, save(table.read_text())), 5) == read_table(table, 5)).all()


def test_the_built_in_grid_is_the_papers():
    for side in (6, 24):
        assert paper_grid(side).anchors == load_scenario(SCENARIOS / f"grid{side**2}.yaml").anchors


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("steps: 70", "step: 70", r":4: unknown key 'step'; did you mean 'steps'"),
        ("steps: 70", "steps: 7.5", ":4: steps must be a whole number"),
        ("steps: 70", "steps: 70\nsteps: 7", ":5: the key 'steps' is given twice"),
        ("steps: 70\n", "", "lacks the key 'steps'"),
        ("format: 1", "format: 2", "format 2 is not known"),
        ("0.04", ".nan", "model.noise_density must be a number"),
        ("0.04", "-1", ":6: model.noise_density must be from"),
        ("[1, 4,", "[1, 37,", "anchors must be from 1 to 36"),
        ("[1, 4,", "[1, 1,", "anchor 1 is given twice"),
        ("[1, 4,", "[1, [4,", "not valid YAML"),
        ("steps: 70", "steps:\xa070", "no-break space"),
        ("[1, 4,", "[" * 5000, "not valid YAML"),
        ("grid, rows: 6, columns: 6", "edges, robots: 36, edges: [[2, 2]]", "to itself"),
        ("rows: 6, columns: 6", "rows: 40000, columns: 40000", "limit of 40000 robots"),
        ("steps: 70", "steps: 1e12", "steps must be from 1 to 100000"),
        ("# The", "#" * 2**20, "larger than the limit"),
        (GRID, "", "empty"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_scenario_is_refused_with_the_place_and_the_cause(tmp_path, old, new, words):
    path = written(tmp_path, GRID.replace(old, new))
    with pytest.raises(InputError, match=words) as caught:
        load_scenario(path)
    assert str(caught.value).startswith(str(path))


@pytest.mark.parametrize("content", ["# é\n".encode("latin-1"), GRID.encode("utf-16-le")])
def test_an_unmarked_encoding_is_not_guessed(tmp_path, content):
    with pytest.raises(InputError, match="save it as UTF-8"):
        load_scenario(written(tmp_path, content))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("period:", "perod:", r":\d+: unknown parameter 'perod'; did you mean 'period'"),
        ("target: beacon", "target: bacon", "robot2: ranges.to_beacon.target 'bacon'"),
        ("robot3:", "../x:", "is not a ROS name"),
        ("initial_pose: [2.0, 0.0, 0.0]", "period: 0.2", "the same period"),
        ("initial_pose: [2.0, 0.0, 0.0]", "neighbors: [robot9]", "'robot9' is not in this fleet"),
        ("absolute_pose:", "pose:", "unknown key 'pose'"),
    ],
)
def test_a_bad_fleet_file_is_refused(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words):
        load_fleet(written(tmp_path, FLEET.replace(old, new)))


def test_a_fleet_file_gives_each_robot_its_settings_and_topics():
    fleet = load_fleet(ROOT / "config/fleet.yaml")
    one = fleet["robot1"]
    assert one.settings.neighbors == ("robot2", "robot3")
    assert (one.resolve("absolute_pose"), one.resolve("odom")) == (
        "/robot1/amcl_pose",
        "/robot1/odom",
    )
    for name, robot in fleet.items():
        assert make_settings(robot.settings.changed(), name) == robot.settings


def test_a_bad_mrclam_folder_is_refused(tmp_path):
    folder = write_mrclam(tmp_path / "set", 2)
    with pytest.raises(InputError, match="no robot 4"):
        load_mrclam(folder, [4])
    (folder / "Robot2_Odometry.dat").write_text("# t v w\n1 0,5 0\n")
    with pytest.raises(InputError, match=r"Robot2_Odometry.dat:2: expected 3 finite numbers"):
        load_mrclam(folder)
    (folder / "Robot2_Odometry.dat").write_text("1348000000 0 0\n")
    with pytest.raises(InputError, match="more than the limit"):
        load_mrclam(folder)
    (folder / "Robot1_Measurement.dat").unlink()
    with pytest.raises(InputError, match=r"Robot1_Measurement.dat: No such file"):
        load_mrclam(folder)


def test_integers_are_accepted_as_numbers():
    settings = make_settings(
        {"period": 1, "initial_pose": [0, 0, 0], "initial_std": [1, 1, 1]}, "a"
    )
    assert {type(one) for one in (settings.period, *settings.initial_pose)} == {float}


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"neighbours": ["b"]}, "'neighbours'; did you mean 'neighbors'"),
        ({"ranges.r.bais": 0.1}, "did you mean 'ranges.r.bias'"),
        ({"period": 0}, "period must be from"),
        ({"period": True}, "period must be a number"),
        ({"method": "mve"}, "method must be one of"),
        ({"initial_pose": [0, 0, 0]}, "needs initial_std"),
        ({"initial_pose": [0, 0], "initial_std": [1, 1]}, "model planar takes 3"),
        ({"initial_std": [0, 0, 0]}, "initial_std must be from"),
        ({"deadline": 0.05}, "must come after input_delay"),
    ],
)
def test_a_bad_parameter_is_named(given, words):
    with pytest.raises(InputError, match=words):
        make_settings(given, "a")


def test_the_parameter_page_is_current():
    assert (ROOT / "docs/parameters.md").read_text("utf-8") == reference(), "run make docs"


def test_a_fleet_files_tf_topics_win_over_the_launch_files_option(tmp_path):
    path = tmp_path / "fleet.yaml"
    path.write_text("format: 1\nrobots: {a: {topics: {tf: /shared}}, b: {}}")
    a, b = load_fleet(path).values()
    assert (a.resolve("/tf"), b.resolve("/tf_static")) == ("/shared", "/tf_static")
    rules = robot_process("a", path, use_sim_time=False, namespace_tf=True).remappings
    assert rules == {"/tf": "/shared", "/tf_static": "tf_static"}


def test_a_launch_flag_may_be_spelled_as_python_does():
    assert [is_true("x", text) for text in ("True", "true", "1", "False")] == [1, 1, 1, 0]
    with pytest.raises(InputError, match="x must be true or false"):
        is_true("x", "maybe")


@pytest.mark.parametrize("topic", ["''", "tf.", "a b", "a//b"])
def test_a_fleet_files_topic_must_be_a_ros_name(tmp_path, topic):
    (tmp_path / "fleet.yaml").write_text(f"format: 1\nrobots: {{a: {{topics: {{tf: {topic}}}}}}}")
    with pytest.raises(InputError, match=r"2: robots\.a\.topics\.tf must be the name of a ROS"):
        load_fleet(tmp_path / "fleet.yaml")
