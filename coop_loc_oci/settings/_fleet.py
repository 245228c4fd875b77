"""Fleet files: one description of a team, for launch and for replay."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._errors import InputError
from ..parameters import MOUNT, Item, Spec, check_name, unknown
from ._parameters import DECLARED, Settings, make_settings, spec_of

FORMAT = 1
MAX_ROBOTS = 1000
UNFILLED = "FILL_IN"  # what `coop-loc init` writes where only the user knows the value
_TOPIC = re.compile(r"(~?/)?[\w{}]+(/[\w{}]+)*", re.ASCII)
_ROBOT = {
    "truth": Spec(str, ""),
    "start_from_truth": Spec(bool, False),
    "truth_mount": Spec(float, (), **MOUNT),
}
_REMAPPABLE = ("odom", "absolute_pose", "fix", "relative_pose", "initialpose", "imu")
_GLOBAL = ("tf", "tf_static")  # the node's own names for these begin with a slash


@dataclass(frozen=True)
class FleetRobot:
    """One robot: its settings, its topics where they differ, and what a replay scores it by."""

    settings: Settings
    remappings: Mapping[str, str] = field(default_factory=dict)
    truth: str = ""
    start_from_truth: bool = False
    truth_mount: tuple[float, ...] = ()  # the truth's frame on the base: x, y, z, roll, pitch, yaw

    @property
    def rules(self) -> dict[str, str]:
        """The remappings, under the names by which the node knows its topics."""
        return {"/" * (key in _GLOBAL) + key: topic for key, topic in self.remappings.items()}

    def resolve(self, topic: str) -> str:
        """The full name of one of this robot's topics."""
        topic = self.rules.get(topic, topic)
        return topic if topic.startswith("/") else f"/{self.settings.name}/{topic}"


def load_fleet(path: Path, base: Mapping[str, Any] | None = None) -> dict[str, FleetRobot]:
    """Read a fleet file, whose parameters go on top of ``base``."""
    top = Item.load(path)
    top.check_format(FORMAT)
    if marks := [f"{one.name} (line {one.line})" for one in top.scalars() if one.text == UNFILLED]:
        raise InputError(f"{path}: still to be filled in: {', '.join(marks)}")
    entries = top.mapping(("format", "defaults", "robots"))
    defaults = dict(base or {})
    if "defaults" in entries:
        defaults |= _parameters(entries["defaults"], "")
    robots = top.child("robots").mapping()
    if not 0 < len(robots) <= MAX_ROBOTS:
        entries["robots"].fail(f"a fleet has 1 to {MAX_ROBOTS} robots, not {len(robots)}")
    fleet = {name: _robot(name, item, defaults, list(robots)) for name, item in robots.items()}
    if len({robot.settings.period for robot in fleet.values()}) > 1:
        entries["robots"].fail("the robots must all have the same period")
    return fleet


def _robot(name: str, item: Item, defaults: Mapping[str, Any], names: list[str]) -> FleetRobot:
    options, parts = item.values(_ROBOT, ("parameters", "topics")), item.mapping()
    topics = parts["topics"].mapping((*_REMAPPABLE, *_GLOBAL)) if "topics" in parts else {}
    remappings = {key: _topic(topic) for key, topic in topics.items()}
    given = {"neighbors": names, "use_imu": "imu" in topics, **defaults}
    if "parameters" in parts:
        given |= _parameters(parts["parameters"], "")
    if given.get("discover") and given["neighbors"] is names:
        del given["neighbors"]
    try:
        if check_name(name, "the name") != name or "name" in given:
            raise InputError("a robot is named by its key alone, with no slash around it")
        robot = FleetRobot(make_settings(given, name), remappings, **options)
        for problem in _conflicts(robot, names):
            raise InputError(problem)
    except InputError as error:
        item.fail(f"{name}: {error}")
    return robot


def _topic(item: Item) -> str:
    name: str = item.value(Spec(str))
    if not _TOPIC.fullmatch(name):
        item.fail(f"{item.name} must be the name of a ROS topic, not {name!r}")
    return name


def _conflicts(robot: FleetRobot, names: list[str]) -> Iterator[str]:
    settings = robot.settings
    for stranger in set(settings.neighbors) - set(names):
        yield f"the neighbour {stranger!r} is not in this fleet"
    if robot.start_from_truth and not settings.initial_std:
        yield "start_from_truth needs the parameter initial_std"
    for label, tag in settings.tags.items():
        if not settings.discover and tag.target not in (known := [*names, *settings.landmarks]):
            yield f"tags.{label}: {unknown('target', tag.target, known)}"
    keys: dict[str, str] = {}
    for source in settings.topics():
        if (first := keys.setdefault(robot.resolve(source.topic), source.key)) != source.key:
            yield f"{first} and {source.key} have the same topic, so it would count twice"


def _parameters(item: Item, prefix: str) -> Iterator[tuple[str, Any]]:
    for key, entry in item.mapping().items():
        name = prefix + key
        if entry.is_mapping and DECLARED.nests(name):
            yield from _parameters(entry, name + ".")
            continue
        try:
            spec = spec_of(name)
        except InputError as error:
            entry.fail(str(error))
        yield name, entry.value(spec)
