"""Refuse the readings that odometry shows to be impossible, wherever the robot is."""

from collections import defaultdict
from typing import Any, NamedTuple

from .._linalg import Array
from ..models import Reading
from ._absolute_pose import AbsolutePoseSource
from ._checks import pose_of, posed
from ._fixes import FixSource
from ._frozen import FrozenAxes
from ._path import Path, Sample
from ._source import Reporter, Source
from ._upright import TurnAxis


class Pending(NamedTuple):
    """A reading that waits for its tick. ``attitude`` is that of a fix with roll and pitch."""

    stamp: int
    source: Source
    reading: Reading
    attitude: Array | None = None


def attitude_of(source: Source, message: Any) -> Array | None:
    """The rotation in a fix. It is None for any other message, and for a planar source's pose."""
    if not isinstance(source, AbsolutePoseSource | FixSource) or source.is_gnss:
        return None
    pose = posed(message).pose
    return pose_of(pose, flat=True)[1] if pose.orientation.x or pose.orientation.y else None


class Screen:
    """Compare each source's readings with one another, and with the motion between them.

    Attributes:
        discredited: The topics that are refused for a fault that their earlier readings had too.
    """

    def __init__(self, health: Reporter, path: Path, *, has_first_pose: bool) -> None:
        self._health, self._path, self._has_first_pose = health, path, has_first_pose
        self._frozen = FrozenAxes()
        self._turn_axes: dict[str, TurnAxis] = defaultdict(TurnAxis)
        self.discredited: set[str] = set()

    def passed(self, due: list[Pending], turn_rate: float) -> list[Pending]:
        """What can be used of a tick's readings, which come in the order of their stamps."""
        kept = []
        for entry in due:
            odometry = self._path.at(entry.stamp)
            if self._is_upright(entry, odometry, turn_rate):
                reading = self._without_frozen_axes(entry, odometry)
                if reading is not None:
                    kept.append(entry._replace(reading=reading))
        return kept

    def _is_upright(self, entry: Pending, odometry: Sample, turn_rate: float) -> bool:
        if entry.attitude is None:
            return True
        topic = entry.source.topic
        axis = self._turn_axes[topic]
        axis.add(entry.attitude, odometry)
        if axis.sideways:
            self.discredited.add(topic)
            problem = "shows the robot's turns about a level axis; set the source to have z up"
            self._refuse(topic, "not_upright", problem)
            return False
        self.discredited.discard(topic)
        # A robot with no pose would start from the first fix, and nothing could take that back.
        return self._has_first_pose or not axis.worth_waiting(entry.stamp, turn_rate)

    def _without_frozen_axes(self, entry: Pending, odometry: Sample) -> Reading | None:
        source = entry.source
        reading, frozen = self._frozen.screen(source.key, entry.stamp, odometry.pose, entry.reading)
        if frozen:
            used = "only its other axes are" if reading else "it is not"
            axes = ", ".join(frozen)
            problem = f"repeats its {axes} while the robot moves, so {used} used; check its driver"
            self._refuse(source.topic, "frozen", problem)
        return reading

    def _refuse(self, topic: str, cause: str, problem: str) -> None:
        self._health.reject(topic, cause, f"it {problem}")
        self._health.report(f"suspect.{topic.strip('/')}", f"{topic} {problem}")
