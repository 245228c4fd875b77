"""Decides whether a robot is tracking, in doubt or lost, and where a lost one starts again."""

import math
from enum import Enum

import numpy as np

from .._linalg import Array
from ..filter import Message, Misfit
from ..models import wrap_angle
from ..sensors import Reporter
from ..settings import Settings
from ._disagreement import Disagreement
from ._fit import CONTRADICTION, LENIENT, STRICT, USUAL, Answer, fit
from ._jury import AFTER_ONSET, AUTHORITY, MAP, PEER, Jury, Poll
from ._roughness import Roughness
from ._stream import RUN_SECONDS
from ._testimony import Key
from ._window import SECONDS, SPACING, Window

_FIT_EVERY, _NAME_EVERY = 0.3, 4.0  # seconds
_SPANS, _SPANS_WITHOUT_ODOMETRY = (3.0, 6.5, 13.0, SECONDS), (1.5, 3.0)
_APART = 16.0  # the chi-square from which the fitted pose is not the filter's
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
        self._jury, self._disagreement = Jury(), Disagreement(settings)
        self.state, self.reason = State.TRACKING, ""
        self._since: float | None = None  # when the doubt began
        self._compared: tuple[float, set[Key], bool] = -math.inf, set(), False
        self._newest = self._fitted = self._named = -math.inf
        self._fits = 0
        self._outweighed = True  # whether those that dispute the pose, if any, are a minority
        self._by_the_map = False  # whether the map is among those that dispute the pose

    @property
    def confirmed(self) -> float:
        """When the map last bore the pose out."""
        return self._jury.confirmed

    @property
    def undisputed(self) -> bool:
        """Whether it is tracking, and not merely because the vote is tied."""
        return self.state is State.TRACKING and self._outweighed

    @property
    def _is_second_hand(self) -> bool:
        """Whether it is in doubt only because a neighbour that it relies on is."""
        return self.state is State.IN_DOUBT and self._since is None

    @property
    def warns_neighbours(self) -> bool:
        """Whether they should leave this robot out. Among rough sensors, passing doubt is usual."""
        its_own = self.state is State.IN_DOUBT and not self._is_second_hand
        return self.state is State.LOST or (its_own and not self.rough)

    @property
    def disputed(self) -> tuple[float, float] | None:
        """The distance and turn by which those that rely on this robot may be wrong with it."""
        distance, turn = self._disagreement.distance, self._disagreement.turn
        serious = self.warns_neighbours and self._by_the_map and self._is_possible(distance)
        return (distance, turn) if serious else None

    def hear(self, message: Message) -> None:
        """Take a neighbour's note of this tick."""
        self._jury.hear(message, self._window.now)

    def forget(self, neighbour: str) -> None:
        """Drop all that a neighbour said, because it has restarted."""
        self._jury.forget(neighbour)

    def add(self, key: Key, time: float, misfit: Misfit) -> None:
        """Judge a reading of this tick."""
        if self._jury.stream(key).add(time, misfit):
            self._roughness.note(time)
        self._newest = max(self._newest, time)

    def withholds(self, key: Key) -> bool:
        """Whether a stream is to be kept from the filter for now."""
        stream = self._jury.streams.get(key)
        # Without odometry, there is nothing to go on while all readings are held back.
        can_wait = self._settings.layout.yaw or self._since is None
        return stream is not None and stream.is_fresh_dispute and can_wait and not self.rough

    def excess(self, key: Key) -> float:
        """By what factor a stream's variance has turned out to exceed what it states."""
        stream = self._jury.streams.get(key)
        return stream.excess if stream else 1.0

    def cover(self) -> Array:
        """What to add to the bound, so that it holds whichever side is right."""
        if self._is_second_hand or self._is_possible(self._disagreement.distance):
            return self._disagreement.covariance
        return np.diag(np.zeros(self._settings.layout.size))

    def deliberate(self, state: Array, bound: Array) -> Answer | None:
        """Settle the state, given the prediction. An answer is the pose to start again from."""
        now = self._window.now
        self.rough = self._roughness.is_high(now)
        poll = self._jury.poll(now, self._since, self.state is State.LOST)
        self._name_suspects()
        against = poll.against
        self._outweighed = not against or poll.votes(poll.disputes) < poll.agreeing
        if not against or not self._is_outvoted(poll):
            self._carry_on(state, bound)
            return None
        newest = max(one.last for one in against)
        if self._since is None:
            # A dispute that was outvoted until now does not make the doubt any older.
            self._since = max(min(one.since or now for one in against), newest - AFTER_ONSET)
        self._disagreement.widen(against)
        self._by_the_map = any(not one.neighbour for one in against)
        topics = ", ".join(sorted({one.topic for one in against}))
        patience = max(RUN_SECONDS, self._settings.recover_after * self._settings.period)
        if newest - self._since <= patience:
            if sum(one.count for one in against) > 1:  # a lone outlier only widens the bound
                self.state, self.reason = State.IN_DOUBT, f"{topics} and the estimate disagree"
            return None
        if self.state is not State.LOST:
            self.state, self.reason = State.LOST, f"{topics} and the estimate keep disagreeing"
        if now - self._fitted < _FIT_EVERY:
            return None
        return self._settle(state, bound, poll, topics)

    def _name_suspects(self) -> None:
        now = self._window.now
        if now - self._named >= _NAME_EVERY:
            self._named = now
            if not self._since:
                for cause, text in self._jury.suspects(now, _NAME_EVERY):
                    self._health.report(cause, text)

    def _is_outvoted(self, poll: Poll) -> bool:
        agreeing = poll.agreeing
        if poll.votes(poll.disputes) > agreeing:
            return True
        # Those that agree may leave room for a pose that suits the others as well.
        best = min(rank for key, rank in poll.ranks.items() if key in poll.disputes)
        if best > AUTHORITY and any(agreeing[:best]):
            return False
        now, (then, compared, outcome) = self._window.now, self._compared
        if now - then >= _FIT_EVERY or not compared.issuperset(poll.disputes):
            newest = {key: self._jury.streams[key].last - SPACING for key in poll.ranks}
            clues = self._window.clues(newest)
            answer = fit(clues, self._settings, STRICT) if clues else None
            outcome = answer is not None and poll.votes(answer.explained) > agreeing
            self._compared = now, set(poll.disputes), outcome
        return outcome

    def _carry_on(self, state: Array, bound: Array) -> None:
        now, streams = self._window.now, self._jury.streams.values()
        self.state, self.reason, self._since = State.TRACKING, "", None
        self._disagreement.settle(streams, bound, now, self._newest)
        if self.rough:
            self._disagreement.average(streams, now)
        self._jury.confirm(now, self._settings.max_lateness)
        for name, place, (distance, turn) in self._jury.disputed_allies(now):
            lever = math.dist(place, self._settings.layout.pose(state)[:2])
            self._disagreement.include(distance + 2.0 * lever * math.sin(turn / 2.0), turn)
            self.state, self.reason = State.IN_DOUBT, f"it relies on {name}, which is in doubt"

    def _is_possible(self, distance: float) -> bool:
        if self._jury.agreed is None:
            return True
        seconds = self._window.now - self._jury.agreed[1] + RUN_SECONDS
        return distance <= self._settings.max_speed * seconds

    def _settle(self, state: Array, bound: Array, poll: Poll, topics: str) -> Answer | None:
        """Fit what was read since the doubt began. Each attempt takes the next of a few spans."""
        assert self._since is not None
        now, layout = self._window.now, self._settings.layout
        spans: tuple[float, ...] = _SPANS if layout.yaw else _SPANS_WITHOUT_ODOMETRY
        spans = spans[: 1 + sum(span < now - self._since - 1.0 for span in spans)]
        span, self._fits, self._fitted = spans[self._fits % len(spans)], self._fits + 1, now
        trusted = poll.without_doubters()
        of_the_map = {key for key in self._window.streams if not key.neighbour}
        newest = max(one.last for one in poll.disputes.values())
        keys = [*trusted.ranks, *sorted(of_the_map, key=repr)]
        clues = self._window.clues(dict.fromkeys(keys, max(self._since, newest - span)))
        if clues is None or clues.all[-1].time < newest - AFTER_ONSET:
            return None  # the robot may have been moved further since these were read
        answer = fit(clues, self._settings, LENIENT if self.rough else USUAL)
        if answer is None:
            return None
        count = layout.positions
        distance = max(
            math.dist(one[:count], state[:count]) for one in [answer.state, *answer.rivals]
        )
        turn = abs(wrap_angle(answer.state[-1] - state[-1]))
        near = self._disagreement.dwarfs(distance, turn * (layout.yaw and answer.oriented))
        if answer.explained and answer.covariance[0, 0] < distance**2:
            self._disagreement.include(distance, 0.0)
        fitted = of_the_map.intersection(clue.stream for clue in clues.all)
        if answer.missing == CONTRADICTION or self._leaves_out(answer, fitted, poll):
            self._roughness.note(now)
            answer = answer._replace(placed=False, missing=CONTRADICTION)
        if answer.missing:
            self.reason = f"{topics} and the estimate keep disagreeing, and {answer.missing}"
        if not answer.placed or not (answer.oriented or span == spans[-1]):
            return None
        size = layout.size if answer.oriented and layout.yaw else count
        if not _is_apart(answer, state, bound, size):
            if not (near or self.rough):
                return None  # the fit is too vague to clear the filter
            for key in answer.explained.intersection(poll.disputes):
                poll.disputes[key].end(forgive=True)
            self._roughness.note(now)
            return None
        return answer if self._prevails(answer, trusted, distance) else None

    def _leaves_out(self, answer: Answer, fitted: set[Key], poll: Poll) -> bool:
        """Whether the answer fails a source of the map that there is no reason to distrust."""
        assert self._since is not None
        streams = self._jury.streams
        failed = [
            key
            for key in fitted - answer.explained
            if key not in streams or (streams[key].since or math.inf) > self._since - RUN_SECONDS
        ]
        supported = any(rank == MAP and streams[key].agrees for key, rank in poll.ranks.items())
        return len(fitted & answer.explained) < len(failed) * (_OUTNUMBERED if supported else 2)

    def _prevails(self, answer: Answer, poll: Poll, distance: float) -> bool:
        assert self._since is not None
        won = [key for key in answer.explained if key in poll.disputes and key in poll.ranks]
        if not won or poll.votes(answer.explained) <= poll.agreeing:
            return False
        if all(poll.ranks[key] == PEER for key in won) and len({k.neighbour for k in won}) < 2:
            return False  # one word against another
        agreed = self._jury.agreed
        if agreed is None or self._is_possible(distance):
            return True
        # No robot moves that far, so one of the two was always wrong: believe the longer story.
        return self._window.now - self._since > agreed[1] - agreed[0]


def _is_apart(answer: Answer, state: Array, bound: Array, size: int) -> bool:
    gap = (answer.state - state)[:size]
    if size == len(state) and size > 2:
        gap[-1] = wrap_angle(gap[-1])
    return bool(gap @ np.linalg.solve((answer.covariance + bound)[:size, :size], gap) > _APART)
