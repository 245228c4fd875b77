"""The filter's life on a robot: wait for a first pose, run, and recover from losing it."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from .._linalg import Array
from ..calibration import Calibration
from ..filter import Message, RobotFilter, Update, locate
from ..models import Drift, MotionModel, Prediction, Reading, linearize
from ..settings import Settings
from ._health import Health

_LOST_YAW_STD = 0.5  # radians; a robot that has lost its position has lost some heading too
_LATCHED_STD = 0.25  # metres and radians; AMCL publishes anew only after moving about this far
_LOST_MARGIN = 2.0  # the widened standard deviation, over the correction that a fix asks for


class Estimator:
    """Has the two steps of `RobotFilter`, which give None while the robot has no estimate.

    ``again`` says that ``initial_pose`` has served before, so neighbours may hold its error.
    """

    def __init__(
        self, settings: Settings, health: Health, calibration: Calibration, *, again: bool = False
    ) -> None:
        self._calibration = calibration
        self._settings, self._health = settings, health
        self.filter: RobotFilter | None = None
        self._readings: Sequence[Reading] = ()
        self._drift: Drift | None = None
        self._gated_ticks = 0
        if settings.initial_pose:
            state, spread = np.array(settings.initial_pose), np.diag(settings.initial_std) ** 2
            self.start(state, spread, independent=settings.initial_independent and not again)

    def start(self, pose: Array, covariance: Array, *, independent: bool = False) -> None:
        """Begin a new incarnation. Velocities that are left out start from zero, unknown."""
        s = self._settings
        missing = s.layout.size - len(pose)
        self._gated_ticks = 0
        self.filter = self._calibration.new_filter(
            s.layout.wrapped(np.append(pose, np.zeros(missing))),
            block_diag(covariance, s.max_speed**2 * np.eye(missing)),
            independent=independent,
        )

    def relabel(self) -> None:
        """Keep the estimate under a new incarnation, because the ticks' numbers start over."""
        if self.filter is not None:
            size = self._settings.layout.size
            self.start(self.filter.state[:size], self.filter.bound[:size, :size])

    def start_from_latched(self, reading: Reading) -> None:
        """Begin from a fix of unknown age, if it gives the whole pose."""
        layout = self._settings.layout
        blank = Prediction(np.zeros(layout.size), layout)
        if found := locate(self._settings.name, blank, [reading], ()):
            self.start(found[0], found[1] + _LATCHED_STD**2 * np.eye(len(found[0])))

    def predict(
        self, tick: int, motion: MotionModel, readings: Sequence[Reading], drift: Drift | None
    ) -> Message | None:
        """The message for this tick, if the robot has an estimate."""
        self._readings, self._drift = readings, drift
        return self.filter.predict(tick, motion, readings, drift) if self.filter else None

    def update(self, messages: Sequence[Message]) -> Update | None:
        """Fuse the tick, or look in it for a first pose."""
        s = self._settings
        if self.filter is None:
            blank = Prediction(np.zeros(s.layout.size), s.layout, self._drift)
            usable = () if s.method == "alone" else messages
            if found := locate(s.name, blank, self._readings, usable):
                self.start(*found)
            return None
        update = self.filter.update(messages)
        fixes = [number for number, one in enumerate(self._readings) if not one.targets]
        if fixes:
            lost = all(update.dropped.get(number) == "gated" for number in fixes)
            self._gated_ticks = self._gated_ticks + 1 if lost else 0
            if 0 < s.recover_after <= self._gated_ticks:
                self._recover(update, self._readings[fixes[-1]])
        return update

    def _recover(self, update: Update, fix: Reading) -> None:
        """Keep the estimate, and widen its bound until it admits the fixes that it refused."""
        s, layout = self._settings, self._settings.layout
        here = Prediction(update.state, layout, self._drift)
        residual, (C,), _ = linearize(fix.model, fix.value, fix.noise_root, fix.lag, [here])
        correction = _LOST_MARGIN * np.linalg.lstsq(C, residual, rcond=None)[0]
        distance = float(np.linalg.norm(correction[: layout.positions]))
        spread = np.full(layout.size, s.max_speed)
        spread[: layout.positions] = distance
        if layout.yaw:
            spread[-1] = max(abs(correction[-1]), _LOST_YAW_STD)
        self._health.report(
            "recoveries",
            f"every fix was gated on {self._gated_ticks} ticks in a row; "
            f"recovering by widening the bound to {distance:.2f} m",
        )
        self.start(update.state, update.bound + np.diag(spread**2))
