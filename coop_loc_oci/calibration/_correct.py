"""Take known systematic errors out of a raw reading or step."""

import copy
import math
from collections.abc import Callable

import numpy as np

from .._linalg import Array
from ..models import Absolute, Drift, Lag, Range, RangeBearing, Reading, RelativePose, compose
from ..settings import FAR_BIAS

Values = Callable[[str], float]  # a systematic error's value, by its name
FIX, RANGE, SIGHTING = "fix", "range", "sighting"
_WIDEST = 0.2  # the cosine of a bearing past which no sensor gives depth


def kind_of(reading: Reading) -> str:
    """Which sensor's errors a reading has."""
    if isinstance(reading.model, Absolute):
        return FIX
    return RANGE if isinstance(reading.model, Range) else SIGHTING


def lengths_of(reading: Reading) -> list[int]:
    """The rows of a reading that are not angles."""
    return [row for row in range(len(reading.value)) if row not in reading.model.angles]


def corrected(reading: Reading, target: str, values: Values, drift: Drift | None) -> Reading:
    """A copy of the reading, as a perfect sensor would have given it."""
    kind, result = kind_of(reading), copy.copy(reading)
    if kind == RANGE:
        bias = values("range_bias") + (values(FAR_BIAS + target) if target else 0.0)
        result.value = (reading.value - bias) / values("range_scale")
    elif kind == SIGHTING:
        result.value = _sighted(reading, values)
    if (delay := values(f"{kind}_delay")) and drift is not None:
        age, step = reading.lag or Lag(0.0)
        x, y, z, yaw = (-delay * rate for rate in drift.velocity)
        result.lag = Lag(age + delay, compose(step, (x, y, z, yaw)))
    return result


def foreshortening(reading: Reading) -> float:
    """A sighting's depth along the sensor's x axis over its distance, or 1 if that is unknown."""
    bearing = 0.0
    if isinstance(reading.model, RangeBearing):
        bearing = reading.value[1]
    elif _is_level_position(reading):
        bearing = math.atan2(reading.value[1], reading.value[0])
    return max(math.cos(bearing), _WIDEST)


def _is_level_position(reading: Reading) -> bool:
    model = reading.model
    if not isinstance(model, RelativePose) or model.axes[:2] != ("x", "y"):
        return False
    return math.cos(model.mount.roll) * math.cos(model.mount.pitch) > 0.9


def _sighted(reading: Reading, values: Values) -> Array:
    value, lengths = reading.value.copy(), lengths_of(reading)
    bias = values("sighting_bearing_bias")
    value[list(reading.model.angles)] -= bias
    if bias and _is_level_position(reading):
        c, s = math.cos(bias), math.sin(bias)
        value[:2] = c * value[0] + s * value[1], c * value[1] - s * value[0]
    if distance := math.hypot(*value[lengths].tolist()):
        true = (distance - values("sighting_range_bias")) / values("sighting_scale")
        value[lengths] *= true / distance / foreshortening(reading) ** values("sighting_depth")
    return value


def corrected_step(step: Array, moving_seconds: Array | float, values: Values) -> Array:
    """The true step for one of odometry, whose last entry is the turn, or for rows of them."""
    true, turn = step * values("odom_scale"), step[..., -1]
    if loss := values("odom_turn_loss"):
        distance = np.maximum(np.hypot(true[..., 0], true[..., 1]), 1e-12)
        true[..., :2] *= np.maximum(1.0 - loss * abs(turn) / distance, 0.0)[..., None]
    true[..., -1] = turn * values("odom_turn_scale") - values("odom_yaw_rate_bias") * moving_seconds
    return true
