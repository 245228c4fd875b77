"""What the topics of a bag hold."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from ...parameters import NANO
from ...sensors import (
    IMU,
    NAV_SAT_FIX,
    ODOMETRY,
    POINT,
    POSE,
    POSE_WITH_COVARIANCE,
    TF_MESSAGE,
    looks_like_a_tag,
)
from ..recordings import Bag

RANGE = "sensor_msgs/msg/Range"
POSES = (POSE, POSE_WITH_COVARIANCE, POINT, ODOMETRY)
_USABLE = (*POSES, IMU, NAV_SAT_FIX, RANGE, TF_MESSAGE)
_SAMPLES = 200
_MAX_JOINTS = 4096


@dataclass(eq=False)
class Topic:
    """One topic. ``samples`` are spread over the bag, and ``joints`` are TF's pairs of frames."""

    name: str
    kind: str
    bag: Bag
    times: tuple[int, int] = 0, 0
    count: int = 0
    samples: list[Any] = field(default_factory=list)
    joints: Counter[tuple[str, str]] = field(default_factory=Counter)

    @property
    def frame(self) -> str:
        """The frame of the first message."""
        return self.samples[0].header.frame_id.strip("/") if self.samples else ""

    @property
    def children(self) -> list[str]:
        """The child frames, for odometry's type."""
        found = (getattr(message, "child_frame_id", "").strip("/") for message in self.samples)
        return sorted(set(filter(None, found)))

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
        seconds = (self.times[1] - self.times[0]) / NANO
        steady = seconds > 0.0 and not self.is_static
        rate = f"{(self.count - 1) / seconds:.3g} Hz" if steady else f"{self.count} message(s)"
        frames = " -> ".join(filter(None, [self.frame, ", ".join(self.children[:3])]))
        return ", ".join(filter(None, [self.kind.rpartition("/")[2], rate, frames]))


def survey(bag: Bag) -> list[Topic]:
    """The topics of a type that a robot can take, by name."""
    topics = {name: Topic(name, kind, bag) for name, kind in bag.types.items() if kind in _USABLE}
    for time, name, _, decode in bag.records(topics):
        topic = topics[name]
        if topic.kind == TF_MESSAGE:
            for one in decode().transforms:
                joint = one.header.frame_id.strip("/"), one.child_frame_id.strip("/")
                if joint in topic.joints or len(topic.joints) < _MAX_JOINTS:
                    topic.joints[joint] += 1
        elif topic.count % max(bag.counts[name] // _SAMPLES, 1) == 0:
            topic.samples.append(decode())
        topic.times = topic.times[0] or time, time
        topic.count += 1
    return [topics[name] for name in sorted(topics) if topics[name].count]
