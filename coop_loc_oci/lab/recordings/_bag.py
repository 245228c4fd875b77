"""A ROS 2 bag, sqlite3 or MCAP, read through rosbags."""

import contextlib
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import CoopLocError, InputError, require
from ...models import angles
from ...parameters import NANO
from ...sensors import ODOMETRY, POSE_WITH_COVARIANCE, Input, pose_of, stamp_of
from ...settings import load_fleet
from ..worlds import Event
from ._recording import Recording, Truth, starting_settings

Routes = Mapping[str, list[tuple[str, str]]]  # for each topic, the robots and inputs that it feeds


class _TruthInput(Input):
    types = ("geometry_msgs/msg/PoseStamped", POSE_WITH_COVARIANCE, ODOMETRY)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    highlevel, typesys = require("rosbags.highlevel", "bags"), require("rosbags.typesys", "bags")
    # Bags hold their own message definitions from Iron on. Those without are Humble's or older.
    older = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    try:
        with highlevel.AnyReader([path], default_typestore=older) as reader:
            yield reader
    except CoopLocError:
        raise
    except Exception as error:  # rosbags lets the errors of sqlite, struct and others through
        cause = (str(error) or type(error).__name__).splitlines()[0]
        raise InputError(f"{path}: the bag cannot be read: {cause}") from error


def _events(path: Path, routes: Routes) -> Iterator[Event]:
    with _opened(path) as reader:
        connections = [one for one in reader.connections if one.topic in routes]
        for connection, time, data in reader.messages(connections) if connections else ():
            message = reader.deserialize(data, connection.msgtype)
            for robot, key in routes[connection.topic]:
                yield Event(time, robot, key, message)


def load_bag(path: Path, fleet_file: Path) -> Recording:
    """Read a bag as the team of a fleet file."""
    fleet = load_fleet(fleet_file)
    with _opened(path) as reader:
        types = {one.topic: one.msgtype for one in reader.connections}
        start, end = reader.start_time, reader.end_time
    sensors: dict[str, list[tuple[str, str]]] = {}
    truths: dict[str, list[tuple[str, str]]] = {}
    for name, robot in fleet.items():
        inputs = robot.settings.inputs()
        if robot.truth:
            inputs["truth"] = _TruthInput("truth", robot.truth, required=True)
        for key, source in inputs.items():
            topic, kinds = robot.resolve(source.topic), source.types
            if topic not in types and not source.required and key not in robot.remappings:
                continue
            if types.get(topic) not in kinds:
                found = f"it is a {types[topic]}" if topic in types else "it has no such topic"
                raise InputError(
                    f"{path}: {fleet_file} needs {topic} as a {kinds[0]} for {name}, but {found}"
                )
            (truths if key == "truth" else sensors).setdefault(topic, []).append((name, key))
    truth = _read_truth(path, truths)
    began = _first_odometry(path, sensors)
    robots = {
        name: starting_settings(robot, truth.get(name), began.get(name, start))
        for name, robot in fleet.items()
    }
    return Recording(path.name, robots, start, end, partial(_events, path, sensors), truth)


def _read_truth(path: Path, routes: Routes) -> dict[str, Truth]:
    rows: dict[str, list[tuple[float, ...]]] = {}
    for _, robot, _, message in _events(path, routes):
        with contextlib.suppress(InputError):  # motion capture marks a dropout with NaN or zeros
            position, attitude = pose_of(getattr(message.pose, "pose", message.pose))
            row = stamp_of(message) / NANO, *position, angles(attitude)[2]
            rows.setdefault(robot, []).append(row)
    return {name: Truth(np.array(one)[:, 0], np.array(one)[:, 1:]) for name, one in rows.items()}


def _first_odometry(path: Path, routes: Routes) -> dict[str, int]:
    odometry = {topic: [r for r in some if r[1] == "odom"] for topic, some in routes.items()}
    count, began = sum(map(len, odometry.values())), {}
    for event in _events(path, {topic: some for topic, some in odometry.items() if some}):
        if event.robot not in began:
            began[event.robot] = event.time
        if len(began) == count:
            break
    return began
