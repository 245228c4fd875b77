"""Describes what the installed version offers its users, through its public interfaces alone."""

import contextlib
import importlib
import inspect
import io
import json
import re
from pathlib import Path

from coop_loc_oci import sensors
from coop_loc_oci.cli import main

SCENARIO = Path(__file__).with_name("0.1.0") / "config" / "scenarios" / "chain3.yaml"
# What docs/sensors.md offers a plug-in. The rest of `coop_loc_oci.sensors` is internal.
PLUG_IN = {
    "Sensor": ("types", "terms", "defaults", "read", "stamp"),
    "Context": ("mount", "placed"),
}


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.suppress(SystemExit):
        assert main(list(map(str, words))) == 0
    return output.getvalue()


def parameters():
    """The type, default and allowed values of each."""
    rows = (line.split(" | ") for line in printed("parameters").splitlines() if line[:3] == "| `")
    return {row[0].strip("|` "): [cell.strip("` ") for cell in row[1:4]] for row in rows}


def flags(commands):
    usages = {name: printed(name, "--help").partition("\n\n")[0] for name in commands}
    return {name: sorted(set(re.findall(r"--[a-z-]+", text))) for name, text in usages.items()}


def python():
    """For each public function, class and method, its arguments. Those with a default end in =."""
    found = {}
    for module in map(
        importlib.import_module, ("coop_loc_oci", "coop_loc_oci.models", "coop_loc_oci.ros")
    ):
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{module.__name__}.{name}"] = _arguments(value)
            for base in value.__mro__ if inspect.isclass(value) else ():
                own = vars(base) if base.__module__.startswith("coop_loc_oci") else ()
                for member in (one for one in own if not one.startswith("_")):
                    found[f"{module.__name__}.{name}.{member}"] = _arguments(getattr(value, member))
    for name, members in PLUG_IN.items():
        for member in members:
            value = getattr(getattr(sensors, name), member)
            found[f"{sensors.__name__}.{name}.{member}"] = _arguments(value)
    return found


def _arguments(value):
    try:
        given = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return []
    named = (one for one in given if not one.name.startswith("_") and one.kind.name[:3] != "VAR")
    return [one.name + "=" * (one.default is not one.empty) for one in named]


def outputs(folder, mrclam):
    """The files that `--out` writes, with their JSON keys or their CSV columns."""
    methods = "--method", "dmve-plus"
    printed(
        "simulate",
        SCENARIO,
        "--runs",
        2,
        "--audit",
        *methods,
        "--out",
        folder / "simulate",
    )
    printed("replay", mrclam, *methods, "--out", folder / "replay")
    found = {}
    for path in sorted(folder.glob("*/*.*")):
        name = path.relative_to(folder).as_posix()
        found[name] = []
        if path.suffix == ".json":
            found[name] = sorted(keys(json.loads(path.read_text())))
        elif path.suffix == ".csv":
            found[name] = path.read_text().splitlines()[0].split(",")
    return found


def keys(summary, prefix=""):
    for key, value in summary.items():
        if isinstance(value, dict):
            yield from keys(value, f"{prefix}{key}/")
        else:
            yield f"{prefix}{key}: {type(value).__name__}"


def graph(node):
    """What the node /robot1/localizer publishes, subscribes to and serves."""
    if ("localizer", "/robot1") not in node.get_node_names_and_namespaces():
        return []
    return sorted(
        f"{role} {name} {kinds[0]}"
        for role in ("publisher", "subscriber", "service")
        for name, kinds in getattr(node, f"get_{role}_names_and_types_by_node")(
            "localizer", "/robot1"
        )
        if not kinds[0].startswith(("rcl_interfaces", "type_description"))
    )
