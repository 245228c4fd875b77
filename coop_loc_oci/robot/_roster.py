"""The robots that a robot with no list knows of, and which of them are worth listening to."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from ..settings import Settings
from ..transport import Greeting, Place

_MOST_KNOWN = 256
_GREET_EVERY = 1.0  # seconds, or a period if that is longer
_GONE_AFTER = 5.5  # of those intervals without a word
_IN_SIGHT = 3.0  # of those intervals for which a sighting counts
_LOYALTY = 0.8  # one that is listened to already counts as this much nearer
_NEVER = -math.inf


@dataclass
class _Known:
    heard: float
    place: Place | None = None
    sighted_me: float = _NEVER


class Roster:
    """Discover nearby robots from their greetings. Times are in seconds."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._interval = settings, max(_GREET_EVERY, settings.period)
        self._known: dict[str, _Known] = {}
        self._sighted: dict[str, float] = {}  # by this robot, whether or not they have greeted it
        self._place: Place | None = None
        self._greeted = _NEVER
        self._far: list[str] = []

    def __contains__(self, name: str) -> bool:
        return name in self._known

    def meet(self, greeting: Greeting, now: float) -> None:
        """Take a greeting."""
        name, me = greeting.name, self._settings.name
        if greeting.leaving or not self._settings.is_robot(name):
            self._known.pop(name, None)
            return
        new, known = name not in self._known, self._known.setdefault(name, _Known(now))
        known.heard, known.place = now, greeting.place
        if new and self._distance(name) <= self._settings.discover_range:
            self._greeted = _NEVER  # so that a newcomer need not wait for the next round
        if me in greeting.sighted:
            if not self._is_recent(known.sighted_me, now):
                self._greeted = _NEVER  # it may not know of this robot yet
            known.sighted_me = now
        if len(self._known) > _MOST_KNOWN:
            del self._known[max(self._known, key=lambda other: self._rank(other, now, ()))]

    def heard(self, name: str, now: float) -> None:
        """Note that a robot's message has come."""
        if name in self._known:
            self._known[name].heard = max(self._known[name].heard, now)

    def advance(self, now: float, place: Place | None, sighted: Iterable[str]) -> None:
        """Note where this robot is and whom it has sighted, and forget those that have gone."""
        if (place is None) != (self._place is None):
            self._greeted = _NEVER
        self._place, oldest = place, now - _GONE_AFTER * self._interval
        self._known = {name: one for name, one in self._known.items() if one.heard > oldest}
        self._sighted = {n: at for n, at in self._sighted.items() if self._is_recent(at, now)}
        for name in sighted:
            if name not in self._sighted:
                if len(self._sighted) >= _MOST_KNOWN:
                    continue
                self._greeted = _NEVER
            self._sighted[name] = now

    def _is_recent(self, then: float, now: float) -> bool:
        return now - then < _IN_SIGHT * self._interval

    def _distance(self, name: str) -> float:
        there = self._known[name].place if name in self._known else None
        return math.dist(self._place, there) if self._place and there else math.inf

    def _rank(
        self, name: str, now: float, current: Collection[str]
    ) -> tuple[int, float, bool, str]:
        """Those in sight either way come first, the latest first. Then the nearest."""
        last = max(self._sighted.get(name, _NEVER), self._known[name].sighted_me)
        intervals = min((now - last) / self._interval, _IN_SIGHT)
        tier = 2 if intervals >= _IN_SIGHT else int(intervals > _IN_SIGHT / 2)
        distance = self._distance(name) * (_LOYALTY if name in current else 1.0)
        return tier, distance, name not in current, name

    def choose(self, now: float, current: Collection[str]) -> list[str]:
        """Whom to listen to, beyond the robots that are listed."""
        s = self._settings
        ranks = sorted(self._rank(n, now, current) for n in self._known if n not in s.neighbors)
        useful = [name for tier, far, _, name in ranks if tier < 2 or far <= s.discover_range]
        return useful[: max(s.max_neighbors - len(s.neighbors), 0)]

    def farewell(self) -> tuple[Greeting, list[str]]:
        """The last greeting of a robot that is leaving, and whom to send it to."""
        return Greeting(self._settings.name, self._place, leaving=True), self._far

    def greeting(self, now: float) -> tuple[Greeting | None, list[str]]:
        """The greeting if one is due, and those in sight whom it would not reach by its place."""
        if now - self._greeted < 0.99 * self._interval:
            return None, []
        self._greeted = now
        sighted = sorted(self._sighted, key=self._sighted.__getitem__, reverse=True)
        watching = [n for n, one in self._known.items() if self._is_recent(one.sighted_me, now)]
        reach = self._settings.discover_range
        far = [name for name in dict.fromkeys(sighted + watching) if self._distance(name) > reach]
        greeting = Greeting(self._settings.name, self._place, tuple(sighted))
        self._far = far[: 2 * self._settings.max_neighbors]
        return greeting, self._far
