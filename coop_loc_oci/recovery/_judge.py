"""Weighs the streams that dispute the filter's pose against those that bear it out."""

import math
from collections.abc import Collection, Iterable
from enum import Enum

import numpy as np

from .._linalg import Array
from ..filter import Misfit, Note
from ..sensors import Reporter
from ..settings import Settings
from ._fit import ANY_ANGLE, CONTRADICTION, LENIENT, STRICT, USUAL, Answer, fit
from ._roughness import Roughness
from ._stream import RUN_SECONDS, Stream, joint_pull
from ._testimony import Key
from ._window import SECONDS, SPACING, Window

# Whose word counts first: the map's; a neighbour's that the map bore out after the dispute began,
# or long after this robot; a neighbour's with evidence as good; one's that doubts itself.
_MAP, _AUTHORITY, _PEER, _DOUBTER = _RANKS = range(4)
_AFTER_ONSET, _MUCH_NEWER = 1.0, 5.0  # seconds
_SILENT, _SILENT_AFTER_ONE = 10.0, 2.5  # seconds after which a stream's word no longer counts
_FIT_EVERY = 0.3  # seconds
_TOGETHER = 0.25  # seconds within which readings count as of one moment
_SPANS, _SPANS_WITHOUT_ODOMETRY = (3.0, 6.5, 13.0, SECONDS), (1.5, 3.0)
_APART = 16.0  # the chi-square from which the fitted pose is not the filter's
_MARGIN = 1.5  # the standard deviation in doubt, over the disagreement
_NAME_EVERY = 4.0  # seconds
_MOST_STREAMS = 256
_OUTNUMBERED = 4  # map sources for a pose to each against, for those to be taken as broken


class State(Enum):
    """What a robot makes of its own estimate."""

    WAITING = "waiting"
    TRACKING = "tracking"
    IN_DOUBT = "in_doubt"
    LOST = "lost"


