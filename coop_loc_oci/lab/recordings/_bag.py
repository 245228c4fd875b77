"""Bags as the recording of the team that a fleet file describes."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from ..._errors import InputError
from ...models import YAW
from ...sensors import (
    ODOMETRY,
    POINT,
    POSE,
    POSE_WITH_COVARIANCE,
    InitialPoseInput,
    Input,
)
from ...settings import FleetRobot, load_fleet
from ..worlds import Event
from ._bag_files import Bag, open_bags
from ._bag_set import Part, Routes, messages, timed
from ._raw import Steps, raw_inputs
from ._recording import INITIAL_POSE, Recording, starting_settings
from ._truth_frame import first_heading
from ._truth_topic import TruthTopic

_TRUTH = "truth"
_TF = ("tf", "tf_static")
_MAY_LACK = (INITIAL_POSE, *_TF)  # a file names these for the robot's sake too
_OF_MOTION = ("odom", "imu", *_TF)


class _TruthInput(Input):
    types = (POSE, POSE_WITH_COVARIANCE, ODOMETRY, POINT)


def load_bag(paths: Path | Sequence[Path], fleet_file: Path) -> Recording:
    """Read one bag, or several of one run, as the team of a fleet file."""
    paths = [paths] if isinstance(paths, Path) else paths
    fleet, bags = load_fleet(fleet_file), open_bags(paths)
    try:
        routes = _routes(fleet, bags)
    except InputError as error:
        raise InputError(f"{', '.join(map(str, paths))}: {fleet_file} {error}") from error
    stampers = {
        robot.resolve(source.topic): source.stamp
        for robot in fleet.values()
        for source in _inputs(robot)
        if not source.on_arrival and source.key != INITIAL_POSE
    }
    parts = [part for part in timed(bags, routes, stampers) if part.routes]
    if not parts:
        raise InputError(f"{paths[0]}: the bag holds none of the topics that {fleet_file} needs")
    start = min(part.start for part in parts)
    end = max(part.clock.at(part.bag.end) for part in parts)
    notes = list(_notes(fleet, bags, parts))
    robots = {name: robot.settings for name, robot in fleet.items()}
    types = {
        pair: part.bag.types[topic]
        for part in parts
        for topic, fed in part.routes.items()
        for pair in fed
    }
    events = partial(_events, parts, {key for _, key in types} - {_TRUTH})
    name = " + ".join(path.name for path in paths)
    return _with_truth(Recording(name, robots, start, end, events, {}, notes, types), fleet, parts)


def _notes(
    fleet: Mapping[str, FleetRobot], bags: Sequence[Bag], parts: Sequence[Part]
) -> Iterator[str]:
    for part in parts:
        if part.bag.was_cut:
            yield f"{part.bag.path.name}: it was cut short, and is read up to there"
        if part.clock.note:
            yield f"{part.bag.path.name}: the replay {part.clock.note}"
    for name, robot in fleet.items():
        for topic in (robot.resolve(f"/{key}") for key in _TF if key in robot.remappings):
            if not any(topic in bag.types for bag in bags):
                yield f"{name}'s TF topic {topic} was not recorded"


def _events(parts: Sequence[Part], keys: Collection[str]) -> Iterator[Event]:
    return map(Event._make, messages(parts, keys))


def _inputs(robot: FleetRobot) -> Iterator[Input]:
    yield from robot.settings.topics()
    yield InitialPoseInput()
    if robot.truth:
        yield _TruthInput(_TRUTH, robot.truth, required=True)


def _routes(fleet: Mapping[str, FleetRobot], bags: Sequence[Bag]) -> list[Routes]:
    routes: dict[Bag, dict[str, list[tuple[str, str]]]] = {bag: {} for bag in bags}
    for name, robot in fleet.items():
        for source in _inputs(robot):
            topic = robot.resolve(source.topic)
            holders = [bag for bag in bags if topic in bag.types]
            needs = f"needs {topic} as a {source.types[0]} for {name}, but"
            named = source.key in robot.remappings and source.key not in _MAY_LACK
            if not holders and (source.required or named):
                raise InputError(f"{needs} it has no such topic")
            # Robots in ROS domains of their own each record the same names.
            for bag in [bag for bag in holders if bag.is_named_for(name)] or holders:
                if bag.types[topic] in source.types:
                    routes[bag].setdefault(topic, []).append((name, source.key))
                elif source.required or source.key not in _MAY_LACK:
                    raise InputError(f"{needs} it is a {bag.types[topic]}")
    return list(routes.values())


def _with_truth(
    recording: Recording, fleet: Mapping[str, FleetRobot], parts: Sequence[Part]
) -> Recording:
    """Add the truth, and start from it those robots that ask for that."""
    topics = {name: TruthTopic(robot) for name, robot in fleet.items()}
    for time, name, _, message in messages(parts, [_TRUTH]):
        topics[name].add(time, message)

    @cache
    def odometry() -> dict[str, Steps]:
        return raw_inputs(replace(recording, events=partial(_events, parts, _OF_MOTION)))[0]

    def steps(name: str) -> Steps | None:
        return odometry().get(name)

    robots, truths, notes, began = {}, {}, list(recording.notes), _first_odometry(parts)
    for name, robot in fleet.items():
        truth, heading = topics[name].truth(partial(steps, name), notes), None
        if truth:
            truths[name] = truth
            if robot.start_from_truth and YAW not in truth.axes and name in odometry():
                heading = first_heading(odometry()[name], truth)
        robots[name] = starting_settings(robot, truth, began.get(name, recording.start), heading)
    return replace(recording, robots=robots, truth=truths, notes=notes)


def _first_odometry(parts: Sequence[Part]) -> dict[str, int]:
    fed = (pair for part in parts for pairs in part.routes.values() for pair in pairs)
    count, began = len({robot for robot, key in fed if key == "odom"}), {}
    for time, robot, _, _ in messages(parts, ["odom"]):
        if robot not in began:
            began[robot] = time
        if len(began) == count:
            break
    return began
