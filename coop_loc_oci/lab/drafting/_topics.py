"""What the topics of a bag hold."""

import math
import re
import statistics
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..._errors import InputError
from ...parameters import NANO
from ...sensors import (
    IMU,
    NAV_SAT_FIX,
    ODOMETRY,
    POINT,
    POSE,
    POSE_WITH_COVARIANCE,
    PX4_ODOMETRY,
    TF_MESSAGE,
    OdometryInput,
    looks_like_a_tag,
    stamp_of,
)
from ..recordings import Bag
from ._own_types import guessed_paths, ids_in, recipe_for

RANGE = "sensor_msgs/msg/Range"
POSES = (POSE, POSE_WITH_COVARIANCE, POINT, ODOMETRY)
_USABLE = (*POSES, IMU, NAV_SAT_FIX, RANGE, TF_MESSAGE, PX4_ODOMETRY)
# None of the other messages of these packages holds ranges or tags.
_KNOWN_PACKAGE = re.compile(
    r"(action|actionlib|control|diagnostic|geometry|lifecycle|map|mavros|nav2?|px4|rosgraph|sensor"
    r"|statistics|std|trajectory|visualization)_msgs/|(rcl|rosbag2)_interfaces/"
)
_NO_SENSOR = re.compile(r"(action|diagnostic|lifecycle|rosgraph|statistics)_msgs/|rcl_|rosbag2_")
_OTHER_FORM = {
    r"/Twist\w*$": "a speed is read only as the twist of a nav_msgs/Odometry",
    r"/(SensorGps|SensorGnss|VehicleGlobalPosition|GPSFix)$": "GNSS is read only as a NavSatFix",
    r"/AprilTagDetectionArray$": "it has no poses; apriltag_ros publishes those on /tf",
}
_SAMPLES = 200
_MAX_JOINTS = 4096


@dataclass(eq=False)
class Topic:
    """One topic. ``samples`` are spread over the bag, and ``joints`` are TF's pairs of frames."""

    name: str
    kind: str
    bag: Bag
    recipe: str = ""
    times: tuple[int, int] = 0, 0
    count: int = 0
    samples: list[Any] = field(default_factory=list)
    arrivals: list[int] = field(default_factory=list)  # of the samples
    joints: Counter[tuple[str, str]] = field(default_factory=Counter)
    unstamped: set[str] = field(default_factory=set)  # TF's child frames that had a zero stamp
    seen: set[str] = field(default_factory=set)  # further child frames
    ids: Counter[str] = field(default_factory=Counter)  # in a recipe's messages
    paths: dict[str, str] = field(default_factory=dict)  # a guess, for a type with no recipe
    trouble: str = ""  # why it cannot be read
    refusal: str = ""  # why its last bad message was left out of the samples

    @property
    def is_readable(self) -> bool:
        """Whether a robot can take this topic with no help."""
        return (self.kind in _USABLE or bool(self.recipe)) and not self.trouble

    @property
    def why_unreadable(self) -> str:
        """Why a robot cannot take this topic as it is."""
        if _NO_SENSOR.match(self.kind):
            return "it is not a sensor's"
        if self.trouble:
            return self.trouble
        if self.paths:
            return "no recipe reads its type; the draft offers the paths of its fields"
        known = (why for kind, why in _OTHER_FORM.items() if re.search(kind, self.kind))
        return next(known, "no input takes its type")

    @property
    def lag(self) -> float | None:
        """The usual seconds from a stamp to its recording: infinite for zeros, None for none."""
        if not self.samples or not hasattr(self.samples[0], "header"):
            return None
        pairs = zip(self.arrivals, map(stamp_of, self.samples), strict=True)
        return statistics.median_low((a - b) / NANO if b else math.inf for a, b in pairs)

    @property
    def rate(self) -> float:
        """Messages a second, or zero if that cannot be told."""
        seconds = (self.times[1] - self.times[0]) / NANO
        return (self.count - 1) / seconds if seconds > 0.0 and not self.is_static else 0.0

    @property
    def frame(self) -> str:
        """The frame of the first message."""
        return "" if self.lag is None else self.samples[0].header.frame_id.strip("/")

    @property
    def children(self) -> list[str]:
        """The child frames, for odometry's type."""
        found = (getattr(message, "child_frame_id", "").strip("/") for message in self.samples)
        return sorted(filter(None, self.seen.union(found)))

    @property
    def is_static(self) -> bool:
        """Whether this is a topic of static transforms."""
        return self.name.endswith("tf_static")

    def tags(self) -> dict[str, int]:
        """How often each tag was seen: a moving frame that is named as one, or is in a camera's."""
        parents, found = {parent for parent, _ in self.joints}, Counter[str]()
        for (parent, child), count in () if self.is_static else self.joints.items():
            seen = "optical" in parent and "optical" not in child and child not in parents
            if seen or looks_like_a_tag(child):
                found[child] += count
        return dict(found)

    def __str__(self) -> str:
        rate = f"{self.rate:.3g} Hz" if self.rate else f"{self.count} message(s)"
        frames = " -> ".join(filter(None, [self.frame, ", ".join(self.children[:3])]))
        frames = "" if self.kind == PX4_ODOMETRY else frames  # it names none
        return ", ".join(filter(None, [self.kind.rpartition("/")[2], rate, frames]))


