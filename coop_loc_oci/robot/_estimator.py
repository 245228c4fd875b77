"""One robot's tick, from raw inputs to a decision. `docs/architecture.md` explains each step."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from .._linalg import Array
from ..calibration import Calibration, Inputs, Step, extrapolated
from ..filter import Message, Note, TickInput, Update
from ..models import MotionModel
from ..recovery import (
    Budget,
    Checkpoint,
    Decision,
    History,
    Integrity,
    Peers,
    Restart,
    State,
    Statuses,
)
from ..sensors import Motions
from ..settings import Settings
from ._filter import PoseFilter
from ._finder import NO_HEADING, Merge, PoseFinder
from ._health import Health
from ._maps import REAL, MapLink, name_of, new_map

_ORIGIN_STD = 1e-3  # of the pose at which a robot founds a map, which is exact by definition

Extrapolation = Callable[[MotionModel, float], tuple[Array, Array]]


class Estimator:
    """Run one robot's filter: start-up, fault handling and restarts.

    Call `predict` and then `update` on each tick. Both give None while the robot has no pose.
    ``again`` says that ``initial_pose`` has been used before, so neighbours may share its error.
    """

    def __init__(
        self, settings: Settings, health: Health, calibration: Calibration, *, again: bool = False
    ) -> None:
        self._settings, self._health, self._calibration = settings, health, calibration
        self.filter: PoseFilter | None = None
        self.map = REAL
        self.was_given = bool(settings.initial_pose)  # the first pose did not come from readings
        self.statuses = Statuses(health)
        self._peers, self._corrector = Peers(settings), calibration.new_corrector()
        self._inputs: Inputs | None = None
        self._begin(History(settings))
        if settings.initial_pose:
            state, spread = np.array(settings.initial_pose), np.diag(settings.initial_std) ** 2
            self.resume(state, spread, independent=settings.initial_independent and not again)

    def predict(
        self, tick: int, raw: TickInput, both: Motions | None, sources: Sequence[str], note: Note
    ) -> Message | None:
        """Begin a tick, and give the message for the neighbours."""
        s, calibration = self._settings, self._calibration
        if self.filter is None and s.start_anywhere:
            self.map, size = new_map(s.name, tick * s.period), len(s.layout.axes)
            self.resume(np.zeros(size), _ORIGIN_STD**2 * np.eye(size))
        self._inputs = inputs = self._corrector.correct(tick, raw, both)
        motion = calibration.corrected_motion(raw.motion, proven=True)
        before = self.filter.replayable() if self.filter else None
        self._history.append(inputs, sources, motion, before, self.decision.faults)
        if self.filter is None:
            return None
        note = note._replace(anchored=self._history.is_anchored)
        return self.filter.predict(tick, inputs, self.decision, note, self._history.pose)

    def update(self, messages: Sequence[Message]) -> Update | None:
        """Finish the tick with the neighbours' messages for it."""
        running, history, faults = self.filter, self._history, self.decision.faults
        heard = self._peers.hear(messages, self.map, history.now)
        history.hear(heard)
        fused = running.update(heard, self.decision) if running else None
        budget = Budget(len(heard.messages), history.sightings)
        if fused and self._finder.is_oriented:
            self._apply(self._integrity.decide(fused, heard, budget))
        else:
            self._apply(self._finder.decide(heard, faults, budget, placed=bool(running)))
        if fused is None or self.filter is None:
            return None
        if (
            self.map
            and self._history is history
            and (merge := self._finder.merge(heard, fused.update, faults, budget))
        ):
            self._change_map(merge)
        if self.filter is running:
            return fused.update
        return replace(fused.update, state=self.filter.state, bound=self.filter.bound)

    def _apply(self, decision: Decision) -> None:
        """Act on a decision. Nothing else changes the faults, or restarts the filter."""
        self.decision, self._calibration.faults = decision, decision.faults
        self._calibration.review(self._history.now, undisputed=decision.undisputed)
        self.statuses.report(decision.suspects, self._history.now)
        if decision.restart:
            self._restart(decision.restart)

    def _restart(self, restart: Restart) -> None:
        state, bound, _ = start = restart.checkpoint
        if not restart.relocalized:
            self.filter = PoseFilter(self._settings, self._calibration, start, self.map)
            return
        layout, jump = self._settings.layout, None
        if self.filter and self._finder.is_oriented:
            jump = layout.wrapped(state - self.filter.state)
            distance = math.hypot(*jump[: layout.positions])
            text = f"{self.decision.reason}; recovering at a pose {distance:.2f} m away"
            self._health.report("recoveries", text)
        self._begin(History(self._settings), jump)
        self._new_filter(state, bound, found=True)

    def _change_map(self, merge: Merge) -> None:
        assert self.filter is not None
        number, pose, covariance, link = merge
        jump = math.dist(pose[:2], self.filter.state[:2])
        text = f"moved from the map {name_of(self.map)} to {name_of(number)}, by {jump:.2f} m"
        self._health.report("map_changes", text)
        self.map, self._peers, self._calibration.faults = number, Peers(self._settings), {}
        self._history.forget_checkpoints()  # its readings of yet other maps still hold
        self._begin(self._history)
        self._new_filter(pose, covariance, found=True, link=link)

    def start(self, pose: Array, covariance: Array) -> None:
        """Restart the filter in the real map. No earlier reading counts."""
        self.map, self.was_given = REAL, True
        self.resume(pose, covariance)

    def resume(self, pose: Array, covariance: Array, *, independent: bool = False) -> None:
        """Restart the filter in the current map. No earlier reading counts."""
        self._begin(History(self._settings))
        self._new_filter(pose, covariance, independent=independent)

    def relabel(self) -> None:
        """Keep the estimate under a new incarnation, because the ticks' numbers start over."""
        self._peers, self._corrector = Peers(self._settings), self._calibration.new_corrector()
        if self.filter is None:
            self._begin(History(self._settings))
        else:
            self.resume(self.filter.state, self.filter.bound + self.decision.inflation)

    def _begin(self, history: History, jump: Array | None = None) -> None:
        """Forget what was concluded of the last pose. Only the known faults carry over."""
        s, faults = self._settings, self._calibration.faults
        self._history, history.map = history, self.map
        self._finder = PoseFinder(s, self._calibration, history)
        self._integrity = Integrity(s, self._calibration, history, self._peers, self.statuses, jump)
        self.decision = self._finder.waiting(faults)

    def _new_filter(
        self,
        pose: Array,
        covariance: Array,
        *,
        independent: bool = False,
        found: bool = False,
        link: MapLink | None = None,
    ) -> None:
        """Start a filter. Velocities that are left out start from zero, unknown."""
        s, missing = self._settings, self._settings.layout.size - len(pose)
        start = Checkpoint(
            s.layout.wrapped(np.append(pose, np.zeros(missing))),
            block_diag(covariance, s.max_speed**2 * np.eye(missing)),
        )
        self.filter = PoseFilter(
            s, self._calibration, start, self.map, independent=independent, found=found, link=link
        )
        faults = self._calibration.faults
        self.decision = Decision(State.TRACKING, faults=faults, excludes=bool(s.recover_after))
        if s.layout.yaw and covariance[-1, -1] > NO_HEADING**2:
            self.decision = self._finder.without_heading(pose, covariance, faults)

    def extrapolation(self) -> Extrapolation:
        """What carries the published estimate along a further raw motion of so many seconds."""
        assert self.filter is not None
        (state, bound, terms), last, decision = self.filter.checkpoint, self._inputs, self.decision
        bound, size = bound.copy(), self._settings.layout.size
        bound[:size, :size] += decision.inflation

        def carry(motion: MotionModel, seconds: float) -> tuple[Array, Array]:
            step = last.followed.continued(motion, seconds) if last else Step(motion, seconds)
            return extrapolated(state, bound, terms, step, decision.faults)

        return carry
