"""What every kind of input has in common."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Protocol

from ..models import Mount, Reading

Tilt = tuple[float, float]  # roll and pitch
ODOMETRY = "nav_msgs/msg/Odometry"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"


class Reporter(Protocol):
    """Where problems go."""

    def report(self, key: str, text: str) -> None:
        """Count a problem."""

    def reject(self, source: str, cause: str, detail: str = "") -> None:
        """Count a message or a reading that was dropped."""


class Input:
    """One topic of a robot. ``key`` names it within the robot, whatever the topic is called."""

    types: ClassVar[tuple[str, ...]]  # the messages that it takes, the usual one first
    latches: ClassVar[bool] = False  # a message latched before the node came can start it

    def __init__(self, key: str, topic: str, *, required: bool = False) -> None:
        self.key, self.topic = key, topic
        self.required = required  # a recording without the topic is a mistake


class Context(NamedTuple):
    """What is known of the robot at a message's stamp."""

    stamp: int
    tilt: Tilt
    health: Reporter
    level: bool = False  # the state has no height, so sightings are taken along the ground

    def placed(self, mount: Mount) -> Mount:
        """A mount in the robot's level frame."""
        tilted = mount.tilted(*self.tilt)
        return Mount(*tilted[:3], *mount[3:]) if self.level else tilted


class Source(Input, ABC):
    """An input whose messages are readings."""

    mutual_with: tuple[str, ...] = ()  # the neighbours that may report the same samples
    far_end = ""  # the robot or beacon to which it ranges, if it does
    correlation_time = -1.0  # how long (s) its errors last; negative for the usual of its kind
    is_gnss = False  # neighbours may share its errors

    @abstractmethod
    def read(self, message: Any, context: Context) -> Reading | None:
        """The reading, or None if it is skipped on purpose. A refusal is an `InputError`."""
