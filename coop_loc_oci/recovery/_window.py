"""The last half minute of raw readings, and the robot's own path between them."""

from collections import deque
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from .._linalg import Array
from ..filter import Witness
from ..models import YAW, Drift, Layout, MotionModel, Prediction, rotation
from ._clues import Clue, Clues, clue_of
from ._testimony import Key, Testimony

SECONDS = 26.0
SPACING = 0.09  # seconds between the readings kept of one stream
_MOST_CLUES = 48  # in one fit
_MOST_STREAMS = 64


class _Step(NamedTuple):
    time: float
    A: Array
    Q: Array


class _Entry:
    """A reading, which is made a clue only if a fit ever wants it."""

    def __init__(self, time: float, make: Callable[[], Clue | None]) -> None:
        self.time = time
        self._make: Callable[[], Clue | None] | None = make
        self._clue: Clue | None = None

    @property
    def clue(self) -> Clue | None:
        if self._make is not None:
            self._clue, self._make = self._make(), None
        return self._clue


class Window:
    """Times are in seconds. A stream is one sensor's readings of one target."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.me = Prediction(np.zeros(layout.size), layout)  # by dead reckoning, from zero
        self.now = 0.0
        self._steps: deque[_Step] = deque()
        self._streams: dict[Key, deque[_Entry]] = {}
        self._kept: Clue | None = None

    def advance(self, time: float, motion: MotionModel, drift: Drift | None) -> None:
        """Move on to a tick."""
        state, A, Q = motion.propagate(self.me.state)
        self.me, self.now = Prediction(state, self._layout, drift), time
        self._steps.append(_Step(time, A, Q))
        while self._steps[0].time < time - SECONDS:
            self._steps.popleft()
        for stream, entries in list(self._streams.items()):
            while entries and entries[0].time < time - SECONDS:
                entries.popleft()
            if not entries:
                del self._streams[stream]

    def add(self, testimony: Testimony) -> None:
        """Keep a reading of this tick."""
        stream, witness, other_root = testimony
        now, me, lag = self.now, self.me, witness.sighting.lag
        time = now - (lag.age if lag else 0.0)
        if stream not in self._streams and len(self._streams) >= _MOST_STREAMS:
            return
        entries = self._streams.setdefault(stream, deque())
        if not entries or time - entries[-1].time >= SPACING:
            entries.append(_Entry(time, lambda: clue_of(witness, stream, now, me, other_root)))

    def keep(self, witness: Witness) -> None:
        """Hold on to what was known of the position before the first tick."""
        self._kept = clue_of(witness, None, self.now, self.me, None)

    def drop(self, neighbour: str) -> None:
        """Forget the readings of and by a neighbour."""
        self._streams = {k: one for k, one in self._streams.items() if k.neighbour != neighbour}

    @property
    def streams(self) -> list[Key]:
        """Those with readings."""
        return list(self._streams)

    def clues(self, since: Mapping[Key, float]) -> Clues | None:
        """Evenly spread readings of these streams, each from its time on. The newest is in."""
        chosen = [self._kept] if self._kept else []
        recent = [
            [entry for entry in self._streams.get(stream, ()) if entry.time >= time]
            for stream, time in since.items()
        ]
        each = max(_MOST_CLUES // max(sum(map(bool, recent)), 1), 2)
        for entries in recent:
            places = np.linspace(len(entries) - 1, 0, min(each, len(entries))).round().astype(int)
            chosen += filter(None, [entries[place].clue for place in places])
        if len(chosen) <= bool(self._kept):
            return None
        chosen.sort(key=lambda clue: clue.time)
        here = self.me.pose if self._layout.yaw else (0.0, 0.0, 0.0, 0.0)
        return Clues(chosen, here, self.now, self._drifts(chosen), self._layout)

    def _drifts(self, clues: list[Clue]) -> Array:
        """For each clue, the noise of the path since, carried to now."""
        size = self._layout.size
        onward, total = np.eye(size), np.zeros((size, size))
        if self._layout.yaw:
            onward[:2, :2] = rotation(0.0, 0.0, -self.me.pose[YAW])[:2, :2]
        drifts, steps = [], list(self._steps)
        for clue in reversed(clues):
            while steps and steps[-1].time > clue.time:
                _, A, Q = steps.pop()
                total, onward = total + onward @ Q @ onward.T, onward @ A
            drifts.append(total)
        return np.array(drifts[::-1])
