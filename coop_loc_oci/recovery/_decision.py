"""The outcome of a tick's integrity checks. It is the only feedback into the next tick."""

import math
from collections.abc import Collection, Mapping, Sequence
from enum import Enum
from types import MappingProxyType
from typing import NamedTuple

from .._linalg import Array
from ..calibration import Faults, ReadingTerms, Term
from ..filter import Message, Note, Update
from ..models import Layout, Reading

# The sizes of faults beyond which a source is left out, since the filter's model of them is linear.
_TOO_LARGE = {"offset": 0.0, "bias": 16.0}
_TOO_LARGE_IN_SIGHTINGS = _TOO_LARGE | {"delay": 0.5}


class State(Enum):
    """What a robot makes of its own estimate."""

    WAITING = "waiting"
    TRACKING = "tracking"
    IN_DOUBT = "in_doubt"
    LOST = "lost"


class Checkpoint(NamedTuple):
    """A filter's state, which has the pose and then ``terms``, and its bound."""

    state: Array
    bound: Array
    terms: tuple[Term, ...] = ()

    def pose(self, layout: Layout) -> tuple[Array, Array]:
        """The pose alone, and its bound."""
        return self.state[: layout.size], self.bound[: layout.size, : layout.size]


class Fused(NamedTuple):
    """What the filter made of a tick.

    Attributes:
        update: Its result, with the pose alone.
        checkpoint: Its whole state after that.
        message: The robot's own message.
        readings: The robot's own readings, as the error model gave them to the filter.
        withheld: The numbers of those that were left out.
    """

    update: Update
    checkpoint: Checkpoint
    message: Message
    readings: Sequence[Reading]
    withheld: Collection[int]


class Restart(NamedTuple):
    """Where the filter is to start again.

    Attributes:
        checkpoint: Its new state.
        relocalized: The pose was found afresh, so no earlier reading counts any more.
    """

    checkpoint: Checkpoint
    relocalized: bool = False


class Suspect(NamedTuple):
    """What is held against a source.

    Attributes:
        text: What the user is told, after the source's name. Empty once there is no cause to warn.
        faults: The size of each fault that it is taken to have.
        sure: False if the source may yet turn out to be healthy, so naming it is to wait.
        map_distance: For a neighbour in another map, how far (m) that is from the robot's.
    """

    text: str
    faults: Faults = MappingProxyType({})
    sure: bool = True
    map_distance: float | None = None


class Decision(NamedTuple):
    """What the robot has concluded from its readings so far.

    Attributes:
        state: What it makes of its estimate.
        reason: Why it is not tracking.
        faults: The faults that the error model is to allow for.
        inflation: What to add to the filter's bound before it is published.
        restart: Where the filter is to start again, if it is to.
        suspects: The sources that are taken to be wrong, by name.
        excluded: The neighbours that are not to be fused.
        fuses: False while no reading at all is to be fused.
        excludes: False if the user has asked that no reading be left out.
        doubting: Neighbours are to leave this robot out.
        disputed: By what distance (m) and turn (rad) the map contradicts the pose, if it does.
        confirmed: When a fix or a landmark last confirmed the pose, directly or through others.
        undisputed: What the filter learns of its sensors now may be kept.
    """

    state: State
    reason: str = ""
    faults: Faults = MappingProxyType({})
    inflation: Array | float = 0.0
    restart: Restart | None = None
    suspects: Mapping[str, Suspect] = MappingProxyType({})
    excluded: frozenset[str] = frozenset()
    fuses: bool = True
    excludes: bool = True
    doubting: bool = False
    disputed: tuple[float, float] | None = None
    confirmed: float = -math.inf
    undisputed: bool = True

    def withholds(self, terms: ReadingTerms) -> bool:
        """Whether a reading with these terms is to be kept from the filter."""
        if not self.fuses:
            return True
        limits = _TOO_LARGE if terms.turn is None else _TOO_LARGE_IN_SIGHTINGS
        return self.excludes and any(
            owner.endswith("/bound") or size > limits.get(kind, math.inf)
            for (kind, owner), size in self.faults.items()
            if (kind, owner) in terms.faults
        )

    def added_to(self, note: Note, now: float) -> Note:
        """A message's note, with how far neighbours can rely on this robot at the time ``now``."""
        return note._replace(
            doubting=self.doubting, disputed=self.disputed, evidence_age=now - self.confirmed
        )
