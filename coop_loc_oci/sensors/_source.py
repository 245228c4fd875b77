"""The base classes of every kind of input."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Protocol

from ..models import Mount, Reading
from ._checks import stamp_of
from ._frames import Frames, UnknownFrame
from ._overrides import NO_FLOOR

Tilt = tuple[float, float]  # roll and pitch
ODOMETRY = "nav_msgs/msg/Odometry"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
POSE = "geometry_msgs/msg/PoseStamped"
POINT = "geometry_msgs/msg/PointStamped"
TERMS = ("white", "lasting", "bias", "scale", "yaw", "delay")


class Reporter(Protocol):
    """What inputs report their problems to."""

    def report(self, key: str, text: str) -> None:
        """Count a problem."""

    def reject(self, source: str, cause: str, detail: str = "") -> None:
        """Count a message or a reading that was dropped."""


class Input:
    """One topic of a robot. ``key`` names it within the robot, whatever the topic is called."""

    types: tuple[str, ...] = ()  # its message types, the usual one first; empty if it has no topic
    patience = 2.0  # the least silence (s) after which it counts as stopped
    latches: ClassVar[bool] = False  # a message latched before the node came can start it
    on_arrival = False  # its stamps are ignored

    def __init__(self, key: str, topic: str, *, required: bool = False) -> None:
        self.key, self.topic = key, topic
        self.required = required  # a recording without the topic is a mistake

    def stamp(self, message: Any) -> int:
        """A message's time in nanoseconds, or zero if it has none."""
        return stamp_of(message) if hasattr(message, "header") else 0


class Context(NamedTuple):
    """What is known of the robot at a message's stamp."""

    stamp: int
    tilt: Tilt
    health: Reporter
    frames: Frames
    level: bool = False  # the state has no height, so sightings are taken along the ground

    def placed(self, mount: Mount) -> Mount:
        """A mount in the robot's level frame."""
        tilted = mount.tilted(*self.tilt)
        return Mount(*tilted[:3], *mount[3:]) if self.level else tilted

    def mount(self, frame: str, *, strict: bool = True, slack: int = 0) -> Mount:
        """Where a frame is on the base. Unless ``strict``, an unknown one is at the base."""
        try:
            return self.frames.mount(frame, self.stamp, slack)
        except UnknownFrame:
            if strict:
                raise
        name = self.frames.bare(frame)
        self.health.report(
            "no_mount", f"{name} is not in TF, and there is no mounts.{name}; it is put at the base"
        )
        return Mount()


class Source(Input, ABC):
    """An input whose messages are readings."""

    mutual_with: tuple[str, ...] = ()  # the neighbours that may report the same samples
    far_end = ""  # the robot or beacon to which it ranges, if it does
    correlation_time = -1.0  # how long (s) its errors last; negative for the usual of its kind
    floor = NO_FLOOR  # the least noise of its readings, from `min_std`
    gate: float | None = None  # in place of the robot's
    is_gnss = False  # neighbours may share its errors
    terms: tuple[str, ...] = ()  # its errors, out of `TERMS`; empty for those usual for its model

    @abstractmethod
    def read(self, message: Any, context: Context) -> Reading | None:
        """The reading, or None if it is skipped on purpose. A refusal is an `InputError`."""
