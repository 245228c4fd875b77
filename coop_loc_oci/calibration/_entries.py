"""Which error terms the filter's state holds, from one tick to the next."""

import math
from collections.abc import Sequence

from .._linalg import Array
from ..models import Entry
from ..settings import FAR_BIAS
from ._faults import Faults
from ._knowledge import Belief, Knowledge
from ._terms import DRIFT_SECONDS, FOR_EVER, RADIO, Term

# Entries for what comes and goes, which bound a tick's cost: for the biases of beacons and the
# stated errors of fixes, and for landmarks' places and the errors of faulty sources.
_ROOM = {"stated": 8, "found": 24}
_IDLE_SECONDS = 10.0  # after which an entry gives up its room to one that needs it
_MEMORIES = 3.0  # correlation times after which an error has died away


def _pool(term: Term) -> str:
    if term.effect == "landmark" or (term.effect == "noise" and term.faults):
        return "found"
    return "stated" if term.effect == "noise" or term.name.startswith(FAR_BIAS) else ""


class Entries:
    """The error terms that follow the pose in the state. It starts with those in ``held``."""

    def __init__(self, knowledge: Knowledge, first: int, held: Sequence[Term] = ()) -> None:
        self._knowledge, self._first = knowledge, first
        self.terms = {term.name: term for term in held}
        self._places = {name: first + place for place, name in enumerate(self.terms)}
        self._stds: dict[str, float] = {}  # of the last tick
        self._used: dict[str, float] = {}  # when each was last called for
        self._spent: dict[str, float] = {}  # until when the pose may have each term's error in it
        self.rejoined = False  # whether one of those has joined on this tick

    def hold(self, terms: Sequence[Term], now: float) -> bool:
        """Hold all of these, which are of one pool, or none if there is no room."""
        if new := [term for term in terms if term.name not in self.terms]:
            if not self._make_room(_pool(new[0]), len(new), now):
                self._spent.update({term.name: now + _MEMORIES * term.seconds for term in new})
                return False
            radio = {term.name: term for term in new if term.name == RADIO}  # neighbours look there
            self.terms = radio | self.terms
        for term in terms:
            self.terms[term.name], self._used[term.name] = term, now
        return True

    def _make_room(self, pool: str, count: int, now: float) -> bool:
        if not pool:
            return True
        held = [name for name, term in self.terms.items() if _pool(term) == pool]
        oldest = sorted(held, key=lambda name: self._used.get(name, now))
        leaving = oldest[: max(len(held) + count - _ROOM[pool], 0)]
        if any(now - self._used.get(name, now) < _IDLE_SECONDS for name in leaving):
            return False
        for name in leaving:
            self._spent[name] = self._used[name] + _MEMORIES * self.terms.pop(name).seconds
        return True

    def release(self, faults: Faults, now: float) -> None:
        """Let go of the terms that are no longer present, or have died away unused."""
        for name, term in list(self.terms.items()):
            idle = now - self._used.setdefault(name, now)
            if not term.deviation(faults) or idle > max(_MEMORIES * term.seconds, _IDLE_SECONDS):
                del self.terms[name]

    def advance(self, faults: Faults, now: float, seconds: float) -> list[Entry]:
        """How each entry comes about from the last tick's state, so long before."""
        joining = [name for name in self.terms if name not in self._places]
        again = {name for name in joining if self._spent.pop(name, -math.inf) > now}
        entries = [self._entry(t, faults, seconds, n in again) for n, t in self.terms.items()]
        self._places = {name: self._first + place for place, name in enumerate(self.terms)}
        self._stds = {name: one.std for name, one in zip(self.terms, entries, strict=True)}
        self.rejoined = bool(again)
        return entries

    def _entry(self, term: Term, faults: Faults, seconds: float, again: bool) -> Entry:
        std, origin = term.deviation(faults), self._places.get(term.name)
        # A calibration wanders by a share of its prior, which says nothing of a fault's size.
        settled = std > term.std and term.seconds >= DRIFT_SECONDS
        decay = math.exp(-seconds / (FOR_EVER if settled else term.seconds))
        if origin is not None:
            widening = math.sqrt(max(std**2 - self._stds.get(term.name, std) ** 2, 0.0))
            return Entry(term.mean, std, origin, decay, common=term.common, widening=widening)
        value, spread = term.mean, std
        if term.effect == "noise" and not term.faults:
            # The pose may have come from this error, here or at a neighbour.
            spread = math.sqrt(1 + (self._knowledge.sharers if term.common else 1))
        elif self._knowledge.knows(term.name):
            value, known = self._knowledge.as_term(term.name, self._knowledge.start(term.name))
            spread = known if std == term.std else std
        # Covariance intersection with equal weights: `ErrorModel` doubles the pose's part.
        spread *= math.sqrt(1 + again)
        return Entry(term.mean, std, None, decay, (value, spread), term.common)

    def place(self, term: Term | None) -> int | None:
        """Where the state holds a term, if it does, once `advance` has been called."""
        return self._places.get(term.name) if term else None

    def beliefs(self, state: Array, bound: Array) -> dict[str, Belief]:
        """The sensors' calibration in a state that has these entries."""
        values, stds = state.tolist(), (bound.diagonal() ** 0.5).tolist()
        return {
            name: self._knowledge.from_term(name, values[at], stds[at])
            for name, at in self._places.items()
            if self._knowledge.knows(name)
        }
