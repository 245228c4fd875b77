"""Robust Gauss-Newton steps on the graph, and the noise that its residuals show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ..._linalg import Array
from ._graph import (
    Graph,
    Indices,
    Linearization,
    Mask,
    linearize_readings,
    linearize_smoothness,
    linearize_steps,
    reading_residuals,
)
from ._normal import Factor

KNEE = 25.0  # in variances; a residual of this size has lost much of its pull
# Errors that depend on the place do not average out when a robot comes by again, and the residuals
# do not show them. On real recordings, a survey's variances are too small by up to this.
INFLATION = 4.0
_FIRST_CORRELATION, _LEAST_CORRELATION = 0.3, 0.02
_LEAST_DAMPING = 1e-4
_SETTLED = 0.02, 1e-5  # a fall in cost that no longer matters: in all, and as a share of it
_FEW = 20.0  # the stated noise counts as so many residuals
_PROBES = 4
_HELD = 1e9  # the damping of a squared height that is at zero, and is pulled below
_VAGUE = 1e3, 3e3  # the deviation of what the data leave open: of all else, and of a knot
_LEAST_STD = 1e-3  # m or rad


class Fit(NamedTuple):
    """The slots, and their cost as a chi-square."""

    x: Array
    cost: float


def loss(squares: Array, bounded: bool) -> tuple[Array, Array]:
    """The cost of squared residuals and its slope: Geman and McClure's, or else Cauchy's."""
    near = 1.0 / (1.0 + squares / KNEE)
    return (squares * near, near * near) if bounded else (-KNEE * np.log(near), near)


@dataclass(frozen=True)
class Problem:
    """A graph with its noise: a factor and a correlation within blocks for each group.

    Unless the loss is ``bounded``, even a gross outlier keeps a little pull, which helps at first.
    """

    graph: Graph
    factors: Array
    correlations: Array
    bounded: bool = False

    @classmethod
    def as_stated(cls, graph: Graph) -> "Problem":
        """With the noise that the messages and the parameters state."""
        given = np.array([group.correlation for group in graph.groups])
        return cls(graph, np.ones(len(given)), np.where(given < 0.0, _FIRST_CORRELATION, given))

    @cached_property
    def unknowns(self) -> Indices:
        """The entries of x that are free: the knots in order of time, and then the rest."""
        entries = np.flatnonzero(self.graph.free)
        return entries[np.argsort(self.graph.times[entries // 4], kind="stable")]

    @cached_property
    def banded(self) -> int:
        """How many of the unknowns are of knots."""
        return int(np.isfinite(self.graph.times[self.unknowns // 4]).sum())

    @cached_property
    def _rises(self) -> Indices:
        return np.array(list(self.graph.rises.values()), np.intp)

    @cached_property
    def groups(self) -> Indices:
        """The group of each residual: those of the readings, the odometry and the motion models."""
        graph = self.graph
        return np.concatenate([graph.rows.group, graph.steps.group.ravel(), graph.smoothness.group])

    @cached_property
    def std(self) -> Array:
        """The deviation of each residual."""
        graph = self.graph
        stated = np.concatenate([graph.rows.std, graph.steps.std.ravel(), graph.smoothness.std])
        return np.maximum(stated * self.factors[self.groups], np.minimum(stated, _LEAST_STD))

    @cached_property
    def shares(self) -> Array:
        """How much each row of a reading counts, given the error that its block shares."""
        rows = self.graph.rows
        others = np.bincount(rows.block)[rows.block] - 1
        return 1.0 / (1.0 + others * self.correlations[rows.group])

    @cached_property
    def is_tape(self) -> Mask:
        """The rows that are taped distances, which are never taken for outliers."""
        return np.array([not group.robot for group in self.graph.groups])[self.graph.rows.group]

    def residuals(self, x: Array) -> Array:
        """Every residual, in deviations."""
        graph = self.graph
        motion = linearize_steps(graph.steps, x), linearize_smoothness(graph.smoothness, x)
        raw = reading_residuals(graph.rows, x), *(one.residual for one in motion)
        return np.concatenate(raw) / self.std

    def squares(self, residuals: Array) -> Array:
        """For each row of a reading, the squared size of that whole reading's residual."""
        reading = self.graph.rows.reading
        return np.asarray(np.bincount(reading, residuals[: len(reading)] ** 2), float)[reading]

    def weigh(self, residuals: Array) -> tuple[float, Array]:
        """The cost of the residuals, and the weight of each."""
        reading, count = self.graph.rows.reading, len(self.shares)
        squares = self.squares(residuals)
        costs, slopes = loss(squares, self.bounded)
        costs[self.is_tape], slopes[self.is_tape] = squares[self.is_tape], 1.0
        each = np.bincount(reading, self.shares) / np.maximum(np.bincount(reading), 1) ** 2
        counted = each[reading] * np.bincount(reading)[reading]
        motion, motion_slopes = loss(residuals[count:] ** 2, bounded=False)
        cost = each[reading] @ costs + motion.sum()
        return float(cost), np.concatenate([counted * slopes, motion_slopes])

    def cost(self, x: Array) -> float:
        """The whole cost, with that of the priors."""
        off = (x - self.graph.prior) * self.graph.prior_weight
        return self.weigh(self.residuals(x))[0] + float((off * off).sum())

    def linearized(self, x: Array) -> tuple[Array, Array, Any]:
        """The residuals, their weights, and their Jacobian times the root of the weights."""
        graph = self.graph
        kinds = (
            linearize_readings(graph.rows, x),
            linearize_steps(graph.steps, x),
            linearize_smoothness(graph.smoothness, x),
        )
        residuals = np.concatenate([one.residual for one in kinds]) / self.std
        weights = self.weigh(residuals)[1]
        jacobian = sparse.vstack([self._matrix(one) for one in kinds], format="csr")
        jacobian.data *= np.repeat(np.sqrt(weights) / self.std, np.diff(jacobian.indptr))
        return residuals, weights, jacobian

    def _matrix(self, one: Linearization) -> Any:
        columns = np.full(self.graph.free.size, -1, np.int32)
        columns[self.unknowns] = np.arange(len(self.unknowns))
        columns = columns[one.entries]
        used = (columns >= 0) & (one.derivatives != 0.0)
        parts = one.derivatives[used], columns[used], np.r_[0, np.cumsum(used.sum(1))]
        return sparse.csr_matrix(parts, shape=(len(used), len(self.unknowns)))

    def factor(self, jacobian: Any, damping: Array | float = _LEAST_DAMPING) -> Factor:
        """The normal equations."""
        diagonal = self.graph.prior_weight.ravel()[self.unknowns] ** 2 + damping
        return Factor(jacobian.T.tocsr() @ jacobian + sparse.diags(diagonal), self.banded)

    def solve(self, x: Array, iterations: int) -> Fit:
        """Descend from ``x``. What the data leave open stays where it is."""
        graph, best, damping = self.graph, Fit(x, self.cost(x)), 1.0
        for _ in range(iterations):
            residuals, weights, jacobian = self.linearized(best.x)
            pull = ((best.x - graph.prior) * graph.prior_weight**2).ravel()[self.unknowns]
            slope = jacobian.T @ (np.sqrt(weights) * residuals) + pull
            step, held = np.zeros(x.shape), np.isin(self.unknowns, self._rises)
            held &= (best.x.ravel()[self.unknowns] <= 0.0) & (slope > 0.0)
            step.ravel()[self.unknowns] = -self.factor(jacobian, damping + _HELD * held).solve(
                slope
            )
            found, length = self._search(best, step)
            gain, best = best.cost - found.cost, found
            if length and damping <= 1.0 and gain < _SETTLED[0] + _SETTLED[1] * best.cost:
                break
            damping = max(
                damping * (0.1 if length >= 1.0 else 3.0 if length else 100.0), _LEAST_DAMPING
            )
            if damping > 1e6:
                break
        return best

    def _search(self, start: Fit, step: Array) -> tuple[Fit, float]:
        """A better point along a step and its length, or else the start and zero."""

        def at(length: float) -> Fit:
            x = start.x + length * step
            x.ravel()[self._rises] = np.maximum(x.ravel()[self._rises], 0.0)
            with np.errstate(all="ignore"):  # a step that overflows is just not better
                return Fit(x, self.cost(x))

        for length in 1.0, 0.4, 0.1:
            if (found := at(length)).cost <= start.cost:
                # Reweighted steps fall short, since they leave out that the loss flattens.
                if length == 1.0 and (further := at(1.8)).cost < found.cost:
                    return further, 1.8
                return found, length
        return start, 0.0

    def relearned(self, x: Array) -> "Problem":
        """With the noise that the residuals show, given how much of it the fit has absorbed."""
        residuals, weights, jacobian = self.linearized(x)
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(residuals), _PROBES))
        left = probes - jacobian @ self.factor(jacobian).solve(jacobian.T @ probes)
        redundancy, rows = (left * left).mean(1), self.graph.rows
        factors, correlations = self.factors.copy(), self.correlations.copy()
        for index, group in enumerate(self.graph.groups):
            mine = np.flatnonzero(self.groups == index)
            if not len(mine):
                continue
            some, spare = residuals[mine], redundancy[mine].sum()
            if mine[0] >= len(rows.group):
                squares = float(weights[mine] @ some**2)
            else:
                squares = len(mine) * _spread(some) ** 2
                if group.correlation < 0.0:
                    correlations[index] = _correlation(some, rows.block[mine])
            factors[index] *= np.sqrt((squares + _FEW) / (spare + _FEW))
            factors[index] = np.clip(factors[index], group.least, group.most)
        return replace(self, factors=factors, correlations=correlations)

    def covariance(self, x: Array) -> "Covariance":
        """That of all but the knots, with readings and motion trusted less by `INFLATION`."""
        jacobian = self.linearized(x)[2]
        trust = np.full(jacobian.shape[0], INFLATION**-0.5)
        trust[np.flatnonzero(self.is_tape)] = 1.0
        least = _VAGUE[0] ** -2.0
        damping = np.where(np.arange(len(self.unknowns)) < self.banded, _VAGUE[1] ** -2.0, least)
        values, vectors = np.linalg.eigh(self.factor(sparse.diags(trust) @ jacobian, damping).schur)
        place = np.full(x.size, -1)
        place[self.unknowns[self.banded :]] = np.arange(len(values))
        return Covariance(np.pad((vectors / np.maximum(values, least)) @ vectors.T, (0, 1)), place)