def read_topics(bag: Bag) -> list[Topic]:
    """Every topic. Only those are read that a robot can take, or might with its fields' paths."""
    topics = {name: Topic(name, kind, bag, recipe_for(kind)) for name, kind in bag.types.items()}
    wanted = {
        n for n, kind in bag.types.items() if kind in _USABLE or not _KNOWN_PACKAGE.match(kind)
    }
    for time, name, _, decode in bag.records(wanted):
        topic = topics[name]
        try:
            if not topic.trouble:
                _take(topic, time, decode)
        except InputError as error:
            if topic.kind in _USABLE and topic.kind != PX4_ODOMETRY:
                raise
            topic.trouble = str(error).removeprefix(f"{bag.path}: ")
        topic.times = topic.times[0] or time, time
        topic.count += 1
    for topic in topics.values():
        if not (topic.count if topic.name in wanted else bag.counts[topic.name]):
            topic.trouble = "it holds no message"
        elif topic.kind == PX4_ODOMETRY and not topic.samples:
            topic.trouble = topic.trouble or f"none of its messages can be used: {topic.refusal}"
    return [topics[name] for name in sorted(topics)]


def _take(topic: Topic, time: int, decode: Callable[[], Any]) -> None:
    sampled = topic.count % max(topic.bag.counts[topic.name] // _SAMPLES, 1) == 0
    if topic.kind == TF_MESSAGE:
        for one in decode().transforms:
            joint = one.header.frame_id.strip("/"), one.child_frame_id.strip("/")
            if joint in topic.joints or len(topic.joints) < _MAX_JOINTS:
                topic.joints[joint] += 1
                if not stamp_of(one):
                    topic.unstamped.add(joint[1])
        return
    if topic.kind not in _USABLE and not topic.recipe:
        topic.paths = topic.paths or (guessed_paths(decode()) if sampled else {})
        return
    if topic.recipe and len(topic.ids) < _MAX_JOINTS:
        topic.ids.update(ids_in(decode(), topic.recipe))
    if sampled:
        message = decode()
        try:
            is_px4 = topic.kind == PX4_ODOMETRY
            topic.samples.append(OdometryInput.standard(message) if is_px4 else message)
        except InputError as error:  # as before the autopilot has found its attitude
            topic.refusal = str(error)
            return
        topic.arrivals.append(time)
    elif topic.name.endswith("relative_pose") and topic.kind == ODOMETRY:
        topic.seen.add(decode().child_frame_id.strip("/"))  # a sample might miss a landmark