class Judge:
    """Serves one run of a filter. Times are in seconds."""

    def __init__(
        self, settings: Settings, health: Reporter, window: Window, roughness: Roughness
    ) -> None:
        self._roughness, self.rough = roughness, False
        self._settings, self._health, self._window = settings, health, window
        self._streams: dict[Key, Stream] = {}
        self._notes: dict[str, tuple[Note | None, float]] = {}  # with the time of their evidence
        self.confirmed = -math.inf  # when the map last bore the pose out
        self.state, self.reason = State.TRACKING, ""
        self._agreed: tuple[float, float] | None = None  # when a reading first and last did
        self._since: float | None = None  # when the doubt began
        self._distance = self._turn = 0.0
        self._compared: tuple[float, set[Key], bool] = -math.inf, set(), False
        self._fitted = self._named = -math.inf
        self._fits = 0
        self._newest = (
            self._pulled
        ) = -math.inf  # the newest reading, and the last that was pulled on
        self._pull: Array | None = None

    def hear(self, name: str, note: Note | None) -> None:
        """Take a neighbour's note of this tick."""
        self._notes.pop(name, None)
        self._notes[name] = note, self._window.now - (note or Note()).evidence_age
        if len(self._notes) > _MOST_STREAMS:
            del self._notes[next(iter(self._notes))]

    def forget(self, neighbour: str) -> None:
        """Drop all that a neighbour said, because it has restarted."""
        for key in [key for key, one in self._streams.items() if one.neighbour == neighbour]:
            del self._streams[key]

    def add(self, key: Key, time: float, misfit: Misfit) -> None:
        """Judge a reading of this tick."""
        if key not in self._streams:
            if len(self._streams) >= _MOST_STREAMS:
                del self._streams[min(self._streams, key=lambda k: self._streams[k].last)]
            self._streams[key] = Stream(key)
        if self._streams[key].add(time, misfit):
            self._roughness.note(time)
        self._newest = max(self._newest, time)

    def withholds(self, key: Key) -> bool:
        """Whether a stream is to be kept from the filter for now."""
        stream = self._streams.get(key)
        # Without odometry, there is nothing to go on while all readings are held back.
        can_wait = self._settings.layout.yaw or self._since is None
        return stream is not None and stream.is_fresh_dispute and can_wait and not self.rough

    def deliberate(self, state: Array, bound: Array) -> Answer | None:
        """Settle the state, given the prediction. An answer is the pose to start again from."""
        now = self._window.now
        self.rough = self._roughness.is_high(now)
        disputes = {key: one for key, one in self._streams.items() if self._disputes(one)}
        ranks = self._ranks(disputes) if disputes else {}
        against = [one for key, one in disputes.items() if key in ranks]
        self._name_suspects()
        if not against or not self._is_outvoted(ranks, disputes):
            self._carry_on(bound)
            return None
        if self._since is None:
            # A dispute that was outvoted until now does not make the doubt any older.
            newest = max(one.last for one in against)
            self._since = max(min(one.since or now for one in against), newest - _AFTER_ONSET)
        self._widen(against)
        lasted = max(one.last for one in against) - self._since
        topics = ", ".join(sorted({one.topic for one in against}))
        if lasted <= max(RUN_SECONDS, self._settings.recover_after * self._settings.period):
            if sum(one.count for one in against) > 1:  # a lone outlier only widens the bound
                self.state, self.reason = State.IN_DOUBT, f"{topics} and the estimate disagree"
            return None
        if self.state is not State.LOST:
            self.state, self.reason = State.LOST, f"{topics} and the estimate keep disagreeing"
        if now - self._fitted < _FIT_EVERY:
            return None
        return self._settle(state, bound, ranks, disputes, topics)

    def _disputes(self, stream: Stream) -> bool:
        if stream.since is None:
            return False
        silent = self._window.now - stream.last
        if self.state is State.LOST and not stream.is_fresh_dispute:
            return True  # silence does not clear a robot that is known to be lost
        if silent > (_SILENT if stream.count > 1 else _SILENT_AFTER_ONE):
            stream.end(forgive=False)
        return stream.since is not None

    def _ranks(self, disputes: dict[Key, Stream]) -> dict[Key, int]:
        """The rank of each stream whose word counts."""
        onsets = [one.since or 0.0 for one in disputes.values()]
        onset = min(onsets) if self._since is None else self._since
        heard_since = max(*onsets, self._window.now - _SILENT)
        ranks = {}
        for key, stream in self._streams.items():
            if key in disputes or (stream.agrees and stream.last >= heard_since):
                rank = self._rank(stream.neighbour, onset) if stream.neighbour else _MAP
                if rank is not None:
                    ranks[key] = rank
        return ranks

    def _rank(self, neighbour: str, onset: float) -> int | None:
        note, confirmed = self._notes.get(neighbour, (None, 0.0))
        if note is None:
            return _PEER
        if confirmed + _MUCH_NEWER < self.confirmed:
            return None
        if note.doubting:
            return _DOUBTER
        newer = confirmed > min(onset + _AFTER_ONSET, self.confirmed + _MUCH_NEWER)
        return _AUTHORITY if newer else _PEER

    def _is_outvoted(self, ranks: dict[Key, int], disputes: Collection[Key]) -> bool:
        agreeing = _votes(ranks, ranks.keys() - disputes)
        if _votes(ranks, disputes) > agreeing:
            return True
        # Those that agree may leave room for a pose that suits the others as well.
        best = min(rank for key, rank in ranks.items() if key in disputes)
        if best > _AUTHORITY and any(agreeing[:best]):
            return False
        now, (then, compared, outcome) = self._window.now, self._compared
        if now - then >= _FIT_EVERY or not compared.issuperset(disputes):
            newest = {key: self._streams[key].last - SPACING for key in ranks}
            clues = self._window.clues(newest)
            answer = fit(clues, self._settings, STRICT) if clues else None
            outcome = answer is not None and _votes(ranks, answer.explained) > agreeing
            self._compared = now, set(disputes), outcome
        return outcome

    def _carry_on(self, bound: Array) -> None:
        now, count = self._window.now, self._settings.layout.positions
        self.state, self.reason, self._since = State.TRACKING, "", None
        self._distance = self._turn = 0.0
        if self._newest > self._pulled:
            self._pulled, since = self._newest, self._newest - _TOGETHER
            calm = [one for one in self._streams.values() if one.since is None and one.last > since]
            self._pull = joint_pull(calm, bound)
        if self._pull is not None and now - self._pulled < _SILENT_AFTER_ONE:
            self._distance = math.hypot(*self._pull[:count])
            self._turn = abs(self._pull[-1])
        if self.rough:  # nothing is resolved, so cover how far the readings are from the estimate
            recent = [one for one in self._streams.values() if now - one.last < _SILENT_AFTER_ONE]
            lengths = [self._length(one) for one in recent] or [0.0]
            self._distance = max(self._distance, float(np.mean(lengths)) / _MARGIN)
        for stream in self._streams.values():
            if stream.agrees and now - stream.last < _AFTER_ONSET + self._settings.max_lateness:
                note, confirmed = self._notes.get(stream.neighbour, (None, -math.inf))
                if not (note and note.doubting):
                    newest = min(confirmed, stream.last) if stream.neighbour else stream.last
                    self.confirmed = max(self.confirmed, newest)
                    first, last = self._agreed or (now, now)
                    self._agreed = first, max(last, stream.last)

    def _widen(self, against: Iterable[Stream]) -> None:
        """Note how far the robot would have to have moved or turned for each stream to be right."""
        turns = []
        for stream in against:
            assert stream.misfit is not None
            self._distance = max(self._distance, self._length(stream))
            turns += [abs(stream.misfit.residual[row]) for row in stream.angles]
        self._turn = max(self._turn, min(max(turns, default=math.pi), math.pi))

    def _length(self, stream: Stream) -> float:
        assert stream.misfit is not None
        residual, jacobian = stream.misfit[:2]
        slopes = np.linalg.norm(jacobian[:, : self._settings.layout.positions], axis=1)
        return math.hypot(*[r / s for r, s in zip(residual, slopes, strict=True) if s > 1e-3])

    @property
    def warns_neighbours(self) -> bool:
        """Whether they should leave this robot out. Among rough sensors, passing doubt is usual."""
        return self.state is State.LOST or (self.state is State.IN_DOUBT and not self.rough)

    def _is_possible(self, distance: float) -> bool:
        if self._agreed is None:
            return True
        seconds = self._window.now - self._agreed[1] + RUN_SECONDS
        return distance <= self._settings.max_speed * seconds

    def cover(self) -> Array:
        """What to add to the bound, so that it holds whichever side is right."""
        layout = self._settings.layout
        variances = np.zeros(layout.size)
        if self._is_possible(self._distance):
            variances[:] = (_MARGIN * self._distance) ** 2
            if layout.yaw:
                variances[-1] = min((_MARGIN * self._turn) ** 2, ANY_ANGLE)
        return np.diag(variances)

    def _settle(
        self,
        state: Array,
        bound: Array,
        ranks: dict[Key, int],
        disputes: dict[Key, Stream],
        topics: str,
    ) -> Answer | None:
        """Fit what was read since the doubt began. Each attempt takes the next of a few spans."""
        assert self._since is not None
        now, layout = self._window.now, self._settings.layout
        spans: tuple[float, ...] = _SPANS if layout.yaw else _SPANS_WITHOUT_ODOMETRY
        spans = spans[: 1 + sum(span < now - self._since - 1.0 for span in spans)]
        span, self._fits, self._fitted = spans[self._fits % len(spans)], self._fits + 1, now
        trusted = {key: rank for key, rank in ranks.items() if rank < _DOUBTER}
        of_the_map = {key for key in self._window.streams if not key.neighbour}
        newest = max(one.last for one in disputes.values())
        clues = self._window.clues(
            dict.fromkeys(
                [*trusted, *sorted(of_the_map, key=repr)], max(self._since, newest - span)
            )
        )
        if clues is None or clues.all[-1].time < newest - _AFTER_ONSET:
            return None  # the robot may have been moved further since these were read
        answer = fit(clues, self._settings, LENIENT if self.rough else USUAL)
        if answer is None:
            return None
        count = layout.positions
        distance = max(
            math.dist(one[:count], state[:count]) for one in [answer.state, *answer.rivals]
        )
        if answer.explained and answer.covariance[0, 0] < distance**2:
            self._distance = max(self._distance, distance)
        fitted = of_the_map.intersection(clue.stream for clue in clues.all)
        if answer.missing == CONTRADICTION or self._leaves_out(answer, fitted, ranks):
            self._roughness.note(now)
            answer = answer._replace(placed=False, missing=CONTRADICTION)
        if answer.missing:
            self.reason = f"{topics} and the estimate keep disagreeing, and {answer.missing}"
        if not answer.placed or not (answer.oriented or span == spans[-1]):
            return None
        if not _is_apart(
            answer, state, bound, layout.size if answer.oriented and layout.yaw else count
        ):
            for key in answer.explained.intersection(disputes):
                disputes[key].end(forgive=True)
            self._roughness.note(now)
            return None
        return answer if self._prevails(answer, trusted, disputes, distance) else None

    def _leaves_out(self, answer: Answer, fitted: set[Key], ranks: dict[Key, int]) -> bool:
        """Whether the answer fails a source of the map that there is no reason to distrust."""
        assert self._since is not None
        failed = [
            key
            for key in fitted - answer.explained
            if key not in self._streams
            or (self._streams[key].since or math.inf) > self._since - RUN_SECONDS
        ]
        supported = any(rank == _MAP and self._streams[key].agrees for key, rank in ranks.items())
        return len(fitted & answer.explained) < len(failed) * (_OUTNUMBERED if supported else 2)

    def _prevails(
        self, answer: Answer, ranks: dict[Key, int], disputes: dict[Key, Stream], distance: float
    ) -> bool:
        assert self._since is not None
        won = [key for key in answer.explained if key in disputes and key in ranks]
        if not won or _votes(ranks, answer.explained) <= _votes(ranks, ranks.keys() - disputes):
            return False
        if (
            all(ranks[key] == _PEER for key in won)
            and len({disputes[k].neighbour for k in won}) < 2
        ):
            return False  # one word against another
        if self._agreed is None or self._is_possible(distance):
            return True
        # No robot moves that far, so one of the two was always wrong: believe the longer story.
        return self._window.now - self._since > self._agreed[1] - self._agreed[0]

    def _name_suspects(self) -> None:
        now = self._window.now
        if now - self._named < _NAME_EVERY:
            return
        self._named = now
        for stream in self._streams.values():
            note, _ = self._notes.get(stream.neighbour, (None, 0.0))
            if now - stream.last > _NAME_EVERY or self._since or (note and note.doubting):
                continue
            key, what = f"suspect.{stream.topic.strip('/')}", stream.topic
            if stream.neighbour and stream.neighbour not in what:
                what = f"{what}, of {stream.neighbour}"
            if stream.odd_share > 0.4 or (stream.since is not None and not stream.is_fresh_dispute):
                self._health.report(key, f"{what}: steadily at odds with the other sources")
            elif stream.bias > 1.0:
                self._health.report(key, f"{what}: biased, or noisier than it states")


def _votes(ranks: dict[Key, int], keys: Iterable[Key]) -> list[int]:
    """How many of these streams are of each rank. Lists compare by the first that differs."""
    counted = [ranks[key] for key in keys if key in ranks]
    return [counted.count(rank) for rank in _RANKS]


def _is_apart(answer: Answer, state: Array, bound: Array, size: int) -> bool:
    gap = (answer.state - state)[:size]
    if size == len(state) and size > 2:
        gap[-1] = math.remainder(gap[-1], math.tau)
    return bool(gap @ np.linalg.solve((answer.covariance + bound)[:size, :size], gap) > _APART)
