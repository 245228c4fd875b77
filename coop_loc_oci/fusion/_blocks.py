"""The trace objective in a form that is quick for large programs.

Each bound covers few of the unknowns, which `Program` gives up by whitening them. Here the blocks
stay small, at the price of squaring the bounds. Where that would lose accuracy, it gives up.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from scipy.linalg import lapack

from .._errors import SolverError
from .._linalg import Array, cholesky, invert_lower, triangularize
from ._program import Fused, Objective

_PADDING = 1e-5  # every bound keeps this much weight, so that one evaluation always serves
_SEARCH_PIVOT = 1e-6
_SAFE_PIVOT = 1e-4  # with columns of unit norm; rounding is then some 1e-8 of the answer
_MARGIN = 1.0 + 1e-6  # on the answer's roots, against that rounding


class Blocks:
    """A program under the trace criterion, with each ``Y_p`` on the unknowns that it covers."""

    def __init__(
        self,
        bounds: Array,
        sizes: Sequence[int],
        unknown: Array,
        noise: Array,
        innovations: int,
        targets: int,
        objective: Objective,
    ) -> None:
        self.sizes, self.objective, self.noise = tuple(sizes), objective, noise
        self.o, self.n = o, n = innovations, targets
        norms, width = np.sqrt(np.einsum("ij,ij->j", bounds, bounds)), bounds.shape[1]
        if not norms.all():
            raise SolverError("an unknown is in no bound")
        self.unknown, self.known = unknown / norms, noise[: o + n] @ noise[: o + n].T
        self.carried_noise = float(np.vdot(noise[o + n :], noise[o + n :]))
        starts = [0, *accumulate(sizes)]
        covered = np.logical_or.reduceat(bounds != 0.0, starts[:-1])
        # Blocks are made equal in size with columns that they do not cover, which hold zeros.
        self.columns = np.argsort(~covered, axis=1, kind="stable")[:, : covered.sum(1).max()]
        rows = np.zeros((len(sizes), max(sizes), self.columns.shape[1]))
        for block, columns, (first, last) in zip(rows, self.columns, pairwise(starts), strict=True):
            block[: last - first] = bounds[first:last].take(columns, 1)
        rows /= norms[self.columns][:, None, :]
        self.information = rows.swapaxes(1, 2) @ rows
        self._places = (self.columns[:, :, None] * width + self.columns[:, None, :]).ravel()
        self._last: tuple[Array, BlockPoint] | None = None

    def padded_at(self, weights: Array) -> "BlockPoint":
        """The objective just inside the simplex."""
        if self._last is not None and self._last[0] is weights:
            return self._last[1]
        inside, width = (
            (weights + _PADDING) / (1.0 + _PADDING * len(weights)),
            self.unknown.shape[1],
        )
        terms = (self.information * inside[:, None, None]).ravel()
        total = np.asarray(np.bincount(self._places, terms, width * width), float)
        factor = cholesky(total.reshape(width, width).T)
        if factor is None or factor.diagonal().min() < _SEARCH_PIVOT:
            raise SolverError("the bounds are too ill-conditioned to square")
        self._last = weights, BlockPoint(self, inside, factor)
        return self._last[1]


class BlockPoint:
    """`Blocks` at fixed weights, given the Cholesky factor of the weighted information."""

    def __init__(self, blocks: Blocks, weights: Array, factor: Array) -> None:
        o, n, gamma = blocks.o, blocks.n, blocks.objective.gamma
        self._blocks, self.weights, self._pivot = blocks, weights, factor.diagonal().min()
        self._whitener = invert_lower(factor)
        self._rows = rows = blocks.unknown @ self._whitener.T  # on unknowns that are white
        spread = cholesky(rows[: o + n] @ rows[: o + n].T + blocks.known)
        if spread is None:
            raise SolverError("the readings are too precise to square")
        self._spread = spread
        carried = np.vdot(rows[o + n :], rows[o + n :]) + blocks.carried_noise
        self.value = float(np.vdot(spread[o:, o:], spread[o:, o:]) + gamma * carried)

    def slopes(self) -> Array:
        """Minus the gradient."""
        blocks, rows, spread = self._blocks, self._rows, self._spread
        o, n = blocks.o, blocks.n
        self._seen = lapack.dtrtrs(spread[:o, :o], rows[:o], 1)[0] if o else rows[:0]
        error = rows[o : o + n] - spread[o:, :o] @ self._seen
        weighted = np.concatenate([error, blocks.objective.gamma**0.5 * rows[o + n :]])
        parts = (self._whitener.T @ weighted.T)[blocks.columns]
        self._pulls = blocks.information @ parts
        return np.maximum(np.einsum("pij,pij->p", parts, self._pulls), 0.0)

    def hessian(self) -> Array:
        """The second derivatives. Call `slopes` first."""
        blocks, count = self._blocks, len(self._pulls)
        white = self._pulls.swapaxes(1, 2) @ self._whitener.T[blocks.columns]
        seen = (white[:, : blocks.n] @ self._seen.T).reshape(count, -1)
        flat = white.reshape(count, -1)
        return 2.0 * (flat @ flat.T - seen @ seen.T)

    def fused(self) -> Fused | None:
        """The gain and the bounds in square-root form, or None if rounding may have hurt them."""
        o, n = self._blocks.o, self._blocks.n
        if self._pivot < _SAFE_PIVOT or not np.isfinite(self.value):
            return None
        rows = np.concatenate([_MARGIN * self._rows, self._blocks.noise], axis=1)
        factor = triangularize(rows[: o + n])
        gain = factor[o:, :o] @ invert_lower(factor[:o, :o]) if o else factor[:, :0]
        return Fused(self.weights, self.value, gain, factor[o:, o:], rows[o + n :])
