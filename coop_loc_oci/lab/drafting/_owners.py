"""Which robots a recording holds, and whose each topic is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...sensors import ODOMETRY, PX4_ODOMETRY, TF_MESSAGE
from ._topics import POSES, Topic

_TRUTH = re.compile(r"truth|mocap|vrpn|vicon|optitrack|qualisys", re.IGNORECASE)
_NO_SENSOR = re.compile(r"/(initialpose|goal\w*|clicked_point|(tick_)?estimate(_pose|_fix)?)$")
# The parts of an odometry topic's name that say how it was made, and not whose it is.
_DRIVER = re.compile(
    r"odom|filtered|control|wheel|diff|drive|platform|^((mobile_)?base|local(_position)?)$"
    r"|^(mavros|fmu|out)$"
)
# An autopilot's other topics are its inputs, or follow from its odometry.
_AUTOPILOT = re.compile(r"/fmu/in/|/mavros/(?!local_position/odom$|global_position/raw/fix$)")
_MOCAP = re.compile(r"truth|mocap|vrpn|vicon|optitrack|qualisys|^pose$|^odom$", re.IGNORECASE)


@dataclass
class Robot:
    """A robot's name, and its topics."""

    name: str
    topics: list[Topic] = field(default_factory=list)


def is_truth(topic: Topic) -> bool:
    """Whether a topic is named as motion capture and simulators name theirs."""
    return topic.kind in POSES and bool(_TRUTH.search(topic.name))


def is_odometry(topic: Topic) -> bool:
    """Whether a topic of odometry's type tells of a robot's own motion."""
    if topic.kind == PX4_ODOMETRY or topic.name.endswith("/local_position/odom"):
        return True  # MAVROS calls its frame map
    other = is_truth(topic) or topic.name.endswith("relative_pose") or topic.frame == "map"
    return topic.kind == ODOMETRY and not other and len(topic.children) <= 1


def as_name(text: str) -> str:
    """The nearest name that ROS takes."""
    parts = (re.sub(r"\W", "_", part, flags=re.ASCII) for part in text.split("/") if part)
    return "/".join("_" * part[0].isdigit() + part for part in parts)[:60].strip("/")


def why_unusable(topic: Topic) -> str:
    """Why no robot should take a topic, or nothing if one may."""
    if not topic.is_readable:
        return topic.why_unreadable
    if _NO_SENSOR.search(topic.name):
        return "it is a command or an estimate, and not a reading"
    if _AUTOPILOT.search(topic.name):
        return "the autopilot's odometry already holds it"
    return ""


def find_robots(topics: Sequence[Topic]) -> tuple[list[Robot], list[Topic]]:
    """The robots, and the topics that could be any of theirs."""
    odometry = list(filter(is_odometry, topics))
    names = [_driven_by(topic, odometry) for topic in odometry]
    names = names or [_without(topic, _MOCAP) or "robot" for topic in topics if is_truth(topic)]
    robots = {name: Robot(name) for name in sorted(names) or ["robot"]}
    unplaced = []
    for topic in topics:
        owners = [_driven_by(topic, odometry)] if topic in odometry else _owners(topic, [*robots])
        for name in owners:
            # A later bag of the same run holds the same topics again.
            if twin := next((t for t in robots[name].topics if t.name == topic.name), None):
                twin.joints.update(topic.joints)
            else:
                robots[name].topics.append(topic)
        if not owners:
            unplaced.append(topic)
    return list(robots.values()), unplaced


def _without(topic: Topic, noise: re.Pattern[str]) -> str:
    parts = dict.fromkeys(part for part in topic.name.split("/") if not noise.search(part))
    return as_name("/".join(parts))


def _driven_by(topic: Topic, odometry: Sequence[Topic]) -> str:
    parts = topic.name.strip("/").split("/")[:-1]
    while parts and _DRIVER.search(parts[-1]):
        parts.pop()
    # Bags that run side by side with the same bare names are of robots in domains of their own.
    beside = (other for other in odometry if other.name == topic.name and other is not topic)
    own_bag = any(_overlap(topic, other) for other in beside)
    return as_name("/".join(parts)) or (as_name(topic.bag.path.stem) if own_bag else "robot")


def _overlap(one: Topic, other: Topic) -> bool:
    return max(one.times[0], other.times[0]) < min(one.times[1], other.times[1])


def _number(name: str) -> int | None:
    """The one number in a name, by which motion capture's names match the robots'."""
    found = re.findall(r"\d{1,9}", name)
    return int(found[0]) if len(found) == 1 else None


def _owners(topic: Topic, names: list[str]) -> list[str]:
    named = [name for name in names if topic.name.startswith(f"/{name}/")]
    named = named or [name for name in names if f"/{name}/" in f"{topic.name}/"]
    if named:
        return [max(named, key=len)]
    if is_truth(topic) and (number := _number(topic.name)) is not None:
        named = [name for name in names if _number(name) == number]
        if len(named) == 1:
            return named
    by_bag = [name for name in names if topic.bag.is_named_for(name)]
    if topic.kind == TF_MESSAGE:
        return by_bag if len(by_bag) == 1 and topic.name.count("/") == 1 else names
    return by_bag if len(by_bag) == 1 else names * (len(names) == 1)
