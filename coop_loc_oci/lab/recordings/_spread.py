"""How large errors are and how long they last, whatever outliers lie among them."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from ..._linalg import Array

_CLIP = 4.0  # spreads; a gate would refuse what is further out
_BLOCK_SECONDS = 20.0
_LEAST_PAIRS = 10


def _clipped(errors: Array) -> Array:
    limit = _CLIP * np.quantile(abs(errors), 0.8) / 1.28  # the quantile of a normal's size
    return np.clip(errors, -limit, limit)


def robust_spread(errors: Array) -> float:
    """The root mean square about zero, with outliers counted as if they were at the gate."""
    return float(np.sqrt(np.mean(_clipped(errors) ** 2)))


def _spacing(times: Array, streams: NDArray[np.intp]) -> float | None:
    order = np.lexsort((times, streams))
    gaps = np.diff(times[order])[np.diff(streams[order]) == 0]
    gaps = gaps[gaps <= np.quantile(gaps, 0.9)] if len(gaps) >= _LEAST_PAIRS else gaps[:0]
    return float(gaps.mean()) if gaps.any() else None


def correlation_time(errors: Array, times: Array, streams: NDArray[np.intp]) -> float | None:
    """That of a Gauss-Markov error whose sums over blocks of time vary as much as these do.

    Each of ``streams`` has errors of its own. None means that there are too few to tell.
    """
    spacing, errors = _spacing(times, streams), _clipped(errors)
    if spacing is None or not errors.any():
        return None
    seconds = min(_BLOCK_SECONDS, float(np.ptp(times)) / 3.0)
    periods = ((times - times.min()) / seconds).astype(np.intp)
    blocks = np.unique(streams * (periods.max() + 1) + periods, return_inverse=True)[1]
    ratio = (np.bincount(blocks, errors) ** 2).sum() / (errors @ errors)
    size = (np.bincount(blocks) ** 2).sum() / len(blocks)
    lags = np.arange(1, math.ceil(size))

    def excess(time: float) -> float:
        return float(1 + 2 * ((1 - lags / size) * np.exp(-lags * spacing / time)).sum() - ratio)

    if excess(spacing / 10.0) >= 0.0:
        return 0.0
    return seconds if excess(seconds) <= 0.0 else float(brentq(excess, spacing / 10.0, seconds))


def long_run_ratio(errors: Array, times: Array, streams: NDArray[np.intp]) -> tuple[float, float]:
    """How many readings share one error, and the usual time between readings."""
    spacing, seconds = _spacing(times, streams), correlation_time(errors, times, streams)
    if not spacing or not seconds:
        return 1.0, spacing or 0.0
    return 1.0 / math.tanh(0.5 * spacing / seconds), spacing
