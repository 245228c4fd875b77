"""From a tick's update to a `Decision`: what to fuse, what to publish and whom to name."""

import math
from collections.abc import Mapping

import numpy as np

from .._linalg import Array
from ..calibration import KINDS, Calibration, Faults
from ..settings import Settings
from ._blame import Blame
from ._budget import Budget
from ._consistency import IDLE
from ._decision import Checkpoint, Decision, Fused, Restart, State
from ._history import History
from ._innovation import Shift, envelope
from ._monitor import Monitor
from ._peers import Heard, Peers
from ._residuals import Constants
from ._separation import Separated, Separation
from ._status import Statuses
from ._supervisor import Supervisor
from ._vote import Standing, Trust, vote

# Metres. A shorter jump may be a sensor's lever arm that has yet to show, so it stays covered.
_MISPLACED = 3.0 * KINDS["lever"].sizes[0]


class Integrity:
    """Fault detection for one run of the filter. Times are in seconds.

    A run that begins with a recovery is told the ``jump`` from the last run's pose.
    """

    def __init__(
        self,
        settings: Settings,
        calibration: Calibration,
        history: History,
        peers: Peers,
        statuses: Statuses,
        jump: Array | None = None,
    ) -> None:
        self._settings, self._layout, self._statuses = settings, settings.layout, statuses
        self._history, self._peers = history, peers
        self._monitor = Monitor(settings, statuses, calibration.terms.smoothed)
        self._constants, self._fading = Constants(), np.zeros((settings.layout.size,) * 2)
        if jump is not None and math.hypot(*jump[:2]) < _MISPLACED:
            self._fading += np.outer(jump, jump) + np.diag(jump**2)
        self._separation: Separation | None = None
        self._supervisor = Supervisor(settings, calibration.faults, history, self._monitor)
        self._blame = Blame(settings.layout, calibration, history, self._supervisor)
        self._confirmed = -math.inf  # when a fix or a landmark last confirmed the pose

    def decide(self, fused: Fused, heard: Heard, budget: Budget) -> Decision:
        """Test the tick that the filter has just fused."""
        s, supervisor, tick = self._settings, self._supervisor, self._history.ticks[-1]
        if s.gate >= 1.0:
            return Decision(State.TRACKING)
        current, now, known = fused.checkpoint, tick.inputs.time, supervisor.faults
        widening = self._monitor.test(tick, fused, known)
        self._note_agreement(fused)
        me = Standing(self._confirmed, self._history.is_anchored)
        trust = vote(me, self._peers.standings())
        if heard.restarted and not me.anchored:  # the solutions rest on those neighbours' old poses
            self._separation = None
        separated = self._separate(fused, trust)
        restart = None
        if s.diagnosis:
            alone = not fused.update.tracked
            restart = supervisor.review(
                current,
                trust,
                separated,
                heard.restarted,
                budget,
                alone=alone,
            )
        if _learns_a_constant(supervisor.faults, known, self._history):
            self._begin_separation(restart.checkpoint if restart else current)
        if restart is None and s.recover_after:
            restart = self._adjusted(current, separated, widening)
        pose, bound = (restart.checkpoint if restart else current).pose(self._layout)
        covered = envelope(bound, separated.covered)
        if supervisor.covered is not None:
            covered = envelope(covered, supervisor.covered)
        other_maps = {**separated.other_maps, **self._peers.other_datums}
        covered, second_hand = self._cover_neighbours(pose, covered, me, other_maps)
        state, reason = supervisor.state, supervisor.reason
        if state is State.TRACKING and second_hand:
            state, reason = State.IN_DOUBT, f"in doubt: {second_hand}"
        by_the_map = me.anchored or any(trusted.speaks_for_the_map for trusted in trust.values())
        shift = supervisor.disagreement or (not other_maps and separated.shift)
        # Without odometry, there is nothing to go on while all readings are held back.
        holds = supervisor.state is State.IN_DOUBT and self._layout.yaw and s.recover_after
        return Decision(
            state,
            reason,
            supervisor.faults,
            covered - bound,
            restart,
            self._blame.suspects(separated, other_maps) if self._statuses.is_due(now) else {},
            separated.excluded,
            fuses=not holds,
            excludes=bool(s.recover_after),
            doubting=supervisor.state is not State.TRACKING,
            disputed=shift if by_the_map and shift and any(shift) else None,
            confirmed=self._confirmed,
            undisputed=state is State.TRACKING and not supervisor.may_have_moved,
        )

    def _note_agreement(self, fused: Fused) -> None:
        """Note the readings that passed the gate, and what evidence of the map they bring."""
        now = self._history.now
        for tested in fused.update._innovations:
            evidence = now if tested.jacobian[:, :2].any() else -math.inf
            if tested.neighbour:
                evidence = self._peers.sighted(tested.neighbour, now, agrees=not tested.gated)
            if not tested.gated and self._supervisor.state is State.TRACKING:
                self._confirmed = max(self._confirmed, evidence)
                self._supervisor.note_agreement()

    def _begin_separation(self, start: Checkpoint) -> Separation:
        """Start every solution from the estimate. What was being covered fades as before."""
        fading = self._separation.fading if self._separation else self._fading
        pose, bound = start.pose(self._layout)
        self._separation = Separation(self._layout, pose, bound + fading, fading)
        return self._separation

    def _separate(self, fused: Fused, trust: Mapping[str, Trust]) -> Separated:
        """Run solution separation, on the readings of the map and of the neighbours that count."""
        separation = self._separation or self._begin_separation(fused.checkpoint)
        tick, supervisor = self._history.ticks[-1], self._supervisor
        counted = trust.keys() | self._peers.anchored()
        kept = [
            pending
            for pending in tick.readings
            if pending.counts(counted) and pending.map == self._history.map
        ]
        # A compass that is off by a known constant has no position of its own to offer.
        kept = [
            pending
            for pending in kept
            if not (pending.is_heading and pending.terms.offset in supervisor.faults)
        ]
        kept = [kept[at] for at in separation.tests.due([pending.terms.stream for pending in kept])]
        evidence = self._constants.evidence(
            tick.inputs, fused, kept, supervisor.faults, supervisor.reach
        )
        return separation.test(evidence)

    def _adjusted(
        self, current: Checkpoint, separated: Separated, widening: Array | float
    ) -> Restart | None:
        """A restart without the excluded neighbours, or with the error of a smoothed fix."""
        if separated.restart and self._supervisor.state is State.TRACKING:
            return Restart(separated.restart)
        if not np.any(widening):
            return None
        size, bound = self._layout.size, current.bound.copy()
        bound[:size, :size] += widening
        return Restart(current._replace(bound=bound))

    def _cover_neighbours(
        self, pose: Array, covered: Array, me: Standing, other_maps: Mapping[str, float]
    ) -> tuple[Array, str]:
        """Cover other datums, and the doubts of neighbours that are relied on. Gives the reason."""
        reason, place = "", self._layout.pose(pose)[:2]
        for name, shift, doubting in self._peers.shared_doubts(place, me, self._history.now):
            covered = envelope(covered, shift.covariance(self._layout))
            reason = f"it relies on {name}, which is in doubt" if doubting else reason
        for distance in self._peers.other_datums.values():
            covered = envelope(covered, Shift(distance).covariance(self._layout))
        for name, distance in other_maps.items():
            reason = f"its map and that of {name} are {distance:.2f} m apart"
        return covered, reason


def _learns_a_constant(faults: Faults, before: Faults, history: History) -> bool:
    """Whether a constant fault is new or larger. Gaps that arose without it then mean nothing."""
    if faults is before:
        return False
    compasses = {
        pending.terms.offset
        for _, pending in history.readings(history.now - IDLE)
        if pending.is_heading
    }
    return any(
        fault.is_constant
        and (not fault.is_shift or fault in compasses)
        and size > before.get(fault, 0.0)
        for fault, size in faults.items()
    )
