"""One robot's part of a draft."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...sensors import (
    IMU,
    NAV_SAT_FIX,
    ODOMETRY,
    PX4_ODOMETRY,
    RECIPES,
    TF_MESSAGE,
    posed,
    stated_variance,
)
from ...settings import UNFILLED, spec_of
from ._lines import block, comment, line, mark
from ._motion import climbs, model_lines, speed_lines
from ._owners import Robot, as_name, is_odometry, is_truth
from ._ranges import far_ends
from ._topics import RANGE, Topic

_SONAR_REACH = 8.0  # metres; a range sensor that ends sooner looks for obstacles
_GRAVITY = 9.81
_FAST = 10.0  # Hz; a radio's further ranges share their errors, and only cost time
_SOMETIMES = [0.1, 0.1, 0.1, 0.1]  # for a source such as AMCL, whose covariance is at times zero
_TABLES = ("mounts", "fixes", "sightings", "drivers", "ranges", "tags")
_TAKEN = "its robot's {} is {}"


class RobotDraft:
    """Sorts a robot's topics into the keys of a fleet file."""

    def __init__(self, robot: Robot, robots: Sequence[Robot]) -> None:
        self._robot, self._odometry = robot, sorted(filter(is_odometry, robot.topics), key=_rank)
        self._parts: dict[str, list[str]] = defaultdict(list)
        self._keys: set[str] = set()
        self.inputs: dict[str, Topic] = {}  # those under `topics`, by their keys
        self.unused: dict[Topic, str] = {}  # with the reason
        self._transforms = transforms = [one for one in robot.topics if one.kind == TF_MESSAGE]
        self._is_px4 = any(topic.kind == PX4_ODOMETRY for topic in self._odometry[:1])
        self._frames = {frame for one in transforms for joint in one.joints for frame in joint}
        self._frames |= {"", *(child for one in self._odometry for child in one.children)}
        self.has_fixes = False
        self.beacons: set[str] = set()  # to be surveyed
        self._robots, self._on_arrival = robots, list[str]()
        self._poses = self._odometry[:1]  # the topics that show its height
        radios = [self._short(topic) for topic in robot.topics if _is_radio(topic)]
        self._far_ends = far_ends(radios, robot.name, [one.name for one in robots])
        if any(topic.unstamped & topic.tags().keys() for topic in transforms):
            self._on_arrival.append("tags")
        self._truth = next(filter(is_truth, robot.topics), None)
        # A topic in the robot's namespace goes before one that all robots share.
        for topic in sorted(robot.topics, key=lambda one: (self._short(one)[0] == "/", _rank(one))):
            if topic is not self._truth and (reason := self._take(topic)):
                self.unused[topic] = reason

    @property
    def name(self) -> str:
        """The robot's name."""
        return self._robot.name

    def _short(self, topic: Topic) -> str:
        return topic.name.removeprefix(f"/{self._robot.name}/")

    def _take(self, topic: Topic) -> str:
        """Put a topic in its place, or else say why it has none."""
        if topic.kind == TF_MESSAGE:
            return self._name("tf_static" if topic.is_static else "tf", topic)
        if topic in self._odometry:
            first = self._odometry[0]
            return (
                self._name("odom", topic) if topic is first else _TAKEN.format("odom", first.name)
            )
        if topic.kind == IMU:
            return self._imu(topic)
        if topic.kind == NAV_SAT_FIX:
            return self._gnss(topic)
        if topic.kind == RANGE:
            return self._range(topic)
        if topic.recipe:
            return self._driver(topic)
        if self._truth and is_truth(topic):
            return _TAKEN.format("truth", self._truth.name)
        return self._pose(topic)

    def _imu(self, topic: Topic) -> str:
        if not self._odometry:
            return "an IMU is used only beside odometry"
        if not (reason := self._name("imu", topic)):
            self._place_imu(topic)
        return reason

    def _range(self, topic: Topic) -> str:
        if not (end := self._far_ends.get(self._short(topic))):
            return f"it reaches at most {_SONAR_REACH:g} m, so it is taken for an obstacle sensor"
        self._row("ranges", topic, target=self._beacon(end))
        return ""

    def _name(self, key: str, topic: Topic) -> str:
        if key in self.inputs:
            return _TAKEN.format(key, self.inputs[key].name)
        self.inputs[key] = topic
        self._check_stamps(key, topic)
        self._parts["topics"].append(line(key, self._short(topic), topic))
        return ""

    def _row(self, table: str, topic: Topic, **cells: Any) -> str:
        """Add a topic to a table, and give its label."""
        label = self._label(table, self._short(topic))
        self._parts[table].append(line(label, {"topic": self._short(topic), **cells}, topic))
        self._check_stamps(f"{table}.{label}", topic)
        return label

    def _check_stamps(self, key: str, topic: Topic) -> None:
        """Note stamps that are zero, or on another clock than the odometry's."""
        lag, usual = topic.lag, self._odometry[0].lag if self._odometry else None
        if lag is None:
            return
        limit = spec_of("max_stamp_offset").default
        if self._is_px4 and "/clock" not in topic.bag.types and abs(usual or 0.0) > limit:
            usual = 0.0  # it counts from its own boot, so the recorder's clock is the robot's
        if lag == math.inf or (usual is not None and limit < abs(lag - usual) < math.inf):
            self._on_arrival.append(key)

    def _beacon(self, end: str) -> str:
        if end != UNFILLED and all(end != robot.name for robot in self._robots):
            self.beacons.add(end)
        return end

    def _driver(self, topic: Topic) -> str:
        recipe = RECIPES[topic.recipe]
        if not topic.ids:
            return "it holds no reading"
        if recipe.table == "tags" and self._is_on_tf(topic):
            return "its markers come on TF too, and must not count twice"
        renamed = {} if topic.kind in recipe.types else {"type": topic.kind}
        driver = self._row("drivers", topic, recipe=topic.recipe, **renamed)
        for name, count in sorted(topic.ids.items()):
            cells: dict[str, Any] = {"driver": driver, "id": int(name) if name.isdigit() else name}
            if recipe.table == "tags":
                label = as_name(f"marker{name}")
                cells |= {"target": UNFILLED, "target_mount": UNFILLED}
            else:
                label = self._radio_of(topic, name) or as_name(f"anchor{name}")
                cells["target"] = self._beacon(label)
                cells |= {"min_interval": 1 / _FAST} if topic.rate > _FAST else {}
            label = self._label(recipe.table, label)
            self._parts[recipe.table].append(line(label, cells, f"seen {count} times"))
        return ""

    def _is_on_tf(self, topic: Topic) -> bool:
        """Whether TF has a detector's markers too, in its camera's frame and named by ID."""
        for transforms in self._transforms:
            tags = transforms.tags()
            for parent, child in transforms.joints:
                number = re.search(r"\d+$", child)
                if child in tags and parent == topic.frame and number and number[0] in topic.ids:
                    return True
        return False

    def _radio_of(self, topic: Topic, name: str) -> str:
        """The robot whose LinkTrack has an ID. An anchor may have the same, in another role."""
        heard = (node for message in topic.samples for node in getattr(message, "nodes", ()))
        roles = {getattr(node, "role", None) for node in heard if str(node.id) == name}
        for robot in self._robots:
            for own in (one.samples[0] for one in robot.topics if one.recipe == topic.recipe):
                is_it = str(getattr(own, "id", "")) == name and getattr(own, "role", 0) in roles
                if is_it and robot is not self._robot:
                    return robot.name
        return ""

    def _label(self, table: str, name: str) -> str:
        label = as_name(name).replace("/", "_")
        while f"{table}.{label}" in self._keys:
            label += "_"
        self._keys.add(f"{table}.{label}")
        return label

    @property
    def has_markers(self) -> bool:
        """Whether a driver's tags are to be surveyed."""
        return bool(self._parts["tags"])

    def _pose(self, topic: Topic) -> str:
        if topic.frame == "map":
            self.has_fixes = True
            self._poses.append(topic)
            stated = all(stated_variance(posed(one).covariance[0]) > 0.0 for one in topic.samples)
            if any(stated_variance(posed(one).covariance[0]) > 0.0 for one in topic.samples):
                self._row("fixes", topic, **({} if stated else {"std": _SOMETIMES}))
            else:
                self._row("fixes", topic, std=UNFILLED)
            return ""
        if topic.kind == ODOMETRY:
            return self._name("relative_pose", topic)
        if topic.frame in ("", "world") or topic.frame.endswith("odom"):
            return f"its frame {topic.frame!r} is neither the map nor a sensor's"
        self._row("sightings", topic, target=UNFILLED)
        return ""

    def _gnss(self, topic: Topic) -> str:
        self.has_fixes = True
        stated = any(
            message.position_covariance_type and message.position_covariance[0] > 0.0
            for message in topic.samples
        )
        if self._name("fix", topic):  # it is not the first
            self._row("fixes", topic, **({} if stated else {"std": UNFILLED}))
        elif not stated:
            self._parts["parameters"].append(mark("fix_std", "[east, north, up] noise in metres"))
        if topic.frame not in self._frames:
            hint = f"TF does not place the antenna: add `{self._bare(topic)}: [x, y, z]` to mounts"
            self._parts["mounts"].append(comment(hint))
        return ""

    def _bare(self, topic: Topic) -> str:
        return topic.frame.removeprefix(f"{self._robot.name}/")

    def _place_imu(self, topic: Topic) -> None:
        """Gravity shows which way is up, and that is all that a yaw rate needs."""
        forces = [message.linear_acceleration for message in topic.samples]
        x, y, z = np.nan_to_num([(f.x, f.y, f.z) for f in forces]).mean(0).tolist()
        if topic.frame not in self._frames and math.hypot(x, y, z) > _GRAVITY / 2:
            lean = [round(math.atan2(y, z), 3), round(math.atan2(-x, math.hypot(y, z)), 3)]
            remark = "not in TF: roll and pitch are from gravity, and its yaw is not known"
            self._parts["mounts"].append(line(self._bare(topic), [0, 0, 0, *lean, 0], remark))
            self._parts["parameters"].append(line("imu_tilt", False, "that needs the mount's yaw"))

    def lines(self, unplaced: Sequence[Topic], anchored: bool) -> list[str]:
        """The robot's entry. An ``anchored`` fleet has the means to find its first poses."""
        parts, top = self._parts, []
        if self._truth:
            top.append(line("truth", self._short(self._truth), self._truth))
        elif any(map(is_truth, unplaced)):
            top.append(mark("truth", "one of the true poses listed above, or delete this line"))
        # Motion capture shows a height that the odometry of a ground robot knows nothing of.
        poses = self._poses[:1] if self._odometry else [*self._poses, *filter(None, [self._truth])]
        in_3d = self._is_px4 or climbs(poses)
        start = [*model_lines(bool(self._odometry), in_3d)]
        start += speed_lines(self._odometry[0]) if self._odometry else ()
        if self._on_arrival:
            why = "their stamps are zero, or on another clock"
            start.append(line("stamp_on_arrival", self._on_arrival, why))
        if not parts["ranges"] and any(topic.kind == RANGE for topic in unplaced):
            start.append(mark("ranges", "its own of the ranges listed above, or delete this line"))
        if not anchored:
            place = ["x", "y", "z"][: 2 + in_3d]
            state = [*place, "yaw"] if self._odometry else place + ["0"] * len(place)
            start.append(
                line("initial_std", [0.1] * len(state), "how well its first pose is known")
            )
            if top:
                top.append(line("start_from_truth", True, "on the robot, set initial_pose"))
            else:
                start.append(mark("initial_pose", f"[{', '.join(state)}] in the map"))
        tables = (block(key, parts[key]) for key in _TABLES)
        parameters = [*start, *parts["parameters"], *(one for table in tables for one in table)]
        inner = [*block("topics", parts["topics"]), *top, *block("parameters", parameters)]
        if all(one.startswith("#") for one in inner):
            inner.append(line("parameters", {}))
        return block(self._robot.name, inner)


def _is_radio(topic: Topic) -> bool:
    return topic.kind == RANGE and not 0.0 < topic.samples[0].max_range <= _SONAR_REACH


def _rank(topic: Topic) -> tuple[bool, int, str]:
    """A filter's output may already hold the other sensors, so the driver's own goes first."""
    return "filtered" in topic.name, len(topic.name), topic.name
