"""The weights that make the joint bound on the tracked robots' poses least in volume.

A trace is ruled by the largest variance. In a fleet with no fixes that is the common drift, and
the fleet's shape is then given up for nothing. A determinant weighs every direction alike.
"""

import contextlib
import time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from .._errors import SolverError
from .._linalg import Array, invert_lower, triangularize
from ._family import SAFE_PIVOT, Factor, Family, factorize, padded
from ._newton import Tolerance, newton_weights
from ._program import Objective

# In shares of the sum of the emphases. One step alone made bounds a sixth larger.
_GAP, _PROGRESS = 0.01, 0.03
_ROUNDING = 1e-14  # over the least pivot's square, a margin on the answer's root


class Errors(NamedTuple):
    """The tracked robots' errors, ``unknown @ u + noise @ n``.

    ``poses`` are the rows whose volume counts, and the first ``own`` of those are the robot's,
    which count ``emphasis`` times more.
    """

    unknown: Array
    noise: Array
    poses: NDArray[np.intp] | slice
    own: int
    emphasis: float


def least_volume(
    family: Family, errors: Errors, held: Array, start: Array | None, time_budget: float | None
) -> tuple[Array, Array]:
    """The weights, and a lower triangular root of the bound on all the ``errors`` that they give.

    They minimise ``log det S + emphasis log det S_own - k log w``. ``held`` is k for some of the
    bounds and zero for the rest, and w is the weight of the former.
    """
    deadline = None if time_budget is None else time.perf_counter() + time_budget
    volume, count = Volume(family, errors, held), len(family.sizes)
    weights = np.full(count, 1.0 / count) if start is None else start
    with contextlib.suppress(SolverError):  # any weights give a bound
        if count > 1:
            total = float(volume.emphasis.sum())
            tolerance = Tolerance(_GAP * total, _PROGRESS * total)
            weights = newton_weights(volume, weights, deadline, tolerance)
        if (root := volume.padded_at(weights).root()) is not None:
            return weights, root
    lower = family.careful_factor(padded(weights))
    rows = lapack.dtrtrs(lower, errors.unknown.T, 1)[0].T
    return weights, triangularize(np.concatenate([rows, errors.noise], axis=1))


class Volume:
    """The objective of `least_volume`, in the form that `newton_weights` takes."""

    objective = Objective("det", 1.0)

    def __init__(self, family: Family, errors: Errors, held: Array) -> None:
        self.family, self.errors, self.sizes = family, errors, family.sizes
        self.covariance = errors.noise @ errors.noise.T
        self.unknown = errors.unknown[errors.poses]
        self.known = self.covariance[errors.poses][:, errors.poses]
        self.emphasis = np.ones(len(self.known))
        self.emphasis[: errors.own] += errors.emphasis
        self.holding = max(held.tolist())
        self.held = held / self.holding if self.holding else held
        self._points: list[tuple[Array, VolumePoint]] = []

    def padded_at(self, weights: Array) -> "VolumePoint":
        """The objective just inside the simplex."""
        for given, point in self._points:
            if given is weights:
                return point
        self._points = [(weights, VolumePoint(self, padded(weights))), *self._points[:1]]
        return self._points[0][1]


class VolumePoint:
    """`Volume` at fixed weights."""

    def __init__(self, volume: Volume, weights: Array) -> None:
        self._volume, self.weights = volume, weights
        self._lower, self._pivot = volume.family.factor(weights)
        self._rows = rows = self._whitened(volume.unknown)
        self._spread = factorize(rows @ rows.T + volume.known)
        self.value = 2.0 * float(volume.emphasis @ np.log(self._spread.lower.diagonal()))
        if volume.holding:
            self._held = float(volume.held @ weights)
            self.value -= volume.holding * float(np.log(self._held))

    def _whitened(self, form: Array) -> Array:
        """The same linear form, on unknowns that are white."""
        return blas.dtrsm(1.0, self._lower, form.T, 0, 1).T

    def slopes(self) -> Array:
        """Minus the gradient."""
        volume, family = self._volume, self._volume.family
        white = invert_lower(self._spread.lower) @ self._rows
        self._parts = blas.dtrsm(1.0, self._lower, white.T, 0, 1, 1).take(family.columns, 0)
        self._pulls = family.information @ self._parts
        squares = np.einsum("pij,pij->pj", self._parts, self._pulls)
        slopes: Array = np.maximum(squares @ volume.emphasis, 0.0)
        return slopes + volume.holding / self._held * volume.held if volume.holding else slopes

    def hessian(self) -> Array:
        """The second derivatives. Call `slopes` first."""
        volume, count = self._volume, len(self.weights)
        pulls, emphasis = self._pulls.swapaxes(1, 2), volume.emphasis
        scaled, rows = pulls * np.sqrt(2.0 * emphasis)[:, None], invert_lower(self._lower).T
        white = np.empty((count, len(emphasis), len(rows)))
        for columns, left, out in zip(volume.family.columns, scaled, white, strict=True):
            np.dot(left, rows.take(columns, 0), out)  # one at a time, they stay in the cache
        flat, turns = white.reshape(count, -1), (pulls @ self._parts).reshape(count, -1)
        hessian = flat @ flat.T - (turns * np.minimum.outer(emphasis, emphasis).ravel()) @ turns.T
        if volume.holding:
            hessian += volume.holding / self._held**2 * np.outer(volume.held, volume.held)
        return hessian

    def root(self) -> Array | None:
        """The root of the bound on all the errors, or None if rounding may have hurt it."""
        spread: Factor = self._spread
        if len(spread.lower) < len(self._volume.covariance):
            rows = self._whitened(self._volume.errors.unknown)
            spread = factorize(rows @ rows.T + self._volume.covariance)
        pivot = min(self._pivot, spread.pivot)
        return spread.lower * (1.0 + _ROUNDING / pivot**2) if pivot > SAFE_PIVOT else None