class Covariance(NamedTuple):
    """``place`` gives each entry of x its row. The last row is zero, for what is not unknown."""

    matrix: Array
    place: Indices

    def of(self, slots: Sequence[int]) -> Array:
        """The covariance of these slots, four rows for each."""
        rows = self.place.reshape(-1, 4)[list(slots)].ravel()
        return self.matrix[np.ix_(rows, rows)]


def _spread(residuals: Array) -> float:
    """The deviation of a normal distribution with the same 60% quantile, whatever the outliers."""
    return float(np.quantile(abs(residuals), 0.6) / ndtri(0.8))


def _correlation(residuals: Array, blocks: Indices) -> float:
    """The correlation between two residuals of one block."""
    kept = abs(residuals) <= 3.0 * _spread(residuals)
    some, blocks = residuals[kept], np.unique(blocks[kept], return_inverse=True)[1]
    counts, sums, squares = (
        np.bincount(blocks),
        np.bincount(blocks, some),
        np.bincount(blocks, some**2),
    )
    others = np.maximum(counts - 1, 1)
    shared = ((sums**2 - squares) / others / counts)[counts > 1].sum()
    whole = (squares / counts)[counts > 1].sum()
    if (counts > 1).sum() < 5 or not whole:
        return _FIRST_CORRELATION
    return float(np.clip(shared / whole, _LEAST_CORRELATION, 1.0))
