"""How much weight a neighbour's estimate has when it and the robot's disagree."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

from ..calibration import JUMP_CHANCE, OFFSET_CHANCE

_NEWER = 1.0  # seconds; evidence that has only been passed on can be newer by less
AS_RECENT = 5.0  # seconds; evidence that is older by less is as good
_FOREIGN = 5.0  # how much likelier a neighbour's map is to be off than the robot's own


class Standing(NamedTuple):
    """What a robot's pose rests on.

    Attributes:
        confirmed: When a fix or a landmark last confirmed it, directly or through other robots.
        anchored: It has fixes or landmarks of its own.
        doubting: It doubts its pose.
        disputed: It does so because the map contradicts it.
        agreed: For a neighbour, when a sighting last agreed with this robot's pose.
    """

    confirmed: float = -math.inf
    anchored: bool = False
    doubting: bool = False
    disputed: bool = False
    agreed: float = -math.inf


class Trust(NamedTuple):
    """The prior probability that a neighbour is off, and when its pose was last confirmed."""

    chance: float
    confirmed: float = -math.inf

    @property
    def speaks_for_the_map(self) -> bool:
        """Whether it counts as much as one of the robot's own fixes."""
        return self.chance == OFFSET_CHANCE


class Agreement(NamedTuple):
    """When a fix, a landmark or a neighbour was last read, and since when that has not fitted."""

    last: float
    failing_since: float | None = None


def vote(me: Standing, neighbours: Mapping[str, Standing]) -> dict[str, Trust]:
    """The trust in each neighbour whose readings may test this robot.

    One with evidence of its own counts as a fix does. The others may have their poses from this
    robot, so they count only where there is nothing better, and then as much as the robot itself.
    """
    evidence = {name for name, one in neighbours.items() if _has_evidence(me, one)}
    trust = {}
    for name, one in neighbours.items():
        if name in evidence:
            trust[name] = Trust(OFFSET_CHANCE, confirmed=one.confirmed)
        elif me.anchored and one.anchored and one.doubting:
            # Two robots that both contradict their fixes, and agree, cast doubt on the fixes.
            trust[name] = Trust(JUMP_CHANCE)
        elif not (me.anchored or evidence or one.disputed):
            trust[name] = Trust(JUMP_CHANCE)
    return trust


def constant_chance(end: str, heard: Collection[str], trust: Mapping[str, Trust]) -> float:
    """The prior probability that a fix, a landmark or a neighbour is off by a constant.

    That gives the same readings as a jump of the robot, unless another of those that are ``heard``
    tells the two apart. If none can, the robot is taken to have jumped.
    """
    others = [name for name in heard if name != end]
    if any(name not in trust or trust[name].speaks_for_the_map for name in others):
        return max(trust[end].chance, _FOREIGN * JUMP_CHANCE) if end in trust else JUMP_CHANCE
    return trust[end].chance if end in trust else OFFSET_CHANCE


def is_contradicted(agreements: Mapping[str, Agreement], trust: Mapping[str, Trust]) -> bool:
    """Whether some source disagrees with the pose, and none that counts as much agrees with it."""
    agreeing = [end for end, one in agreements.items() if one.failing_since is None]
    own = [one.failing_since for end, one in agreements.items() if end not in trust]
    if None in own or len(agreeing) == len(agreements):
        return False
    # A neighbour speaks against the robot's own fixes only if its pose was confirmed since.
    onset = min(filter(None, own), default=None)
    return not any(onset is None or trust[end].confirmed > onset for end in agreeing)


def prevails(agreements: Mapping[str, Agreement], trust: Mapping[str, Trust], now: float) -> bool:
    """Whether the current sources may relocalize the robot. One unanchored neighbour may not."""
    ends = [end for end, one in agreements.items() if one.last > now - AS_RECENT]
    return len(ends) > 1 or any(end not in trust or trust[end].speaks_for_the_map for end in ends)


def _has_evidence(me: Standing, other: Standing) -> bool:
    """Whether a neighbour has recent evidence of the map that cannot have come from this robot."""
    if other.doubting or not other.confirmed > me.confirmed - AS_RECENT:
        return False
    return other.anchored or other.confirmed > min(me.confirmed, other.agreed) + _NEWER
