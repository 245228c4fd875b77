"""The trace objective in a form that is quick for large programs, and only fit for the search.

Each bound covers few of the unknowns, which `Program` gives up by whitening them. Here the blocks
stay small, at the price of squaring the matrices. Rounding can then cost tightness, but not
consistency, since the answer is still derived by `Program` from the weights.
"""

import numpy as np
from scipy.linalg import lapack

from .._errors import SolverError
from .._linalg import Array, cholesky, invert_lower
from ._program import Program

_PADDING = 1e-6


class Blocks:
    """A program under the trace criterion, with each ``Y_p`` on the unknowns that it covers."""

    def __init__(self, program: Program) -> None:
        self.sizes, self.objective = program.sizes, program.objective
        bounds, self.unknown = program.sparse_rows()
        self.o, self.n = program.innovations, program.targets
        noise, width = program.noise, bounds.shape[1]
        self.known = noise[: self.o + self.n] @ noise[: self.o + self.n].T
        self.carried_noise = float((noise[self.o + self.n :] ** 2).sum())
        self.members = []
        for rows in np.split(bounds, np.cumsum(self.sizes)[:-1]):
            columns = np.flatnonzero(rows.any(0))
            self.members.append((columns, rows[:, columns].T @ rows[:, columns]))
        self._places = np.concatenate([(c[:, None] * width + c).ravel() for c, _ in self.members])
        self._entries = np.concatenate([Y.ravel() for _, Y in self.members])
        self._counts = [Y.size for _, Y in self.members]

    def at(self, weights: Array) -> "BlockPoint | None":
        """The objective at these weights, or None where Y(weights) is nearly singular."""
        width = self.unknown.shape[1]
        terms = self._entries * weights.repeat(self._counts)
        total = np.asarray(np.bincount(self._places, terms, width * width), float)
        factor = cholesky(total.reshape(width, width).T)
        if factor is None or factor.diagonal().min() < _PADDING:
            return None
        whitener = invert_lower(factor)
        rows = self.unknown @ whitener.T
        spread = rows[: self.o + self.n] @ rows[: self.o + self.n].T + self.known
        factor = cholesky(spread)
        return None if factor is None else BlockPoint(self, weights, whitener, rows, factor)

    def padded_at(self, weights: Array) -> "BlockPoint":
        """The objective just inside the simplex."""
        point = self.at((weights + _PADDING) / (1.0 + _PADDING * len(weights)))
        if point is None:
            raise SolverError("the bounds are too ill-conditioned to square")
        return point


class BlockPoint:
    """`Blocks` at fixed weights. ``rows`` are on unknowns that ``whitener`` has made white."""

    def __init__(
        self, blocks: Blocks, weights: Array, whitener: Array, rows: Array, factor: Array
    ) -> None:
        o, n, gamma = blocks.o, blocks.n, blocks.objective.gamma
        self._blocks, self._whitener, self._rows, self._factor = blocks, whitener, rows, factor
        self.weights = weights
        carried = np.vdot(rows[o + n :], rows[o + n :]) + blocks.carried_noise
        self.value = float((factor[o:, o:] ** 2).sum() + gamma * carried)

    def slopes(self) -> Array:
        """Minus the gradient."""
        blocks, rows, factor = self._blocks, self._rows, self._factor
        o, n = blocks.o, blocks.n
        self._seen = lapack.dtrtrs(factor[:o, :o], rows[:o], 1)[0] if o else rows[:0]
        error = rows[o : o + n] - factor[o:, :o] @ self._seen
        weighted = np.concatenate([error, blocks.objective.gamma**0.5 * rows[o + n :]])
        response = self._whitener.T @ weighted.T
        parts = [response[columns] for columns, _ in blocks.members]
        self._pulls = [Y @ part for (_, Y), part in zip(blocks.members, parts, strict=True)]
        return np.maximum(list(map(np.vdot, parts, self._pulls)), 0.0)

    def hessian(self) -> Array:
        """The second derivatives. Call `slopes` first."""
        members, count = self._blocks.members, len(self._pulls)
        pairs = zip(members, self._pulls, strict=True)
        white = np.array([self._whitener[:, columns] @ pull for (columns, _), pull in pairs])
        seen = (self._seen @ white[:, :, : self._blocks.n]).reshape(count, -1)
        flat = white.reshape(count, -1)
        return 2.0 * (flat @ flat.T - seen @ seen.T)
