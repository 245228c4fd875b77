"""Rigid motions of a whole map."""

from typing import NamedTuple

import numpy as np

from ..._linalg import Array
from ._graph import Graph


class Motion(NamedTuple):
    """A rotation, which may be a reflection, and then a shift, in three dimensions."""

    turn: Array
    shift: Array

    def __call__(self, points: Array) -> Array:
        """Where it takes the x, y and z of some rows."""
        return points[..., :3] @ self.turn.T + self.shift

    def applied(self, graph: Graph, x: Array) -> Array:
        """The slots, with every path and landmark moved. What is fixed stays."""
        moved, places = x.copy(), graph.places
        moved[places, :3] = self(x[places])
        angle = np.arctan2(self.turn[1, 0], self.turn[0, 0])
        moved[places, 3] = angle + np.sign(np.linalg.det(self.turn[:2, :2])) * x[places, 3]
        return np.where(graph.free, moved, x)


def rigid_fit(source: Array, target: Array, axes: int, *, mirror: bool | None = False) -> Motion:
    """The motion that takes points nearest to others, turning only the first ``axes`` axes.

    It is a reflection if ``mirror`` is true, and whichever is better if that is None.
    """
    source, target = source[:, :3], target[:, :3]
    middles, turn = (source.mean(0), target.mean(0)), np.eye(3)
    if axes:
        u, _, vt = np.linalg.svd(
            (target - middles[1])[:, :axes].T @ (source - middles[0])[:, :axes]
        )
        if mirror is not None and (np.linalg.det(u @ vt) < 0.0) != mirror:
            u[:, -1] *= -1.0
        turn[:axes, :axes] = u @ vt
    return Motion(turn, middles[1] - turn @ middles[0])


def turning_axes(graph: Graph) -> int:
    """In how many axes the whole map can turn with no reading noticing. Odometry knows up."""
    return 0 if graph.has_axes else 2 if graph.is_handed else graph.dimensions
