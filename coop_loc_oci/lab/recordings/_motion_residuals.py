"""The errors of odometry and of the gyro in a replay, as rates over about a second."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...models import MotionModel, PlanarOdometry, SpatialOdometry
from ...sensors import Sensors
from .._plane import seen_from
from ._spread import correlation_time, robust_spread
from ._truth import Truth

_WINDOW = 1.0  # seconds; over one tick, the reference's own noise would hide the odometry's
_AXES = "forward", "left", "turn"
_LEAST = 5  # windows

Step = tuple[float, MotionModel, MotionModel | None]  # when it ends, the wheels', and the gyro's


def step_of(sensors: Sensors, seconds: float) -> Iterator[Step]:
    """The motion of the tick that has just been closed, if odometry gave it."""
    if sensors.motions:
        yield seconds, sensors.motions.wheels, sensors.motions.gyro
    elif isinstance(sensors.motion, PlanarOdometry | SpatialOdometry):
        yield seconds, sensors.motion, None


def motion_residuals(
    robot: str, steps: Sequence[Step], period: float, reference: Truth, against: str
) -> Iterator[dict[str, Any]]:
    """Rows like those of `residuals`, of odometry as it came, with no calibration applied."""
    ticks = max(round(_WINDOW / period), 1)
    count = (len(steps) - 1) // ticks
    if count < _LEAST:
        return
    times = np.array([step[0] for step in steps])
    poses = reference.at(times)
    moved = np.diff(poses, axis=0)
    offsets = seen_from(poses[:-1], poses[1:])
    true = np.column_stack([offsets.real, offsets.imag, moved[:, 3]])
    ends = times[: count * ticks + 1 : ticks]
    for source, place, axes in (("odom", 1, (0, 1, 2)), ("imu", 2, (2,))):
        models: list[Any] = [step[place] for step in steps[1 : count * ticks + 1]]
        if None in models:
            continue
        read = np.array([model.step for model in models])[:, [0, 1, -1]]
        variances = (np.array([model.noise_root for model in models]) ** 2).sum(2)[:, [0, 1, -1]]
        errors, variances = (
            one.reshape(count, ticks, 3).sum(1) for one in (read - true[: len(read)], variances)
        )
        known, seconds = np.isfinite(errors).all(1), np.diff(ends)
        for axis in axes if known.sum() >= _LEAST else ():
            rates = (errors[:, axis] / seconds)[known]
            bias = float(np.median(rates))
            streams = np.zeros(len(rates), np.intp)
            yield {
                "robot": robot,
                "source": source,
                "against": against,
                "readings": len(steps),
                "axis": _AXES[axis],
                "bias": bias,
                "spread": robust_spread(rates - bias),
                "stated": float(np.sqrt(np.mean((variances[:, axis] / seconds**2)[known]))),
                "correlation_time": correlation_time(rates - bias, ends[1:][known], streams),
                "gated": 0.0,
            }
