"""Convert between the covariances of ROS messages and those over x, y, z and yaw."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._linalg import Array, checked_root
from ..models import AXES, YAW, Reading

ROS_AXES = (0, 1, 2, 5)  # where x, y, z and yaw are in the covariance of a pose or a twist
UNMEASURED = 1e4  # a variance this large, or negative, marks an axis as not measured
NOT_MEASURED = -1.0
REMEMBERED = 256  # covariances; most drivers send the same one every time
# A smaller variance is a zero with round-off, as AMCL gives when all its particles are one. No
# sensor that locates a robot is good to 10 µm. A tiny negative variance is round-off too.
_ROUND_OFF, _MOST_ROUND_OFF = 1e-10, 1e-6
_BY_SQUARE = 1e-12  # a variance taken as E[x²] - E[x]² is off by up to this share of x²
_ANY_ANGLE = math.pi**2 / 3  # the variance of an angle of which nothing is known
_REDUCE = np.eye(4, 6)
_MOSTLY = 0.9  # a sensor axis this near the vertical is its yaw axis


class Noise(NamedTuple):
    """Standard deviations for the axes on which a message states none, and their parameter."""

    std: Sequence[float]
    parameter: str


def stated_variance(variance: float) -> float:
    """A variance, or zero if it is only round-off."""
    return 0.0 if -_MOST_ROUND_OFF < variance < _ROUND_OFF else variance


def without_round_off(flat: Any, size: int, position: Sequence[float] = ()) -> Array:
    """A covariance as a matrix, with zeros for the axes whose variance is only round-off.

    That of a ``position`` grows with its distance from the origin.
    """
    given = np.asarray(flat, float).reshape(size, size)
    far = min(_BY_SQUARE * math.hypot(*position) ** 2, _MOST_ROUND_OFF)
    rows = given.tolist()
    variances = [row[axis] for axis, row in enumerate(rows)]
    axes = [
        axis
        for axis, variance in enumerate(variances)
        if not stated_variance(variance) or (axis < 3 and 0.0 < variance < far)
    ]
    if not any(any(rows[axis]) for axis in axes):
        return given
    # A larger covariance than round-off can explain is left, to be refused.
    limits = np.sqrt(_MOST_ROUND_OFF * np.fmax(variances, _MOST_ROUND_OFF))
    noise = np.zeros((size, size), bool)
    noise[axes] = abs(given[axes]) <= limits
    return np.where(noise | noise.T, 0.0, given)


def covariance_of(
    flat: Any, fallback: Sequence[float | None], wanted: Sequence[int]
) -> tuple[Array, list[int], list[int]]:
    """A message's covariance, the ``wanted`` axes that it measures, and those it leaves unknown.

    A zero variance is unknown, not small: it takes the standard deviation in ``fallback`` if there
    is one. Every entry outside the measured axes comes back as zero.
    """
    data = np.asarray(flat, float).tobytes()
    covariance, measured, unknown = _covariance_of(data, tuple(fallback), tuple(wanted))
    return covariance.copy(), list(measured), list(unknown)


@lru_cache(maxsize=REMEMBERED)
def _covariance_of(
    data: bytes, fallback: tuple[float | None, ...], wanted: tuple[int, ...]
) -> tuple[Array, list[int], list[int]]:
    size, flat = len(fallback), np.frombuffer(data)
    given = without_round_off(flat, size)
    if np.isnan(given).any():
        if np.isnan(given[np.ix_(wanted, wanted)]).any():
            raise InputError("the covariance holds NaN", "not_finite")
        given = np.where(np.isnan(given), 0.0, given)
    variances = given.diagonal().tolist()
    stated = [axis for axis in wanted if 0.0 < variances[axis] < UNMEASURED]
    zero = [axis for axis in wanted if variances[axis] == 0.0]
    covariance = np.zeros((size, size))
    covariance[stated, stated] = given[stated, stated]
    if np.count_nonzero(given) > size - variances.count(0.0):
        block = np.ix_(stated, stated)
        checked_root(given[block], "the covariance", len(stated), definite=True)
        if zero and given[np.ix_(zero, stated + zero)].any():
            raise InputError("the covariance is not positive semidefinite", "indefinite")
        covariance[block] = 0.5 * (given[block] + given[block].T)
    unknown = []
    for axis in zero:
        if std := fallback[axis]:
            covariance[axis, axis] = std * std
        else:
            unknown.append(axis)
    return covariance, sorted({*stated, *zero} - set(unknown)), unknown


def pose_covariance(
    flat: Any, std: Sequence[float], wanted: Sequence[int], vertical: Array | None = None
) -> tuple[Array, list[int], list[int]]:
    """Read a ROS pose's covariance over x, y, z and the turn about ``vertical``.

    The result is as that of `covariance_of`.
    """
    weights = [0.0, 0.0, 1.0] if vertical is None else vertical.tolist()
    turns = [3 + axis for axis in range(3) if weights[axis]] if YAW in wanted else []
    covariance, measured, unknown = covariance_of(
        flat,
        (*std, std[YAW], std[YAW]) if len(std) > YAW else (*std, *(None,) * (6 - len(std))),
        [axis for axis in wanted if axis != YAW] + turns,
    )
    known = sum(weights[axis - 3] ** 2 for axis in turns if axis in measured)
    for axis in set(turns) - set(measured):
        covariance[axis, axis] = _ANY_ANGLE
    reduce = _REDUCE.copy()
    reduce[YAW, 3:] = weights
    measured = [axis for axis in measured if axis < 3] + [YAW] * (known > _MOSTLY)
    return reduce @ covariance @ reduce.T, measured, unknown


def axis_names(measured: Sequence[int], unknown: Sequence[int], parameter: str) -> tuple[str, ...]:
    """The names of the measured axes. If there are none, the error names the ``parameter``."""
    if measured:
        return tuple(AXES[axis] for axis in measured)
    if unknown:
        raise InputError(
            f"the covariance is zero, which means unknown; set {parameter}", "zero_covariance"
        )
    raise InputError("no axis that the state holds is measured", "no_axes")


def reading_on_axes(
    model: Any, values: Sequence[float], covariance: Array, measured: list[int], **more: Any
) -> Reading:
    """A reading of the ``measured`` ones among ``values``."""
    picked = [values[axis] for axis in measured]
    return Reading(model, picked, covariance.take(measured, 0).take(measured, 1), **more)


def ros_covariance(axes: Sequence[int], covariance: Array, rest: float = NOT_MEASURED) -> Array:
    """The 36 numbers for a covariance over some of x, y, z and yaw."""
    full = rest * np.eye(6)
    places = [ROS_AXES[axis] for axis in axes]
    full[np.ix_(places, places)] = covariance
    return full.ravel()
