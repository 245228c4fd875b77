"""How well each landmark is known, apart from the choice of a frame."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from ..._linalg import Array
from ._graph import Graph
from ._rigid import turning_axes
from ._solve import Covariance

# Robots of one make share their errors of scale, so several of them do not average it away.
_LEAST_SCALE_STD = 0.05


class Spread(NamedTuple):
    """The deviations of x, y, z and yaw by landmark, and that of the map's scale."""

    std: dict[str, Array]
    scale_std: float


def free_motions(graph: Graph, x: Array, slots: Sequence[int]) -> Array:
    """As columns, the small rigid motions of these landmarks that nothing ties down."""
    points, axes = x[list(slots), :3] - x[list(slots), :3].mean(0), turning_axes(graph)
    motions = [np.tile(np.eye(4)[axis], (len(slots), 1)) for axis in range(graph.dimensions)]
    for axis in {0: (), 2: (2,), 3: (0, 1, 2)}[axes]:
        swing = np.cross(np.eye(3)[axis], points)
        motions.append(np.column_stack([swing, np.full(len(slots), axis == 2)]))
    columns = np.array([(one * graph.free[list(slots)]).ravel() for one in motions]).T
    held = graph.prior_weight[list(slots)] > 0.0
    held[:, 2] &= graph.dimensions == 3
    if graph.has_fixes:
        return columns[:, :0]
    return columns @ null_space(columns[held.ravel()]) if held.any() else columns


def spread(
    graph: Graph, x: Array, covariance: Covariance, names: Collection[str], *, scaled: bool
) -> Spread:
    """Where the frame is free, the deviations are those left after the best rigid fit.

    Unless something has ``scaled`` the map, its scale is no surer than one sensor's.
    """
    slots = [graph.landmarks[name] for name in names]
    matrix, motions = covariance.of(slots), free_motions(graph, x, slots)
    fitted = np.tile([1.0, 1.0, graph.dimensions == 3, len(slots) == 1], len(slots))
    if motions.size:
        rest = np.eye(len(matrix)) - motions @ np.linalg.pinv(motions * fitted[:, None], 1e-9)
        matrix = rest @ matrix @ rest.T
    points = x[slots] * (np.arange(4) < graph.dimensions)
    stretch, pivots = (points - points.mean(0)).ravel(), graph.prior_weight[slots, 0] > 0.0
    scale = float(stretch @ matrix @ stretch / max(stretch @ stretch, 1e-9) ** 2)
    variances = np.maximum(matrix.diagonal(), 0.0).reshape(-1, 4)
    if not scaled:
        outward = points - points[pivots if pivots.any() else ~pivots].mean(0)
        variances += max(_LEAST_SCALE_STD**2 - scale, 0.0) * outward**2
        scale = max(scale, _LEAST_SCALE_STD**2)
    return Spread(dict(zip(names, np.sqrt(variances), strict=True)), math.sqrt(max(scale, 0.0)))


def rise(graph: Graph, x: Array, covariance: Covariance, name: str) -> tuple[float, float]:
    """A beacon's height above the antennas, and a deviation that covers its lopsided error."""
    if name not in graph.rises:
        return 0.0, 0.0
    slot = graph.rises[name] // 4
    square, std = float(x[slot, 0]), math.sqrt(covariance.of([slot])[0, 0])
    low, height, high = (math.sqrt(max(square + n * std, 0.0)) for n in (-3.0, 0.0, 3.0))
    return height, max(height - low, high - height) / 3.0
