"""Normal equations that are banded along the paths, with a dense border for all else."""

from typing import Any

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, lu_factor, lu_solve

from ..._errors import SolverError

_COLUMNS = 64  # of the border that are eliminated at once, to bound the memory
_DUST = 1e-100  # keeps the decaying tails of a solution out of the slow, subnormal numbers


class Factor:
    """Solves with a sparse, Hermitian, positive definite matrix, in time linear in ``banded``.

    The first ``banded`` unknowns get a banded Cholesky factor. ``schur`` is the information that
    is left on the others.
    """

    def __init__(self, matrix: Any, banded: int) -> None:
        matrix = matrix.tocsr()
        top = matrix[:banded].tocsc()
        inner, border = top[:, :banded].tocoo(), top[:, banded:]
        lower = inner.row >= inner.col
        depth = (inner.row - inner.col)[lower]
        band = np.zeros((depth.max() + 1, banded), matrix.dtype, order="F")
        band[depth, inner.col[lower]] = inner.data[lower]
        try:
            self._root = cholesky_banded(band, overwrite_ab=True, lower=True), True
        except ValueError as error:  # which includes a matrix that is not positive definite
            raise SolverError(f"the survey's equations have no finite solution: {error}") from error
        self._border, self._transposed = border.tocsr(), border.conj().T.tocsr()
        self.schur = matrix[banded:, banded:].toarray()
        for start in range(0, border.shape[1], _COLUMNS):
            some = slice(start, start + _COLUMNS)
            self.schur[:, some] -= self._transposed @ self._along(border[:, some].toarray("F"))
        self._dense = lu_factor(self.schur)

    def _along(self, right: Any) -> Any:
        return cho_solve_banded(self._root, right + _DUST, overwrite_b=True, check_finite=False)

    def solve(self, right: Any) -> Any:
        """The solution for one right side, or for columns of them."""
        paths, rest = np.split(right, [self._border.shape[0]])
        rest = lu_solve(self._dense, rest - self._transposed @ self._along(paths))
        return np.concatenate([self._along(paths - self._border @ rest), rest])
