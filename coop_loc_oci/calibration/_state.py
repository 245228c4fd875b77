"""Which systematic errors the filter's state holds, from one tick to the next."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from .._linalg import Array
from ..models import Entry
from ._knowledge import Belief, Knowledge

RADIO = "range_bias"
DRIFT_SECONDS = 3600.0  # a sensor's calibration changes over about this time
MAX_PASSING = 8  # entries for beacons and for the errors of fixes, which come and go
_IDLE_SECONDS = 30.0


class Passing(NamedTuple):
    """The error of one axis of a fix, in units of the deviation that the fix states."""

    correlation_time: float
    common: str


class Entries:
    """The names of the entries after the pose. One joins when a reading first calls for it."""

    def __init__(self, knowledge: Knowledge, first: int) -> None:
        self._knowledge, self._first = knowledge, first
        self.names: list[str] = []
        self._before: list[str] = []
        self._used: dict[str, float] = {}  # when each entry that may leave was last called for
        self._fixes: dict[str, Passing] = {}

    def want(self, name: str) -> None:
        """Hold an error of the robot's own sensors from now on, if it is to be learned."""
        if name not in self.names and self._knowledge.is_free(name):
            self.names.insert(0 if name == RADIO else len(self.names), name)

    def want_for_now(self, names: Mapping[str, Passing | None], seconds: float) -> None:
        """Hold these while they are called for, if there is room for all of them."""
        new = [name for name in names if name not in self._used]
        if len(self._used) + len(new) <= MAX_PASSING:
            self.names += new
            self._used.update(dict.fromkeys(new, seconds))
            self._fixes.update({name: one for name, one in names.items() if one})
        self._used.update({name: seconds for name in names if name in self._used})

    def expire(self, seconds: float) -> None:
        """Let go of the beacons that are out of reach, and of fixes' errors that have died away."""
        for name, used in list(self._used.items()):
            lasts = 3.0 * self._fixes[name].correlation_time if name in self._fixes else 0.0
            if seconds - used > max(_IDLE_SECONDS, lasts):
                self.names.remove(name)
                del self._used[name]
                self._fixes.pop(name, None)

    def place(self, name: str) -> int | None:
        """Where the state holds an error, if it does."""
        return self._first + self.names.index(name) if name in self.names else None

    def advance(self, seconds: float) -> list[Entry]:
        """How each entry comes about from the last tick's state, so long before."""
        origins = {name: self._first + place for place, name in enumerate(self._before)}
        self._before = list(self.names)
        return [self._entry(name, origins.get(name), seconds) for name in self.names]

    def _entry(self, name: str, origin: int | None, seconds: float) -> Entry:
        if fix := self._fixes.get(name):
            # A common part and a private part, each as large as the whole, cover any mixture.
            std, decay = math.sqrt(1 + bool(fix.common)), math.exp(-seconds / fix.correlation_time)
            # The pose may have come from this error, here or at a neighbour.
            start = 0.0, math.sqrt(1 + (self._knowledge.sharers if fix.common else 1))
            return Entry(0.0, std, origin, decay, start, fix.common)
        prior, base = self._knowledge.prior(name), self._knowledge.base(name)
        value, std = prior if origin is not None else self._knowledge.start(name)
        decay = math.exp(-seconds / DRIFT_SECONDS)
        return Entry(prior.value - base, prior.std, origin, decay, (value - base, std))

    def beliefs(self, state: Array, bound: Array) -> dict[str, Belief]:
        """The sensors' calibration in a state that has these entries."""
        return {
            name: Belief(self._knowledge.base(name) + float(state[at]), math.sqrt(bound[at, at]))
            for at, name in enumerate(self._before, self._first)
            if name not in self._fixes
        }
