"""A process of the package, as the launch files and `coop-loc` start it."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import InputError
from ..parameters import check_name, unknown
from ..settings import load_fleet

LOCALIZER = "localizer"
NAMESPACED_TF = {"/tf": "tf", "/tf_static": "tf_static"}  # as Nav2 remaps them


class Process(NamedTuple):
    """One executable of the package, with the parameters of each of its nodes by namespace."""

    executable: str
    nodes: Mapping[str, Mapping[str, Any]]
    remappings: Mapping[str, str] = {}
    hosted: bool = False  # its robots are named by --robots, and offer no parameter services
    restarted: bool = False  # it replaces one that died

    def arguments(self, folder: Path) -> list[str]:
        """The command line after the executable. It writes a params file into ``folder``."""
        first = next(iter(self.nodes))
        path = folder / f"{self.executable}-{first.replace('/', '-')}.yaml"
        sections = {
            f"/{namespace}/{self.executable}".replace("//", "/"): {"ros__parameters": values}
            for namespace, values in self.nodes.items()
        }
        path.write_text(json.dumps(sections, indent=1), "utf-8")
        rules = dict(self.remappings) if self.hosted else {"__ns": f"/{first}", **self.remappings}
        return [
            *(["--robots", ",".join(self.nodes)] if self.hosted else []),
            *(["--restarted"] if self.restarted else []),
            *["--ros-args", "--params-file", str(path)],
            *(word for old, new in rules.items() for word in ("-r", f"{old}:={new}")),
        ]


def robot_process(
    name: str,
    fleet_file: Path | None,
    use_sim_time: bool,
    namespace_tf: bool = False,
    namespace_topics: bool = True,
) -> Process:
    """The localizer of one real robot, with what a fleet file says of it.

    Without ``namespace_topics`` it runs in the root namespace, and only `bound` bears its name.
    """
    name = check_name(name, "name")
    values: dict[str, Any] = {"use_sim_time": use_sim_time}
    rules = dict(NAMESPACED_TF) if namespace_tf else {}
    if fleet_file is not None:
        fleet = load_fleet(fleet_file)
        if name not in fleet:
            raise InputError(f"{fleet_file}: {unknown('robot', name, fleet)}")
        values = fleet[name].settings.changed() | values
        rules |= fleet[name].rules
    if namespace_topics:
        return Process(LOCALIZER, {name: values}, rules)
    return Process(LOCALIZER, {"": values | {"name": name}}, rules | {"bound": f"/{name}/bound"})


def is_true(name: str, text: str) -> bool:
    """A launch argument's truth, spelled in any way that `launch`'s own conditions take."""
    if text.lower() not in ("true", "1", "false", "0"):
        raise InputError(f"{name} must be true or false, not {text!r}")
    return text.lower() in ("true", "1")
