"""Which map a robot is in, for fleets that start anywhere.

A map has a number. That of fixes and landmarks is 0, and that of a robot's own begins with the time
at which it was founded. The lower number is senior, and a robot only ever moves to a senior map.
"""

import zlib
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from ..filter import NeighborPose, Update
from ..models import AXES, YAW, Lag, Pose, Reading, RelativePose, between
from ..recovery import WIDEST_TURN

REAL = 0
_FOLLOWS_FOR = 3.0  # seconds for which a neighbour's relative pose is good enough to follow it by
_SAFETY = 2.0  # on that pose's covariance: the neighbour's new pose has some of the same errors


def new_map(founder: str, seconds: float) -> int:
    """The number of a map that this robot founds now."""
    return (int(seconds) % 2**32 or 1) << 32 | zlib.crc32(founder.encode())


def name_of(number: int) -> str:
    """A map as users see it."""
    return "real" if number == REAL else f"own_{number & 0xFFFFFFFF:08x}_{number >> 32}"


class MapLink(NamedTuple):
    """A neighbour's relative pose at a ``time``, when the robot was ``there`` by dead reckoning."""

    name: str
    time: float
    there: Pose
    relative: NeighborPose

    def readings(self, now: float, pose: Pose) -> list[Reading]:
        """The sighting that it makes for a tick, unless it is too old."""
        axes, (value, covariance, _) = list(self.relative.axes), self.relative
        try:
            reading = Reading(
                RelativePose(tuple(AXES[axis] for axis in axes)),
                np.array(value)[axes],
                _SAFETY * covariance[np.ix_(axes, axes)],
                self.name,
                lag=Lag(now - self.time, between(pose, self.there)),
            )
        except InputError:
            return []
        return [reading] if now - self.time <= _FOLLOWS_FOR else []


class Formation:
    """Remembers where the neighbours were, so that the robot can follow one into another map."""

    def __init__(self) -> None:
        self._updates: deque[tuple[float, Pose, Update]] = deque()

    def add(self, now: float, pose: Pose, update: Update) -> None:
        """Take a tick's update, with the robot's pose by dead reckoning."""
        self._updates.append((now, pose, update))
        while self._updates[0][0] < now - _FOLLOWS_FOR:
            self._updates.popleft()

    def links(self, names: Sequence[str]) -> Iterator[MapLink]:
        """The last relative pose of each of these, if its heading is sure enough to go by."""
        for name in names:
            tracked = [one for one in self._updates if name in one[2].tracked]
            for then, there, update in tracked[-1:]:
                relative = update.neighbor_poses().get(name)
                if relative and relative.covariance[YAW, YAW] < WIDEST_TURN**2:
                    yield MapLink(name, then, there, relative)
