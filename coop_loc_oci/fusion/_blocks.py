"""The trace objective in a form that is quick for large programs.

Each bound covers few of the unknowns, which `Program` gives up by whitening them. Here the blocks
stay small, at the price of squaring the bounds. Where that would lose accuracy, it gives up.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._errors import SolverError
from .._linalg import Array, cholesky, invert_lower, triangularize
from ._family import SAFE_PIVOT, Columns, Factor, Family, TooLargeError, dense, padded
from ._program import Fused, Objective, Program

_MARGIN = 1.0 + 1e-6  # on the answer's roots, against rounding


class Problem(NamedTuple):
    """The arguments of `Program`, with each bound given as its columns and its rows on those."""

    members: list[tuple[Columns, Array]]
    unknown: Array
    noise: Array
    innovations: int
    targets: int
    objective: Objective
    most_work: float = math.inf  # multiplications in one step of the exact program

    def program(self) -> Program:
        """The exact program."""
        sizes = [len(rows) for _, rows in self.members]
        height, width = sum(sizes), self.unknown.shape[1]
        if 4 * (height + len(self.unknown)) * width * (height + width) > self.most_work:
            raise TooLargeError
        return Program(dense(self.members, width), sizes, *self[1:-1])


class Blocks:
    """A program under the trace criterion, with each ``Y_p`` on the unknowns that it covers."""

    def __init__(self, problem: Problem) -> None:
        members, self.unknown, noise, o, n, self.objective, _ = problem
        self.family = Family(members, self.unknown.shape[1])
        self.sizes, self.noise, self.o, self.n = self.family.sizes, noise, o, n
        self.known = noise[: o + n] @ noise[: o + n].T
        self.carried_noise = float(np.vdot(noise[o + n :], noise[o + n :]))
        self._last: tuple[Array, BlockPoint] | None = None

    def padded_at(self, weights: Array) -> "BlockPoint":
        """The objective just inside the simplex."""
        if self._last is None or self._last[0] is not weights:
            inside = padded(weights)
            self._last = weights, BlockPoint(self, inside, self.family.factor(inside))
        return self._last[1]


class BlockPoint:
    """`Blocks` at fixed weights, given the Cholesky factor of the weighted information."""

    def __init__(self, blocks: Blocks, weights: Array, factor: Factor) -> None:
        o, n, gamma = blocks.o, blocks.n, blocks.objective.gamma
        self._blocks, self.weights, self._pivot = blocks, weights, factor.pivot
        self._whitener = invert_lower(factor.lower)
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
        parts = (self._whitener.T @ weighted.T)[blocks.family.columns]
        self._pulls = blocks.family.information @ parts
        return np.maximum(np.einsum("pij,pij->p", parts, self._pulls), 0.0)

    def hessian(self) -> Array:
        """The second derivatives. Call `slopes` first."""
        blocks, count = self._blocks, len(self._pulls)
        white = self._pulls.swapaxes(1, 2) @ self._whitener.T[blocks.family.columns]
        seen = (white[:, : blocks.n] @ self._seen.T).reshape(count, -1)
        flat = white.reshape(count, -1)
        return 2.0 * (flat @ flat.T - seen @ seen.T)

    def fused(self) -> Fused | None:
        """The gain and the bounds in square-root form, or None if rounding may have hurt them."""
        o, n = self._blocks.o, self._blocks.n
        if self._pivot < SAFE_PIVOT or not np.isfinite(self.value):
            return None
        rows = np.concatenate([_MARGIN * self._rows, self._blocks.noise], axis=1)
        factor = triangularize(rows[: o + n])
        gain = factor[o:, :o] @ invert_lower(factor[:o, :o]) if o else factor[:, :0]
        return Fused(self.weights, self.value, gain, factor[o:, o:], rows[o + n :])
