"""Fits odometry to the truth."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import nnls

from ..._linalg import Array
from ...calibration import Values, corrected_step
from ...settings import REALISTIC, SYSTEMATIC, Settings
from .._plane import in_first_frame, seen_from, turned
from ..recordings import Steps, Truth, robust_spread
from ._findings import Findings
from ._fit import Key, Series, assumed, fit, settled

NAMES = [name for name in SYSTEMATIC if name.startswith("odom_")]
_SHORT, _LONG = 1.0, 4.0  # seconds: windows that show timing, and windows that show lasting noise
_STILL = 1e-3  # m/s and rad/s
_LEAST_WINDOWS = 5
_MARGIN = 1.5  # on variances
_LEAST_SHARE = 0.05  # of the default noise, which one recording is not taken to rule out


class _Windows:
    """Stretches of the recording over which odometry is set against the truth."""

    def __init__(self, odometry: Steps, truth: Truth, seconds: float) -> None:
        self._times = times = odometry.seconds
        self._sums = np.cumsum(odometry.steps, axis=0)
        ticks = max(round(seconds / float(np.median(np.diff(times)))), 1)
        starts = np.arange(0, len(times) - ticks, ticks)
        first, last = truth.at(times[starts]), truth.at(times[starts + ticks])
        lengths = times[starts + ticks] - times[starts]
        whole = np.isfinite(first + last).all(1) & (lengths < 1.5 * np.median(lengths))
        self._places = starts[whole, None] + np.arange(ticks + 1)
        self._offsets = seen_from(first[whole], last[whole])
        self._turns, self.seconds = (last - first)[whole, 3], times[starts[whole]]

    def driven(self, values: Values) -> Array:
        """The corrected steps of each window."""
        times = self._times[self._places]
        earlier = times - values("odom_delay")
        sums = np.stack([np.interp(earlier, self._times, one) for one in self._sums.T], axis=-1)
        steps, elapsed = np.diff(sums, axis=1), np.diff(times, axis=1)
        return corrected_step(steps, elapsed * (abs(steps).sum(-1) > _STILL * elapsed), values)

    def errors(self, values: Values) -> tuple[Array, Array, Array]:
        """The truth less the odometry in each window: along the way, across it, and in yaw."""
        steps = self.driven(values)
        offsets, turns = in_first_frame(steps).sum(1), steps[..., 2]
        # Markers are seldom square to the base, which is no fault of the odometry.
        skew = np.angle((self._offsets * offsets.conj()).sum())
        errors = turned(turned(self._offsets, -skew) - offsets, -np.angle(offsets))
        return errors.real, errors.imag, self._turns - turns.sum(1)


def fit_odometry(settings: Settings, odometry: Steps, truth: Truth, findings: Findings) -> None:
    """Add a robot's odometry errors and noise to ``findings``."""
    robot = settings.name
    priors = {(robot, name): assumed(settings, name) for name in NAMES}
    findings.add(priors)
    if len(odometry.seconds) < 2 or np.ptp(odometry.seconds) < _LEAST_WINDOWS * _LONG:
        return
    windows = _Windows(odometry, truth, _SHORT)
    moving = abs(windows.driven(lambda name: priors[robot, name].value)).sum((1, 2)) > 10 * _STILL
    if moving.sum() < _LEAST_WINDOWS:
        return

    def residual(values: Mapping[Key, float]) -> Array:
        along, _, yaw = windows.errors(lambda name: values[robot, name])
        return np.concatenate([along[moving], yaw[moving]])

    streams = np.repeat([0, 1], moving.sum())
    series = Series(np.tile(windows.seconds[moving], 2), streams, streams.astype(str))
    findings.add(fit(residual, priors, series))
    _fit_noise(robot, _Windows(odometry, truth, _LONG), findings)


def _fit_noise(robot: str, windows: _Windows, findings: Findings) -> None:
    def values(name: str) -> float:
        return settled(name, findings.errors[robot, name])

    if len(windows.seconds) < _LEAST_WINDOWS:
        return
    steps = windows.driven(values)
    causes = np.column_stack(
        [np.hypot(steps[..., 0], steps[..., 1]).sum(1), abs(steps[..., 2]).sum(1)]
    )
    (along, turning), (across, sliding), yaw = (_growth(causes, e) for e in windows.errors(values))
    # What the robot did too little of keeps its default.
    driven, turned = (causes.sum(0) > _LEAST_WINDOWS).tolist()
    found = {
        "odom_position_growth": ((along, across, max(turning, sliding)), (driven, driven, turned)),
        "odom_yaw_growth": (yaw, (driven, turned)),
    }
    for name, (rates, known) in found.items():
        usual = np.array(REALISTIC[name][0])
        rates = np.where(known, np.maximum(rates, _LEAST_SHARE * usual), usual).tolist()
        findings.noise[robot, name] = rates, "for axes that have no twist variance"
    for name in ("odom_position_noise", "odom_yaw_noise"):
        findings.noise[robot, name] = REALISTIC[name][0], "while it stands still"
    timing = findings.errors[robot, "odom_delay"]
    seconds = max(_MARGIN * timing.std, 0.25 * abs(timing.value), 0.02)
    seconds = min(seconds, REALISTIC["odom_timing_std"][0])
    findings.noise[robot, "odom_timing_std"] = seconds, "what is left of the delay"


def _growth(causes: Array, errors: Array) -> list[float]:
    """The variance for each unit of each cause. The truth's own noise is a constant beside them."""
    squares = np.minimum(errors**2, (6.0 * robust_spread(errors)) ** 2)
    rates = nnls(np.column_stack([causes, np.ones(len(causes))]), squares)[0]
    # The constant may be the odometry's after all, so it is spread over the causes.
    return (_MARGIN * (rates[:2] + rates[2] / max(causes.sum(1).mean(), 1e-3))).tolist()
