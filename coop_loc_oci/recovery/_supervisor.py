"""Sets the filter against the bank's hypotheses: to doubt, to follow one, and to cover the rest."""

import math
from collections.abc import Mapping

import numpy as np

from .._linalg import Array
from ..calibration import CARRIED, WHEELS, Fault, Faults, distrusts_gyro
from ..settings import Settings
from ._decision import Checkpoint, Restart, State
from ._diagnosis import Diagnosis
from ._history import History
from ._hypotheses import is_lift
from ._innovation import Shift, chi_square, envelope, gap
from ._monitor import Monitor
from ._posterior import APART, COVERED, Hypothesis, choose, cover, is_apart, is_contested, jump
from ._rescue import Rescue
from ._vote import Trust, is_contradicted, prevails

RUN_SECONDS = 5.3  # a run of outliers lasts up to five seconds
_TOGETHER = 8.0  # the chi-square to which two poses must come back, so that doubt does not flicker
_STEADY = 1.0  # seconds between changes of the error model; a new one must lead for half as long
_QUIET = 2.0  # seconds for which the bank runs on after it was last needed
_STALE = 0.25  # seconds for which the hypotheses stand, if no reading has come
_MOST_TERMS = 600  # that a bank may have met before it is begun anew


class Supervisor:
    """Serves from one pose that was given or found to the next. Times are in seconds."""

    def __init__(
        self, settings: Settings, faults: Faults, history: History, monitor: Monitor
    ) -> None:
        self._settings, self._layout, self.faults = settings, settings.layout, faults
        self._history, self._monitor, self.rescue = history, monitor, Rescue(settings, history)
        self.state = State.TRACKING
        self.diagnosis: Diagnosis | None = None  # while the bank runs
        self.hypotheses: list[Hypothesis] = []
        self.covered: Array | None = None  # a bound that holds in all of them
        self.disagreement = Shift()  # in doubt, how far the pose may be out
        self.agreed: tuple[float, float] | None = None  # when a reading first and last bore it out
        self._doubt: float | None = None  # since when
        self._sought: dict[Fault, float] = {}
        # When last the bank was needed, the error model changed and stood, and `review` weighed.
        self._needed = self._changed = self._kept = self._reviewed = -math.inf

    @property
    def reach(self) -> float:
        """How far the robot can be from its estimate, having driven there since it last agreed.

        Once it has disagreed for longer than it agreed, it may have been wrong all along.
        """
        first, last = self.agreed or (0.0, -math.inf)
        seconds = self._history.now - last
        if seconds > last - first:
            return math.inf
        return self._settings.max_speed * (seconds + RUN_SECONDS)

    def replay(self) -> Diagnosis:
        """Begin the filter bank anew from some seconds ago, with the history as it stands now."""
        self.diagnosis = Diagnosis(self._layout, self._history, self._sought)
        self.hypotheses, self._kept = [], self._history.now - 1e-3
        return self.diagnosis

    def review(
        self, current: Checkpoint, trust: Mapping[str, Trust], *, alone: bool
    ) -> Restart | None:
        """Weigh the filter after its update. It is ``alone`` if it tracks no neighbour."""
        now, diagnosis = self._history.now, self.diagnosis
        if diagnosis is None and self._monitor.alarm < now and not self.faults:
            return None
        # What was learned from a neighbour whose word no longer counts is undone by a new replay.
        if not diagnosis or diagnosis.size > _MOST_TERMS or diagnosis.neighbours - trust.keys():
            diagnosis = self.replay()
        diagnosis.advance(trust)
        if not diagnosis.is_current:
            self._needed = now
            return None
        if diagnosis.weighed < now < self._reviewed + _STALE and self.hypotheses:
            return None
        self._reviewed, (pose, bound) = now, current.pose(self._layout)
        self.hypotheses = diagnosis.hypotheses(pose, self.reach)
        contradicted = is_contradicted(diagnosis.agreements, trust)
        self.state = self._next_state(diagnosis, pose, bound, contradicted)
        restart = self._relocalize(diagnosis, pose, bound, trust, contradicted)
        if self._settings.recover_after and restart is None:
            restart = self._follow(diagnosis, pose, bound, alone)
        pose, bound = (restart.checkpoint if restart else current).pose(self._layout)
        self._cover(diagnosis, pose, bound, contradicted)
        if now - max(self._needed, self._monitor.alarm) > _QUIET:
            self.diagnosis, self.hypotheses, self.covered = None, [], None
        return restart

    def _next_state(
        self, diagnosis: Diagnosis, pose: Array, bound: Array, contradicted: bool
    ) -> State:
        limit = APART if self.state is State.TRACKING else _TOGETHER
        shift = jump(self.hypotheses, pose, bound, limit, self._layout)
        best = self.hypotheses[0]
        if not shift and best.moved and not is_contested(self.hypotheses, self._layout):
            diagnosis.follow(best)  # the robot has jumped, but the filter is there already
            self.hypotheses = diagnosis.hypotheses(pose, self.reach)
        if not shift and not contradicted:
            self._doubt = None
            return State.TRACKING
        self.disagreement, self._doubt = shift or diagnosis.shift, self._doubt or diagnosis.newest
        lasted, s = diagnosis.newest - self._doubt, self._settings
        if lasted > max(RUN_SECONDS, s.recover_after * s.period):
            return State.LOST
        # One tick's readings may be lone outliers, which only widen the bound.
        return State.IN_DOUBT if lasted and self.state is State.TRACKING else self.state

    def _relocalize(
        self,
        diagnosis: Diagnosis,
        pose: Array,
        bound: Array,
        trust: Mapping[str, Trust],
        contradicted: bool,
    ) -> Restart | None:
        """Give the bank a fitted pose that it lacks, or recover at one that it has."""
        now, best = self._history.now, self.hypotheses[0]
        onsets = [one.gated_since or now for one in self._monitor.unresolved(now) if one.is_a_run]
        # Being carried explains any motion, so a simpler explanation is sought for as long.
        if onsets or self.state is not State.TRACKING or CARRIED in self.faults:
            self.rescue.note_trouble(min([self._doubt or now, *onsets]), self.faults)
        ready = (
            self.state is State.LOST
            and best.moved
            and prevails(diagnosis.agreements, trust, diagnosis.newest)
        )
        ready = ready and not is_contested(self.hypotheses, self._layout)
        # No fit spans a path that odometry still misses, so the bank's own pose must do in the end.
        overdue = now - (self._doubt or now) > 2.0 * RUN_SECONDS
        if ready and overdue and any(is_lift(*pair) for pair in best.faults.items()):
            return self._recover(best.faults, best.pose, best.covariance + bound)
        found = self.rescue.attempt(best, trust, ready=ready, contradicted=contradicted)
        if found is None:
            return None
        answer, faults = found
        if is_apart(answer.state, answer.covariance, best, self._layout):
            diagnosis.inject(best, answer.state, answer.covariance, faults)
            self.hypotheses = diagnosis.hypotheses(pose, self.reach)
        elif ready:
            return self._recover(best.faults, answer.state, answer.covariance)
        return None

    def _recover(self, faults: Faults, pose: Array, covariance: Array) -> Restart | None:
        if not self._settings.recover_after:
            return None
        self.faults = faults
        return Restart(Checkpoint(pose, covariance), relocalized=True)

    def _follow(
        self, diagnosis: Diagnosis, pose: Array, bound: Array, alone: bool
    ) -> Restart | None:
        """Take a hypothesis's faults as the error model, and its state if the filter is out."""
        now, size = self._history.now, self._layout.size
        moved = sum(one.probability for one in self.hypotheses if one.moved)
        undecided = self.hypotheses[0].moved or (self._doubt and moved > COVERED)
        if undecided or self.state is State.IN_DOUBT:
            return None
        best = choose(self.hypotheses, self.faults, pose, bound, self._layout)
        if distrusts_gyro(best.faults) and not diagnosis.agreements:
            return None  # the user chose the gyro, and only a third source can overrule that
        self._kept = now if best.faults == self.faults else self._kept
        if now - self._changed < _STEADY or 0.0 < now - self._kept < _STEADY / 2.0:
            return None
        # A term that is new to the filter has already spoilt its pose. But a shift has been gated,
        # and the wheels' turn is unused while the gyro is trusted.
        known = self.faults
        unused = "" if distrusts_gyro(known) else WHEELS
        fused = {f: by for f, by in best.faults.items() if not f.is_shift and f.owner != unused}
        grown = any(by > known.get(fault, 0.0) for fault, by in fused.items())
        # The bank makes less of its neighbours than the filter does, and of a vague heading.
        spread = envelope(bound, best.covariance) if alone else bound + best.covariance
        far = not self._doubt and chi_square(gap(best.pose, pose, self._layout), spread) > APART
        if far or best.faults != self.faults:
            self.faults, self._changed = best.faults, now
        if not (far or grown):
            return None
        state, covariance, terms = diagnosis.checkpoint(best)
        if not alone:  # the filter's bound has the error that it shares with its neighbours
            covariance[:size, :size] += bound
        return Restart(Checkpoint(state, covariance, terms))

    def _cover(self, diagnosis: Diagnosis, pose: Array, bound: Array, contradicted: bool) -> None:
        best, layout = self.hypotheses[0], self._layout
        # Among healthy sources the filter is right, and knows more of its neighbours than the bank.
        healthy = not (best.faults or best.moved or self.faults)
        hypotheses = [one for one in self.hypotheses if one.moved or not healthy]
        covered = cover(hypotheses, pose, envelope(bound, diagnosis.rivals(bound)), layout)
        if contradicted and diagnosis.shift.is_within(self.reach):
            covered = envelope(covered, diagnosis.shift.covariance(layout))
        doubled = covered is not bound and np.linalg.solve(bound, covered).trace() > layout.size + 1
        suspected = any(one.faults and one.probability > COVERED for one in self.hypotheses)
        if self._doubt or doubled or suspected or not healthy:
            self._needed = self._history.now
        self.covered = covered
