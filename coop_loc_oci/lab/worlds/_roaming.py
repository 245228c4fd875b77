"""Planar robots that cross the whole floor, so that any two may meet."""

import math
from dataclasses import dataclass

from ...models import Pose
from ._planar import World

_ROOM = 1.7  # metres from the centre to a wall, over the root of the number of robots
_SPEED = 0.6  # metres a second along each axis, at most


@dataclass(frozen=True)
class RoamingWorld(World):
    """Each robot drives a Lissajous curve of its own."""

    def neighbours(self, index: int) -> list[int]:
        """All the others."""
        return [other for other in range(self.robots) if other != index]

    def pose(self, index: int, seconds: float) -> Pose:
        """Where a robot is, so long after the fleet has set off."""
        half = _ROOM * math.sqrt(self.robots)
        pace, skew = _SPEED / half * (-1) ** index, 0.6 + 0.4 * (index * 0.618 % 1.0)
        a = pace * seconds + 2.4 * index + self.seed
        b = pace * skew * seconds + 1.1 * index * index + 2.0 * self.seed
        yaw = math.atan2(pace * skew * math.cos(b), pace * math.cos(a))
        return half * math.sin(a), half * math.sin(b), 0.0, yaw
