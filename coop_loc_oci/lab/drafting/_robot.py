"""One robot's part of a draft."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...sensors import IMU, NAV_SAT_FIX, ODOMETRY, TF_MESSAGE, posed
from ...settings import UNFILLED
from ._lines import block, comment, line, mark
from ._owners import Robot, as_name, is_odometry, is_truth
from ._survey import RANGE, Topic

_SONAR_REACH = 8.0  # metres; a range sensor that ends sooner looks for obstacles
_GRAVITY = 9.81


class RobotDraft:
    """Sorts a robot's topics into the keys of a fleet file."""

    def __init__(self, robot: Robot) -> None:
        self._robot, self._odometry = robot, sorted(filter(is_odometry, robot.topics), key=_rank)
        self._parts: dict[str, list[str]] = defaultdict(list)
        self._keys: set[str] = set()
        transforms = [topic for topic in robot.topics if topic.kind == TF_MESSAGE]
        self._frames = {frame for one in transforms for joint in one.joints for frame in joint}
        self._frames |= {"", *(child for one in self._odometry for child in one.children)}
        self.has_fixes = False
        self._truth = next(filter(is_truth, robot.topics), None)
        # A topic in the robot's namespace goes before one that all robots share.
        for topic in sorted(robot.topics, key=lambda one: (self._short(one)[0] == "/", _rank(one))):
            if topic is not self._truth and not self._take(topic):
                self._parts["topics"].append(comment(f"not used: {topic.name}  ({topic})"))

    def _short(self, topic: Topic) -> str:
        return topic.name.removeprefix(f"/{self._robot.name}/")

    def _take(self, topic: Topic) -> bool:
        if topic.kind == TF_MESSAGE:
            return self._name("tf_static" if topic.is_static else "tf", topic)
        if topic in self._odometry:
            return topic is self._odometry[0] and self._name("odom", topic)
        if topic.kind == IMU:
            return bool(self._odometry) and self._name("imu", topic) and self._place_imu(topic)
        if topic.kind == NAV_SAT_FIX:
            return self._gnss(topic)
        if topic.kind == RANGE:
            obstacles = 0.0 < topic.samples[0].max_range <= _SONAR_REACH
            return not obstacles and self._row("ranges", topic, target=UNFILLED)
        return not is_truth(topic) and self._pose(topic)

    def _name(self, key: str, topic: Topic) -> bool:
        if key in self._keys:
            return False
        self._keys.add(key)
        self._parts["topics"].append(line(key, self._short(topic), topic))
        return True

    def _row(self, table: str, topic: Topic, **cells: Any) -> bool:
        label = as_name(self._short(topic)).replace("/", "_")
        while f"{table}.{label}" in self._keys:
            label += "_"
        self._keys.add(f"{table}.{label}")
        self._parts[table].append(line(label, {"topic": self._short(topic), **cells}, topic))
        return True

    def _pose(self, topic: Topic) -> bool:
        if topic.frame == "map":
            self.has_fixes = True
            stated = any(np.any(posed(message).covariance[:15] > 0.0) for message in topic.samples)
            return self._row("fixes", topic, **({} if stated else {"std": UNFILLED}))
        if topic.kind == ODOMETRY:
            return self._name("relative_pose", topic)
        in_world = topic.frame in ("", "world") or topic.frame.endswith("odom")
        return not in_world and self._row("sightings", topic, target=UNFILLED)

    def _gnss(self, topic: Topic) -> bool:
        self.has_fixes = True
        stated = any(
            message.position_covariance_type and message.position_covariance[0] > 0.0
            for message in topic.samples
        )
        if not self._name("fix", topic):
            self._row("fixes", topic, **({} if stated else {"std": UNFILLED}))
        elif not stated:
            self._parts["parameters"].append(mark("fix_std", "[east, north, up] noise in metres"))
        if topic.frame not in self._frames:
            hint = f"TF does not place the antenna: add `{self._bare(topic)}: [x, y, z]` to mounts"
            self._parts["mounts"].append(comment(hint))
        return True

    def _bare(self, topic: Topic) -> str:
        return topic.frame.removeprefix(f"{self._robot.name}/")

    def _place_imu(self, topic: Topic) -> bool:
        """Gravity shows which way is up, and that is all that a yaw rate needs."""
        forces = [message.linear_acceleration for message in topic.samples]
        x, y, z = np.nan_to_num([(f.x, f.y, f.z) for f in forces]).mean(0).tolist()
        if topic.frame not in self._frames and math.hypot(x, y, z) > _GRAVITY / 2:
            lean = [round(math.atan2(y, z), 3), round(math.atan2(-x, math.hypot(y, z)), 3)]
            remark = "not in TF: roll and pitch are from gravity, and its yaw is not known"
            self._parts["mounts"].append(line(self._bare(topic), [0, 0, 0, *lean, 0], remark))
            self._parts["parameters"].append(line("imu_tilt", False, "that needs the mount's yaw"))
        return True

    def lines(self, unplaced: Sequence[Topic], anchored: bool) -> list[str]:
        """The robot's entry. An ``anchored`` fleet has the means to find its first poses."""
        parts, top = self._parts, []
        if self._truth:
            top.append(line("truth", self._short(self._truth), self._truth))
        elif any(map(is_truth, unplaced)):
            top.append(mark("truth", "one of the true poses listed above, or delete this line"))
        start = []
        if not self._odometry:
            start.append(line("model", "constant_velocity", "it has no odometry"))
        if not parts["ranges"] and any(topic.kind == RANGE for topic in unplaced):
            start.append(mark("ranges", "its own of the ranges listed above, or delete this line"))
        if not anchored:
            std, last = [0.1] * (3 if self._odometry else 4), "yaw" if self._odometry else "0, 0"
            start.append(line("initial_std", std, "how well its first pose is known"))
            if top:
                top.append(line("start_from_truth", True, "on the robot, set initial_pose"))
            else:
                start.append(mark("initial_pose", f"[x, y, {last}] in the map"))
        tables = (block(key, parts[key]) for key in ("mounts", "fixes", "sightings", "ranges"))
        parameters = [*start, *parts["parameters"], *(one for table in tables for one in table)]
        inner = [*block("topics", parts["topics"]), *top, *block("parameters", parameters)]
        if all(one.startswith("#") for one in inner):
            inner.append(line("parameters", {}))
        return block(self._robot.name, inner)


def _rank(topic: Topic) -> tuple[bool, int, str]:
    """A filter's output may already hold the other sensors, so the driver's own goes first."""
    return "filtered" in topic.name, len(topic.name), topic.name
