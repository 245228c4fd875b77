"""Diagnosis: compare the filter with the bank's hypotheses, follow one, and cover the rest."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from .._linalg import Array
from ..calibration import CARRIED, RANGE, SIGHTING, WHEELS, Fault, Faults, distrusts_gyro
from ..settings import Settings
from ._budget import Budget
from ._decision import Checkpoint, Restart, State
from ._diagnosis import Diagnosis
from ._history import History
from ._hypotheses import is_lift
from ._innovation import Shift, chi_square, envelope, gap
from ._monitor import Monitor
from ._posterior import APART, COVERED, Hypothesis, choose, cover, is_apart, is_contested, jump
from ._rescue import Rescue
from ._separation import Separated
from ._vote import Trust, is_contradicted, prevails

RUN_SECONDS = 5.3  # a run of outliers lasts up to five seconds
_TOGETHER = 8.0  # the chi-square to which two poses must come back, so that doubt does not flicker
_STEADY = 1.0  # seconds between changes of the error model; a new one must lead for half as long
_QUIET = 2.0  # seconds for which the bank runs on after it was last needed
_NAMING = 10.0  # seconds for which it runs on after a change of the faults, so that they are named
_STALE = 0.25  # seconds for which the hypotheses stand, if no reading has come


class Supervisor:
    """Run the filter bank after an alarm, and act on its hypotheses. Times are in seconds.

    Attributes:
        state: What it makes of the filter's pose.
        faults: Those that the filter is to allow for.
        diagnosis: The filter bank, while that runs.
        hypotheses: The bank's plausible ones, the likeliest first.
        covered: A bound on the filter's error that holds in all of them.
        disagreement: How far the pose may be out, while it is in doubt.
    """

    def __init__(
        self, settings: Settings, faults: Faults, history: History, monitor: Monitor
    ) -> None:
        self._settings, self._layout = settings, settings.layout
        self._history, self._monitor, self._rescue = history, monitor, Rescue(settings, history)
        self.state, self.faults = State.TRACKING, faults
        self.diagnosis: Diagnosis | None = None
        self.hypotheses: list[Hypothesis] = []
        self.covered: Array | None = None
        self.disagreement: Shift | None = None
        self._agreed: tuple[float, float] | None = None  # when a reading first and last agreed
        self._doubt: float | None = None  # since when
        self._sought: dict[Fault, float] = {}
        # When last the bank was needed, the faults changed, they were confirmed, and it was read.
        self._needed = self._changed = self._kept = self._reviewed = -math.inf

    @property
    def reason(self) -> str:
        """Why the robot is not tracking."""
        if self.state is State.TRACKING:
            return ""
        sources = {stream.source for stream in self._monitor.streams.values() if stream.gated_since}
        who = f"{', '.join(sorted(sources)) or 'the readings'} and the estimate"
        if self.state is State.IN_DOUBT:
            return f"in doubt: {who} disagree"
        missing = self._rescue.missing
        return f"lost: {who} keep disagreeing" + (f", and {missing}" if missing else "")

    @property
    def may_have_moved(self) -> bool:
        """Whether the robot has jumped in some plausible hypothesis."""
        return any(hypothesis.moved for hypothesis in self.hypotheses)

    def note_agreement(self) -> None:
        """A reading of this tick has passed the gate."""
        now = self._history.now
        self._agreed = (self._agreed[0] if self._agreed else now), now

    @property
    def reach(self) -> float:
        """How far the robot can be from its estimate, having driven there since it last agreed.

        Once it has disagreed for longer than it agreed, it may have been wrong all along.
        """
        first, last = self._agreed or (0.0, -math.inf)
        seconds = self._history.now - last
        if seconds > last - first:
            return math.inf
        return self._settings.max_speed * (seconds + RUN_SECONDS)

    def review(
        self,
        current: Checkpoint,
        trust: Mapping[str, Trust],
        separated: Separated,
        restarted: Collection[str],
        budget: Budget,
        *,
        alone: bool,
    ) -> Restart | None:
        """Advance the bank, and act on it. The filter is ``alone`` if it tracks no neighbour."""
        now, diagnosis = self._history.now, self.diagnosis
        if self._monitor.alarm == now or separated.explanations or self._is_watching():
            self._needed = now
        if diagnosis is None and self._needed < now:
            return None
        # What was learned from a neighbour that no longer counts is undone by a new replay.
        if diagnosis is None or diagnosis.is_outdated(trust, restarted):
            diagnosis = self.diagnosis = Diagnosis(self._layout, self._history, self._sought)
            self.hypotheses, self._kept = [], now - 1e-3
        if not self._rescue.is_wanted or not self.hypotheses:
            budget.release_reserve()
        diagnosis.advance(trust, separated.explanations, budget)
        if not diagnosis.is_current:
            self._needed = now
            return None
        pose, bound = current.pose(self._layout)
        self.hypotheses = diagnosis.hypotheses(pose, self.reach, self.faults)
        contradicted = is_contradicted(diagnosis.agreements, trust) and not separated.excluded
        if separated.excluded and not self._keep_to_own_sensors(pose, bound):
            return None
        self.state = self._next_state(diagnosis, pose, bound, contradicted, separated.shift)
        restart = self._relocalize(diagnosis, pose, bound, trust, contradicted, budget)
        if self._settings.recover_after and restart is None:
            restart = self._follow(diagnosis, pose, bound, alone)
        if restart or diagnosis.weighed == now or now - self._reviewed > _STALE:
            self._reviewed = now
            self._cover(diagnosis, *(restart.checkpoint if restart else current).pose(self._layout))
        if now - self._needed > _QUIET and now - self._changed > _NAMING:
            self.diagnosis, self.hypotheses, self.covered = None, [], None
        return restart

    def _keep_to_own_sensors(self, pose: Array, bound: Array) -> bool:
        """Drop the hypotheses that would follow excluded neighbours. Gives whether any is left.

        Only a constant error of the sensor that sees them may clear them, if the pose stays put.
        """

        def may_clear(fault: Fault) -> bool:
            return fault in self.faults or (fault.is_constant and fault.owner in (RANGE, SIGHTING))

        self.hypotheses = [
            hypothesis
            for hypothesis in self.hypotheses
            if all(map(may_clear, hypothesis.faults))
            and not (hypothesis.moved or is_apart(pose, bound, hypothesis, self._layout))
        ]
        if not self.hypotheses:
            self.state = State.TRACKING
            self.covered = self._doubt = self.disagreement = None
        return bool(self.hypotheses)

    def _is_watching(self) -> bool:
        """Whether a known fault needs the bank: one of noise or a shift, which may end unseen."""
        unused = "" if distrusts_gyro(self.faults) else WHEELS
        return any(f.owner != unused and (f.is_shift or not f.is_constant) for f in self.faults)

    def _next_state(
        self, diagnosis: Diagnosis, pose: Array, bound: Array, contradicted: bool, gap_found: Shift
    ) -> State:
        limit = APART if self.state is State.TRACKING else _TOGETHER
        shift = jump(self.hypotheses, pose, bound, limit, self._layout)
        best = self.hypotheses[0]
        if not shift and best.moved and not is_contested(self.hypotheses, self._layout):
            diagnosis.follow(best)  # the robot has jumped, but the filter is there already
            self.hypotheses = diagnosis.hypotheses(pose, self.reach, self.faults)
        if not shift and not contradicted:
            self._doubt = self.disagreement = None
            return State.TRACKING
        # The bank may have taken some ticks to catch up, so date the doubt from the first gating.
        self._doubt = self._doubt or min([diagnosis.newest, *self._monitor.runs(self._history.now)])
        self.disagreement = shift or gap_found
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
        budget: Budget,
    ) -> Restart | None:
        """Give the bank a fitted pose that it lacks, or recover at one that it has."""
        now, best = self._history.now, self.hypotheses[0]
        onsets = self._monitor.runs(now)
        # Being carried explains any motion, so keep looking for a simpler explanation.
        if onsets or self.state is not State.TRACKING or CARRIED in self.faults:
            self._rescue.note_contradiction(min([self._doubt or now, *onsets]), self.faults)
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
        found = self._rescue.attempt(budget, best, trust, ready=ready, contradicted=contradicted)
        if found is None:
            return None
        answer, faults = found
        if is_apart(answer.state, answer.covariance, best, self._layout):
            diagnosis.inject(best, answer.state, answer.covariance, faults)
            self.hypotheses = diagnosis.hypotheses(pose, self.reach, self.faults)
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
        moved = sum(hypothesis.probability for hypothesis in self.hypotheses if hypothesis.moved)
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
        # The bank uses neighbours, and a vague heading, less well than the filter does.
        spread = envelope(bound, best.covariance) if alone else bound + best.covariance
        far = not self._doubt and chi_square(gap(best.pose, pose, self._layout), spread) > APART
        if far or best.faults != self.faults:
            self.faults, self._changed = best.faults, now
            self._rescue.note_explanation(best.faults)
        if not (far or grown):
            return None
        state, covariance, terms = diagnosis.checkpoint(best)
        if not alone:  # the filter's bound has the error that it shares with its neighbours
            covariance[:size, :size] += bound
        return Restart(Checkpoint(state, covariance, terms))

    def _cover(self, diagnosis: Diagnosis, pose: Array, bound: Array) -> None:
        best, layout = self.hypotheses[0], self._layout
        # Among healthy sources the filter is right, and knows more of its neighbours than the bank.
        healthy = not (best.faults or best.moved or self.faults)
        hypotheses = [
            hypothesis for hypothesis in self.hypotheses if hypothesis.moved or not healthy
        ]
        self.covered = cover(hypotheses, pose, envelope(bound, diagnosis.rivals(bound)), layout)
        doubled = np.linalg.solve(bound, self.covered).trace() > layout.size + 1
        others = [
            hypothesis.probability
            for hypothesis in self.hypotheses
            if hypothesis.faults.keys() - self.faults
        ]
        if self._doubt or doubled or max(others, default=0.0) > (0.5 if self.faults else COVERED):
            self._needed = self._history.now
