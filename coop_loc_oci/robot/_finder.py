"""Find a pose for a robot that has none, has no heading, or could move to a senior map."""

import math
from collections.abc import Sequence

import numpy as np

from .._linalg import Array
from ..calibration import Calibration, Faults
from ..filter import Message, Update, locate
from ..models import Prediction, Reading
from ..recovery import (
    WIDEST_TURN,
    Checkpoint,
    Decision,
    Found,
    Heard,
    History,
    Rendezvous,
    Restart,
    Search,
    State,
)
from ..settings import Settings
from ._maps import REAL, Formation, Link

NO_HEADING = 1.0  # radians; a filter that starts with a wider yaw cannot be linearized
_OWN_MAP = 5.0  # seconds for which a reading of the map shows that the robot has such a source

_InMap = tuple[Array, Array, Link | None]  # a pose, its covariance, and the link that gave it


class PoseFinder:
    """Try one reading that gives the whole pose, and then a fit to the recent history."""

    def __init__(self, settings: Settings, calibration: Calibration, history: History) -> None:
        self._settings, self._calibration, self._history = settings, calibration, history
        self._search, self._rendezvous = Search(settings, history), Rendezvous(settings, history)
        self._formation = Formation()
        self._placed_at: Sequence[float] | None = None  # by dead reckoning, if it has no heading

    @property
    def is_oriented(self) -> bool:
        """False while the robot knows its position, but not its heading."""
        return self._placed_at is None

    def waiting(self, faults: Faults) -> Decision:
        """The decision of a robot that has no pose."""
        reason = f"waiting for an initial pose: {self._search.missing}"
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
        reason = f"lost, with no heading: {self._search.missing}"
        return Decision(State.LOST, reason, faults, np.diag(spread), fuses=False, doubting=True)

    def decide(self, heard: Heard, faults: Faults, *, placed: bool) -> Decision:
        """Look for the pose in this tick. A robot that is ``placed`` lacks only its heading."""
        sure = [message for message in heard.in_map if message.name not in heard.doubting]
        if located := self._locate(sure, self._readings()):
            found: Found | None = Found(*located, oriented=True)
        else:
            found = self._search.attempt(heard.doubting, faults)
        restart = None
        if found and (found.oriented or placed):
            restart = Restart(Checkpoint(found.pose, found.covariance), found.oriented)
            self._placed_at = self._history.pose if placed else None
        return (self._lost(faults) if placed else self.waiting(faults))._replace(restart=restart)

    def merge(
        self, heard: Heard, update: Update, faults: Faults
    ) -> tuple[int, Array, Array, Link | None] | None:
        """The most senior map in which readings give the whole pose, and that pose."""
        history, old = self._history, self._history.map
        sure = [message for message in heard.messages if message.name not in heard.doubting]
        for number in sorted({REAL} | {message._map for message in sure if message._map < old}):
            history.map = number
            found = self._in_map([m for m in sure if m._map == number], heard, faults)
            history.map = old
            if found is not None:
                return number, *found
        self._formation.add(history.now, history.pose, update)
        return None

    def _in_map(self, theirs: Sequence[Message], heard: Heard, faults: Faults) -> _InMap | None:
        """A pose in the history's map, in which these neighbours are."""
        layout, history = self._settings.layout, self._history
        if located := self._locate(theirs, self._readings()):
            return *located, None
        names = [message.name for message in theirs]
        moving = [m.name for m in theirs if layout.yaw and m.prediction.layout.yaw]
        links = list(self._formation.links(names)) or [
            Link(name, history.now, history.pose, relative)
            for name, relative in self._rendezvous.attempt(moving, faults).items()
        ]
        for link in links:
            if located := self._locate(theirs, link.readings(history.now, history.pose)):
                return *located, link
        # A fit to several neighbours, or to the map itself, may succeed where each alone fails.
        found = self._search.attempt(heard.doubting | set(moving * (len(names) == 1)), faults)
        if found and found.oriented and found.covariance[-1, -1] * layout.yaw < WIDEST_TURN**2:
            return found.pose, found.covariance, None
        return None

    def _readings(self) -> list[Reading]:
        inputs = self._history.ticks[-1].inputs
        readings = map(self._calibration.with_all_errors, inputs.readings, inputs.terms)
        return [reading for reading in readings if reading.targets or self._history.map == REAL]

    def _locate(
        self, sure: Sequence[Message], readings: Sequence[Reading]
    ) -> tuple[Array, Array] | None:
        """A pose in the history's map, from one reading of this tick."""
        s, history = self._settings, self._history
        # A robot with fixes of its own does not take a neighbour's map before it has tried them.
        if any(not kept.neighbour for _, kept in history.readings(history.now - _OWN_MAP)):
            sure = ()
        blank = Prediction(np.zeros(s.layout.size), s.layout, history.ticks[-1].inputs.drift)
        return locate(s.name, blank, readings, sure, relative=history.map != REAL)
