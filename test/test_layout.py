"""The package's structure."""

import ast
import importlib.util
import re
import subprocess
import sys

import pytest
from support import ROOT

import coop_loc_oci

NAME = "coop_loc_oci"
ROBOT = [
    "fusion",
    "models",
    "filter",
    "parameters",
    "sensors",
    "settings",
    "calibration",
    "recovery",
    "transport",
    "robot",
    "ros",
]
LAB = [
    "baselines",
    "worlds",
    "recordings",
    "faults",
    "drafting",
    "tuning",
    "survey",
    "study",
    "reports",
    "fleets",
    "bench",
]
LAYERS = ["", *ROBOT, "lab", *(f"lab.{name}" for name in LAB), "cli"]
WITH_ROS = {"ros", "lab.fleets", "lab.bench"}
ROS = re.compile(r"rclpy|launch.*|\w+_msgs|\w+_srvs|\w+_interfaces")
SOURCES = [*(ROOT / NAME).rglob("*.py"), *(ROOT / "launch").glob("*.py")]


def imports(path):
    """The full name of everything that a file imports."""
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def layer_of(name):
    return max(
        (one for one in LAYERS if f"{name}.".startswith(f"{NAME}.{one}.") or not one), key=len
    )


def test_every_package_is_a_layer():
    found = {
        ".".join(p.parent.relative_to(ROOT / NAME).parts) for p in ROOT.glob(f"{NAME}/**/*.py")
    }
    assert found == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_imports_point_only_up_the_list_of_layers(layer):
    for path in ROOT.joinpath(NAME, *layer.split(".")).glob("*.py"):
        for name in imports(path):
            assert LAYERS.index(layer_of(name)) <= LAYERS.index(layer), (path, name)
            assert layer in WITH_ROS or not ROS.fullmatch(name.partition(".")[0]), (path, name)


def test_no_package_reaches_into_anothers_private_modules():
    for path in SOURCES:
        inside = ".".join(path.relative_to(ROOT).parts[:-1]) + "."
        for name in imports(path):
            owner, private, _ = name.partition("._")
            if private and name.startswith(NAME):
                assert inside.startswith(f"{owner}."), (path, name)


@pytest.mark.parametrize("layer", ["ros", "lab.fleets", "lab.bench"])
def test_a_lazy_door_opens_on_every_name_that_it_declares(layer):
    tree = ast.parse(ROOT.joinpath(NAME, *layer.split("."), "__init__.py").read_text("utf-8"))
    (branch,) = (node for node in tree.body if isinstance(node, ast.If))
    typed = {node.module: sorted(alias.name for alias in node.names) for node in branch.body}
    homes = ast.literal_eval(branch.orelse[0].value.args[1])
    assert {module: sorted(names) for module, names in homes.items()} == typed


def modules_after(code):
    code += "\nimport sys; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    return set(done.stdout.split())


@pytest.mark.ros
def test_a_running_node_has_loaded_nothing_of_the_lab():
    pytest.importorskip("rclpy")
    loaded = modules_after(
        "import signal\n"
        "from coop_loc_oci.cli import localizer\n"
        "from coop_loc_oci.ros import confined\n"
        "import rclpy\n"
        "signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGINT))\n"
        "signal.alarm(3)\n"
        "with confined(): assert localizer([]) == 0"
    )
    assert f"{NAME}.robot._localizer" in loaded
    assert not [name for name in loaded if name.startswith(f"{NAME}.lab")]


def test_the_programs_can_limit_threads_before_numpy_loads():
    assert "numpy" not in modules_after("import coop_loc_oci.cli")


def test_extras_load_only_where_they_are_used():
    loaded = modules_after("import coop_loc_oci.cli._commands")
    assert not loaded & {"cvxpy", "matplotlib", "rich", "rosbags", "zenoh", "rclpy"}


def test_the_version_is_that_of_package_xml_and_of_no_earlier_release():
    assert f"<version>{coop_loc_oci.__version__}<" in (ROOT / "package.xml").read_text()
    assert not (ROOT / "test" / "release" / coop_loc_oci.__version__).exists()
