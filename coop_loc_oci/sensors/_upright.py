"""Check that the z axis of a source of poses points up, as that of the map does."""

import math

from scipy.spatial.transform import Rotation

from .._errors import InputError
from .._linalg import Array
from ..models import YAW, rotation, wrap_angle
from ..parameters import NANO
from ._checks import MOST_LEAN
from ._path import Sample
from ._source import Tilt

# Radians of turn that can show a source to be upright, that can show it to lie on its side, and
# after which a comparison that showed neither starts again.
_SHORT_TURN, _CLEAR_TURN, _LONGEST_TURN = 0.1, 0.3, 0.6
_MOST_VOTES = 3  # so many turns can outweigh all earlier ones
_LONGEST_WAIT = 5.0  # seconds for which a source's first fixes may be held back


def check_lean(attitude: Array, tilt: Tilt) -> None:
    """Refuse a fix in which the base leans far, unless its known ``tilt`` is much the same."""
    up, least = attitude[2], math.cos(MOST_LEAN)
    if up[2] < least and up @ rotation(*tilt, 0.0)[2] < least:
        raise InputError(
            f"the robot leans by {math.degrees(math.acos(max(up[2], -1.0))):.0f}° in this fix; "
            "the source must have z up, and its mount must give the axes of the frame it locates",
            "not_upright",
        )


class TurnAxis:
    """Find whether a source shows the robot's turns about its z axis, or about a level one.

    A source with y up looks upright whenever the robot's heading is near zero, though all its
    positions are wrong. The axis of a turn shows this at any heading, and with any mount.
    """

    def __init__(self) -> None:
        self._start: tuple[Array, Sample] | None = None  # the fix and odometry that a turn began at
        self._votes = 0  # turns about z, less those about a level axis
        self._first: int | None = None
        self._used = False

    @property
    def sideways(self) -> bool:
        """Whether most of the recent turns were about a level axis."""
        return self._votes < 0

    def add(self, attitude: Array, odometry: Sample) -> None:
        """Take the attitude in a fix, and the odometry at its stamp."""
        first, start = self._start = self._start or (attitude, odometry)
        turn = abs(wrap_angle(odometry.pose[YAW] - start.pose[YAW]))
        if turn < _SHORT_TURN:
            return
        vote = 0
        if math.dist(odometry.tilt, start.tilt) < turn / 2:
            x, y, z = Rotation.from_matrix(attitude @ first.T).as_rotvec().tolist()
            about_z, about_level = abs(z), math.hypot(x, y)
            if about_z > max(about_level, turn / 3):
                vote = 1
            elif turn > _CLEAR_TURN and about_z < turn / 3 and abs(about_level - turn) < turn / 3:
                vote = -1
        if vote or turn > _LONGEST_TURN:
            self._votes = min(max(self._votes + vote, -_MOST_VOTES), _MOST_VOTES)
            self._start = attitude, odometry

    def worth_waiting(self, stamp: int, turn_rate: float) -> bool:
        """Whether to hold back a source's first fixes, since the present turn will soon test it."""
        self._first = stamp if self._first is None else self._first
        soon = abs(turn_rate) * _LONGEST_WAIT > _CLEAR_TURN
        self._used |= self._votes > 0 or not soon or stamp - self._first > _LONGEST_WAIT * NANO
        return not self._used
