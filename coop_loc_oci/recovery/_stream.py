"""Whether one sensor's readings of one target agree with the filter."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._linalg import Array, cholesky, invert_lower
from ..filter import Misfit
from ..models import wrap_angle
from ._testimony import Key

RUN_SECONDS = 5.3  # a run of outliers lasts up to five seconds
_ALARM, _ODD, _CALM = 1e-5, 1e-3, 1e-2  # chances that a good stream passes each limit
_ODD_IN_A_ROW = 3
_QUICK, _SLOW = 0.4, 0.1  # the weight of the newest reading in the two running means
_WEIGHTS = np.array([_QUICK, _SLOW])
_SHARES = _WEIGHTS / (2.0 - _WEIGHTS)  # of a reading's variance that is left in each
# How much of the robots' errors is left in a reading and in each mean. An exact filter would leave
# the share above, and one that learns nothing all of it.
KEPT = np.sqrt([1.0, *_SHARES])
_RETURNED = 8.0  # twice the log odds at which readings are back with the filter
_FORGIVE_SECONDS = 120.0
_LEARNING = 0.05  # the share by which the excess moves, for each unit of chi-square a row
_WILD = 4.0  # the most such units that one reading counts for
_MOST_EXCESS = 1e3
_STEADY = 0.03  # the weight of the newest reading in the share that is odd


@cache
def _limit(size: int, chance: float) -> float:
    return float(chdtri(size, chance))


def _square(residual: Array, covariance: Array) -> float:
    factor = cholesky(covariance)
    if factor is None:
        return math.inf
    whitened = invert_lower(factor) @ residual
    return float(whitened @ whitened)


class View(NamedTuple):
    """A residual, or a mean of several, with its derivative, its covariance and its chi-square."""

    residual: Array
    jacobian: Array
    covariance: Array
    square: float


class Stream:
    """A dispute begins with one wild reading, or with many that lean the same way.

    It lasts while readings are nearer to their recent offset than to the filter. Were it to end
    once the gate let them in, the growing bound would admit a run of outliers halfway through.
    """

    def __init__(self, key: Key) -> None:
        self.topic, self.neighbour, _, size, self.angles = key
        self.last = -math.inf  # the time of the newest reading
        self.since: float | None = None  # of the first in the dispute
        self.count = 0  # of the readings in the dispute
        self.agrees = False  # the newest reading passed the gate, outside any dispute
        self.misfit: Misfit | None = None
        self.square = 0.0  # the chi-square of the newest reading
        self.odd_share = 0.0
        self.bias = 0.0  # a lasting error that was forgiven, in units of the stated variance
        self.excess = 1.0  # by what factor its noise would have to grow to explain its residuals
        self._means = np.zeros((2, size))
        self._views: list[View] = []  # until the next reading
        self._offset = np.zeros(size)
        self._odd, self._relief, self._faint = 0, 0.0, False

    @property
    def is_fresh_dispute(self) -> bool:
        """Whether it is in a dispute that could still be a run of outliers."""
        return self.since is not None and self.last - self.since <= RUN_SECONDS

    def add(self, time: float, misfit: Misfit) -> bool:
        """Judge a reading. True if it ends a dispute that was neither outliers nor a lost robot."""
        residual, size = misfit.residual, len(misfit.residual)
        self.bias *= math.exp(min(self.last - time, 0.0) / _FORGIVE_SECONDS)
        self.last, self.misfit, self._views = time, misfit, []
        lasting = misfit.lasting + self.bias * misfit.fresh
        self.square = square = _square(residual, misfit.fresh + lasting)
        odd = not square <= _limit(size, _ODD)
        self._odd = self._odd + 1 if odd else 0
        self.odd_share += _STEADY * (odd - self.odd_share)
        self._learn_excess(misfit)
        murky, faint = False, square <= 4.0 * _limit(size, _ALARM)
        if faint:
            self._means += _WEIGHTS[:, None] * (residual - self._means)
        if self.since is not None:
            self._faint &= faint
            murky = self._follow(residual, square, misfit.fresh, lasting)
        elif not square <= _limit(size, _ALARM) or self._odd >= _ODD_IN_A_ROW:
            self._begin(residual, faint)
        else:
            self._lean(residual, square, misfit.fresh, lasting)
        self.agrees = self.since is None and not odd
        return murky

    def _learn_excess(self, misfit: Misfit) -> None:
        square, size = self.square, len(misfit.residual)
        if self.excess > 1.0 or self.bias:
            square = _square(misfit.residual, self.excess * misfit.fresh + misfit.lasting)
        ratio = square / size if square < _WILD * size else _WILD
        self.excess = min(max(self.excess * math.exp(_LEARNING * (ratio - 1.0)), 1.0), _MOST_EXCESS)

    def _lean(self, residual: Array, square: float, fresh: Array, lasting: Array) -> None:
        if square < len(residual):  # this reading cannot have tipped either mean
            return
        for mean, share in zip(self._means, _SHARES, strict=True):
            if _square(mean, share * fresh + lasting) > _limit(len(mean), _ALARM):
                self._begin(self._means[0], faint=True)
                self.count = 2
                return

    def _begin(self, offset: Array, faint: bool) -> None:
        self.since, self.count, self._faint = self.last, max(self._odd, 1), faint
        self._offset, self._relief = offset.copy(), 0.0

    def _follow(self, residual: Array, square: float, fresh: Array, lasting: Array) -> bool:
        gap = residual - self._offset
        for row in self.angles:
            gap[row] = wrap_angle(gap[row])
        odds = _square(gap, fresh + lasting) - square
        self._relief = max(self._relief + odds, 0.0) if not self._odd else 0.0
        if self._relief > _RETURNED:
            faint = self._faint and self.count > 2
            self.end(forgive=faint)
            return faint
        self.count += 1
        if self._odd or odds < 0.0:
            self._offset = self._offset + _QUICK * gap
        if not self._odd and not self.is_fresh_dispute:  # the filter may have come round to it
            left = min(_square(self._offset, _SHARES[0] * fresh + lasting), square)
            if self._faint:  # any one reading of a faint offset may look calm
                left = max(left, _square(self._means[1], _SHARES[1] * fresh + lasting))
            if left < _limit(len(gap), _CALM):
                self.end(forgive=False)
        return self.since is None

    def end(self, *, forgive: bool) -> None:
        """End the dispute. To ``forgive`` is to expect such an offset for a while."""
        if forgive and self.misfit is not None:
            self.bias = max(self.bias, _square(self._offset, self.misfit.fresh) / 6.0)
        self.since, self.count, self._odd, self._views = None, 0, 0, []
        self._means[:] = self._offset if forgive else 0.0

    def views(self) -> list[View]:
        """The newest reading and the two running means. What was forgiven shows in the means."""
        if not self._views and self.misfit is not None:
            residual, jacobian, fresh, lasting = self.misfit
            newest = View(residual, jacobian, (1.0 + self.bias) * fresh + lasting, self.square)
            self._views = [newest]
            for mean, share, kept in zip(self._means, _SHARES, KEPT[1:], strict=True):
                spread = share * fresh + kept * lasting
                self._views.append(View(mean.copy(), jacobian, spread, _square(mean, spread)))
        return self._views


def joint_pull(views: Sequence[View], bound: Array) -> Array | None:
    """The shift of the state that several streams ask for together, if chance will not do."""
    size, rows = len(bound), sum(len(view.residual) for view in views)
    if not rows or sum(view.square for view in views) < _limit(rows, _CALM):
        return None
    pull, information = np.zeros(size), np.zeros((size, size))
    for residual, jacobian, covariance, _ in views:
        weighted = np.linalg.solve(covariance, jacobian[:, :size]).T
        pull, information = pull + weighted @ residual, information + weighted @ jacobian[:, :size]
    spread = np.linalg.pinv(information + information @ bound @ information, 1e-9, hermitian=True)
    if pull @ spread @ pull < _limit(min(size, rows), _ODD):
        return None
    return np.linalg.pinv(information, 1e-3, hermitian=True) @ pull
