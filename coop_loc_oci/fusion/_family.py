"""A family of bounds, each kept on the few unknowns that it covers."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import SolverError
from .._linalg import Array, cholesky, triangularize

Columns = NDArray[np.intp]

_PADDING = 1e-5  # every bound keeps this much weight, so that one evaluation always serves
# Pivots are shares of their columns' norms. Squaring loses 1e-16 over the least pivot's square.
SEARCH_PIVOT = 1e-6
SAFE_PIVOT = 1e-4
_SINGULAR_PIVOT = 1e-13
_MOST_REMEMBERED = 2**17  # entries of a family's information


class TooLargeError(SolverError):
    """A problem would take more work than it is allowed."""

    def __init__(self) -> None:
        super().__init__("the neighbours' messages make too large a problem")


class Factor(NamedTuple):
    """A lower triangular root, and its least pivot."""

    lower: Array
    pivot: float


def factorize(matrix: Array) -> Factor:
    """The Cholesky factor. Raises `SolverError` if it would have too few digits to search by."""
    lower = cholesky(matrix)
    pivot = 0.0 if lower is None else (lower.diagonal() / np.sqrt(matrix.diagonal())).min()
    if lower is None or not pivot > SEARCH_PIVOT:
        raise SolverError("the bounds are too ill-conditioned to square")
    return Factor(lower, float(pivot))


def padded(weights: Array) -> Array:
    """The same weights, just inside the simplex."""
    return (weights + _PADDING) / (1.0 + _PADDING * len(weights))


class Family:
    """The statements ``cov(rows @ u[columns]) <= I`` about ``width`` unknowns u.

    Attributes:
        sizes: The number of rows of each bound.
        columns: Each bound's columns, made equal in number by repeating column 0.
        information: Each ``Y_p = rows' rows`` on those columns, with zeros for the repeats.
    """

    def __init__(self, members: Sequence[tuple[Columns, Array]], width: int) -> None:
        self._members, self.width = members, width
        self.sizes = tuple([len(rows) for _, rows in members])
        most = max([len(columns) for columns, _ in members])
        self.columns = np.zeros((len(members), most), np.intp)
        self.information = np.zeros((len(members), most, most))
        for p, (columns, rows) in enumerate(members):
            self.columns[p, : len(columns)] = columns
            self.information[p, : len(columns), : len(columns)] = rows.T @ rows
        remember = self.information.size <= _MOST_REMEMBERED
        self._places = (_remembered if remember else _places)(self.columns.tobytes(), most, width)

    def factor(self, weights: Array) -> Factor:
        """The root of the weighted information."""
        terms = (self.information * weights[:, None, None]).ravel()
        total = np.asarray(np.bincount(self._places, terms, self.width**2), float)
        return factorize(total.reshape(self.width, self.width).T)

    def careful_factor(self, weights: Array) -> Array:
        """The same root, found without squaring."""
        rows = dense(self._members, self.width) * np.sqrt(weights).repeat(self.sizes)[:, None]
        lower = triangularize(rows.T)
        if not (abs(lower.diagonal()) > _SINGULAR_PIVOT * abs(rows).max(0)).all():
            raise SolverError("the bounds leave a part of the error unbounded")
        return lower


def _places(columns: bytes, most: int, width: int) -> Columns:
    """Where each entry of each bound's information goes in their sum."""
    table = np.frombuffer(columns, np.intp).reshape(-1, most)
    return (table[:, :, None] * width + table[:, None, :]).ravel()


_remembered = lru_cache(maxsize=32)(_places)  # they change only when the neighbours do


def dense(members: Sequence[tuple[Columns, Array]], width: int) -> Array:
    """The rows of all the bounds, on all the unknowns."""
    stacked, first = np.zeros((sum([len(rows) for _, rows in members]), width)), 0
    for columns, rows in members:
        stacked[first : first + len(rows), columns] = rows
        first += len(rows)
    return stacked
