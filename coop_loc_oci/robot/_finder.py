"""Find a pose for a robot that has none, has no heading, or could move to a senior map."""

import math
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from .._linalg import Array
from ..calibration import Calibration, Faults
from ..filter import Message, Update, locate
from ..models import Prediction, Reading
from ..recovery import (
    SPANS,
    SPANS_WITHOUT_ODOMETRY,
    WIDEST_TURN,
    Answer,
    Budget,
    Checkpoint,
    Decision,
    Heard,
    History,
    Restart,
    State,
    Task,
    Work,
    first_pose,
    relative_pose,
)
from ..settings import Settings
from ._maps import REAL, Formation, MapLink

NO_HEADING = 1.0  # radians; a filter that starts with a wider yaw cannot be linearized
_RECENT = 5.0  # seconds for which a reading shows that the robot has such a source
_PERIOD, _PERIOD_LATER = 0.25, 0.6  # seconds between fits: at first, and after the longest span
_NOTHING = "it has no fix, and no reading of a landmark or of a located neighbour"


class Merge(NamedTuple):
    """A pose in another map, its covariance, and the relative pose that gave it, if one did."""

    map: int
    pose: Array
    covariance: Array
    link: MapLink | None = None


class PoseFinder:
    """Try one reading that gives the whole pose, and then a fit to the recent history."""

    def __init__(self, settings: Settings, calibration: Calibration, history: History) -> None:
        self._settings, self._calibration, self._history = settings, calibration, history
        self._fit: Task[Answer] = Task()
        self._merging: Task[Merge] = Task()
        self._missing = _NOTHING  # why the last attempt did not give the whole pose
        self._first: float | None = None  # the time of the first attempt
        self._formation, self._heard = Formation(), Heard()
        self._placed_at: Sequence[float] | None = None  # by dead reckoning, if it has no heading

    @property
    def is_oriented(self) -> bool:
        """False while the robot knows its position, but not its heading."""
        return self._placed_at is None

    def waiting(self, faults: Faults) -> Decision:
        """The decision of a robot that has no pose."""
        reason = f"waiting for an initial pose: {self._missing}"
        return Decision(State.WAITING, reason, faults)

    def without_heading(self, pose: Array, covariance: Array, faults: Faults) -> Decision:
        """Take a first pose whose heading is unknown. Gives the decision for it."""
        self._placed_at, count = self._history.pose, self._settings.layout.positions
        self._history.keep(pose[:count], covariance[:count, :count])
        return self._lost(faults)

    def _lost(self, faults: Faults) -> Decision:
        """Cover the distance driven, and that of a period more, in every direction."""
        assert self._placed_at is not None
        history, s = self._history, self._settings
        drift = history.ticks[-1].inputs.drift if history.ticks else None
        ahead = math.hypot(*drift.velocity[:2]) * s.period if drift else 0.0
        driven = math.dist(history.pose[:2], self._placed_at[:2]) + ahead
        spread = [2.0 * driven**2] * 2 + [0.0] * (s.layout.positions - 2) + [NO_HEADING**2]
        reason = f"lost, with no heading: {self._missing}"
        return Decision(State.LOST, reason, faults, np.diag(spread), fuses=False, doubting=True)

    def decide(self, heard: Heard, faults: Faults, budget: Budget, *, placed: bool) -> Decision:
        """Look for the pose in this tick. A robot that is ``placed`` lacks only its heading."""
        history, restart = self._history, None
        sure = [message for message in heard.in_map if message.name not in heard.doubting]
        if located := self._locate(history.map, sure, self._readings(history.map)):
            restart = Restart(Checkpoint(*located), relocalized=True)
        else:
            period = self._period()
            budget.release_reserve()
            found = self._fit.run(budget, lambda: self._search(heard, faults), history.now, period)
            if found and (found.oriented or placed):
                restart = Restart(Checkpoint(found.state, found.covariance), found.oriented)
        return (self._lost(faults) if placed else self.waiting(faults))._replace(restart=restart)

    def _period(self) -> float:
        late = self._first is not None and self._history.now - self._first > SPANS[0]
        return _PERIOD_LATER if late else _PERIOD

    def _span(self, attempt: int) -> float:
        spans = SPANS if self._settings.layout.yaw else SPANS_WITHOUT_ODOMETRY
        return spans[attempt % len(spans)]

    def _search(self, heard: Heard, faults: Faults) -> Work[Answer | None]:
        """One fit in the robot's own map. Gives it if it has the position at least."""
        history, span = self._history, self._span(self._fit.attempts - 1)
        if all(kept.neighbour in heard.doubting for _, kept in history.readings(-math.inf)):
            self._missing = _NOTHING
            return None
        self._first = self._first or history.now
        found = yield from first_pose(
            history, span, heard.doubting, faults, self._settings, history.map
        )
        self._missing = found.missing if found else self._missing
        return found if found and found.placed else None

    def merge(self, heard: Heard, update: Update, faults: Faults, budget: Budget) -> Merge | None:
        """The pose in the most senior map in which readings give the whole of it."""
        history, self._heard = self._history, heard
        for number, theirs in self._senior_maps().items():
            if located := self._locate(number, theirs, self._readings(number)):
                return Merge(number, *located)
            for link in self._formation.links([message.name for message in theirs]):
                if merge := self._follow(link):
                    return merge
        self._formation.add(history.now, history.pose, update)
        if not (turns := self._turns()) and not self._merging.is_running:
            return None
        return self._merging.run(budget, lambda: self._meet(turns, faults), history.now, _PERIOD)

    def _senior_maps(self) -> dict[int, list[Message]]:
        """The real map and those of senior neighbours, in order, with who is sure in each."""
        sure = [m for m in self._heard.messages if m.name not in self._heard.doubting]
        numbers = sorted({REAL} | {m._map for m in sure if m._map < self._history.map})
        return {number: [m for m in sure if m._map == number] for number in numbers}

    def _turns(self) -> list[tuple[int, str]]:
        """The fits worth trying: to a neighbour's path, or with no name to all that is in a map."""
        history, s, turns = self._history, self._settings, list[tuple[int, str]]()
        recent = takewhile(
            lambda tick: tick.inputs.time > history.now - _RECENT, reversed(history.ticks)
        )
        met = {(pending.map, pending.neighbour) for tick in recent for pending in tick.readings}
        for number, theirs in self._senior_maps().items():
            ends = {name for in_map, name in met if in_map == number} - self._heard.doubting
            paths = [m.name for m in theirs if m.name in ends and m.prediction.layout.yaw]
            paths *= s.layout.yaw
            turns += [(number, name) for name in sorted(paths)]
            # A fit to several neighbours, or to the map itself, may succeed where each alone fails.
            turns += [(number, "")] * (len(ends) > min(len(paths), 1))
        return turns

    def _meet(self, turns: Sequence[tuple[int, str]], faults: Faults) -> Work[Merge | None]:
        """Try the fit whose turn it is."""
        history, s = self._history, self._settings
        rounds, turn = divmod(self._merging.attempts - 1, len(turns))
        (number, name), span = turns[turn], self._span(rounds)
        if name:
            relative = yield from relative_pose(history, name, span, faults, s)
            return relative and self._follow(MapLink(name, history.now, history.pose, relative))
        found = yield from first_pose(history, span, self._heard.doubting, faults, s, number)
        if found and found.oriented and found.covariance[-1, -1] * s.layout.yaw < WIDEST_TURN**2:
            return Merge(number, found.state, found.covariance)
        return None

    def _follow(self, link: MapLink) -> Merge | None:
        """The pose in a neighbour's map, given the neighbour's pose in the robot's frame."""
        readings = link.readings(self._history.now, self._history.pose)
        for number, theirs in self._senior_maps().items():
            if located := self._locate(
                number, [m for m in theirs if m.name == link.name], readings
            ):
                return Merge(number, *located, link)
        return None

    def _readings(self, map_number: int) -> list[Reading]:
        inputs = self._history.ticks[-1].inputs
        readings = map(self._calibration.with_all_errors, inputs.readings, inputs.terms)
        return [reading for reading in readings if reading.targets or map_number == REAL]

    def _locate(
        self, map_number: int, sure: Sequence[Message], readings: Sequence[Reading]
    ) -> tuple[Array, Array] | None:
        """A pose in this map, from one reading of this tick."""
        s, history = self._settings, self._history
        # A robot with fixes of its own does not take a neighbour's map before it has tried them.
        recent = history.readings(history.now - _RECENT, map_number)
        if map_number == REAL and any(not kept.neighbour for _, kept in recent):
            sure = ()
        blank = Prediction(np.zeros(s.layout.size), s.layout, history.ticks[-1].inputs.drift)
        return locate(s.name, blank, readings, sure, relative=history.map != REAL)
