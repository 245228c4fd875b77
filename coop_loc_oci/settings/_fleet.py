"""Fleet files: one description of a team, for launch and for replay."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._errors import InputError
from ..parameters import Item, Spec, check_name
from ._parameters import DECLARED, Settings, make_settings, spec_of

FORMAT = 1
MAX_ROBOTS = 1000
_ROBOT = {"truth": Spec(str, ""), "start_from_truth": Spec(bool, False)}
_REMAPPABLE = ("odom", "absolute_pose", "fix", "relative_pose", "initialpose")


@dataclass(frozen=True)
class FleetRobot:
    """One robot: its settings, its topics where they differ, and what a replay scores it by."""

    settings: Settings
    remappings: Mapping[str, str] = field(default_factory=dict)
    truth: str = ""
    start_from_truth: bool = False

    def resolve(self, topic: str) -> str:
        """The full name of one of this robot's topics."""
        topic = self.remappings.get(topic, topic)
        return topic if topic.startswith("/") else f"/{self.settings.name}/{topic}"


def load_fleet(path: Path, base: Mapping[str, Any] | None = None) -> dict[str, FleetRobot]:
    """Read a fleet file, whose parameters go on top of ``base``."""
    top = Item.load(path)
    top.check_format(FORMAT)
    entries = top.mapping(("format", "defaults", "robots"))
    defaults = dict(base or {})
    if "defaults" in entries:
        defaults |= _parameters(entries["defaults"], "")
    robots = top.child("robots").mapping()
    if not 0 < len(robots) <= MAX_ROBOTS:
        entries["robots"].fail(f"a fleet has 1 to {MAX_ROBOTS} robots, not {len(robots)}")
    fleet = {}
    for name, item in robots.items():
        options = item.values(_ROBOT, ("parameters", "topics"))
        parts = item.mapping()
        given = {"neighbors": list(robots)} | defaults
        if "parameters" in parts:
            given |= _parameters(parts["parameters"], "")
        topics = parts["topics"].mapping(_REMAPPABLE) if "topics" in parts else {}
        try:
            if check_name(name, "the name") != name or "name" in given:
                raise InputError("a robot is named by its key alone, with no slash around it")
            settings = make_settings(given, name)
            for stranger in set(settings.neighbors) - robots.keys():
                raise InputError(f"the neighbour {stranger!r} is not in this fleet")
            if options["start_from_truth"] and not settings.initial_std:
                raise InputError("start_from_truth needs the parameter initial_std")
        except InputError as error:
            item.fail(f"{name}: {error}")
        remappings = {key: topic.value(Spec(str)) for key, topic in topics.items()}
        fleet[name] = FleetRobot(settings, remappings, **options)
    if len({robot.settings.period for robot in fleet.values()}) > 1:
        entries["robots"].fail("the robots must all have the same period")
    return fleet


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
