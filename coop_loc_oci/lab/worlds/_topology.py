"""Who can measure whom. Robots count from zero here."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..._linalg import Array

Edges = tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class Fixed:
    """Edges (observer, target) that never change, and where to draw each robot."""

    edges: Edges
    places: Array

    @property
    def robots(self) -> int:
        """The size of the fleet."""
        return len(self.places)

    def frames(self, _period: float, _rng: np.random.Generator) -> Iterator["Fixed"]:
        """The graph of each tick."""
        return itertools.repeat(self)


def grid(rows: int, columns: int) -> Fixed:
    """Robots row by row, each measuring those above, beside and below it."""
    cells = list(itertools.product(range(rows), range(columns)))
    edges = tuple(
        (index, r * columns + c)
        for index, (row, column) in enumerate(cells)
        for r, c in ((row - 1, column), (row, column - 1), (row, column + 1), (row + 1, column))
        if 0 <= r < rows and 0 <= c < columns
    )
    return Fixed(edges, np.array([(column, -row) for row, column in cells], float))


def ring(robots: int) -> Fixed:
    """Each robot measures the one before it and the one after."""
    pairs = {(i, (i + step) % robots) for i in range(robots) for step in (-1, 1)}
    return listed(robots, tuple(sorted((i, j) for i, j in pairs if i != j)))


def listed(robots: int, edges: Edges) -> Fixed:
    """The given edges, drawn on a circle."""
    turns = 2.0 * np.pi * np.arange(robots) / robots
    return Fixed(edges, np.column_stack([np.sin(turns), np.cos(turns)]))


@dataclass(frozen=True)
class Swarm:
    """Robots that cross a square on straight paths, bouncing off its sides.

    Each measures up to ``nearest`` others within ``range``. The paths are planned, and decide only
    who sees whom; the state that is estimated is the deviation from the plan.
    """

    robots: int
    side: float
    speed: float
    range: float
    nearest: int

    def frames(self, period: float, rng: np.random.Generator) -> Iterator[Fixed]:
        """The graph of each tick."""
        travelled = rng.uniform(0.0, self.side, (self.robots, 2))
        headings = rng.uniform(0.0, 2.0 * np.pi, self.robots)
        step = self.speed * period * np.column_stack([np.cos(headings), np.sin(headings)])
        while True:
            places = self.side - abs(travelled % (2.0 * self.side) - self.side)
            _, near = cKDTree(places).query(
                places, self.nearest + 1, distance_upper_bound=self.range
            )
            pairs = ((i, j) for i, row in enumerate(near.tolist()) for j in sorted(row))
            yield Fixed(tuple((i, j) for i, j in pairs if j not in (i, self.robots)), places)
            travelled = travelled + step
