"""Other maps that fit the readings. A better one is taken; one as good is a reason to refuse."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._linalg import Array
from .._plane import plane
from ._graph import BEARING, HEADING, PROJECTION, RANGE, Rows, ends, measure
from ._rigid import Motion, rigid_fit, turning_axes
from ._solve import INFLATION, Fit, Problem, loss
from ._start import with_headings

_DECISIVE = 10.0 * INFLATION  # a rival that costs less than this more is as good
_MOST_READINGS = 150  # of a landmark, that the search for its other places uses
_SEEDS = 12
_APART = 4.0  # deviations; a rival that is nearer is the same answer
_LEAST_APART = 0.1  # m
_PASSES = 3


def contest(
    problem: Problem, fit: Fit, others: Sequence[Array], *, tied: bool
) -> tuple[Fit, dict[str, float]]:
    """The best of a fit and its rivals, and how far any rival as good moves each landmark.

    ``others`` are fits from other starts. Unless the map is ``tied`` to a frame, a rival that is
    the same map in another frame is none.
    """
    graph, rivals = problem.graph, [problem.solve(x, 15) for x in others]
    slots = list(graph.landmarks.values())
    if (graph.rows.kind[~problem.is_tape] == RANGE).any():
        rivals += [problem.solve(x, 15) for x in _mirror_images(problem, fit.x, tied)]
    rivals.append(fit)
    fit = min(rivals, key=lambda one: one.cost)
    near: list[Fit] = []
    for _ in range(_PASSES):
        first, near = fit, []
        for slot in slots:
            if (x := _other_place(problem, fit.x, slot)) is not None:
                near.append(rival := problem.solve(with_headings(graph, x), 12))
                if rival.cost < fit.cost - 1.0:
                    fit = rival
        if fit is first:
            break
    apart = np.zeros(len(slots))
    for rival in rivals + near:
        if slots and rival.cost < fit.cost + _DECISIVE:
            points, mine = rival.x[slots, :3], fit.x[slots]
            if not tied and not any(rival is one for one in near):
                mirror = False if graph.is_handed else None
                points = rigid_fit(points, mine, turning_axes(graph), mirror=mirror)(points)
            apart = np.maximum(apart, np.linalg.norm(points - mine[:, :3], axis=1))
    return fit, dict(zip(graph.landmarks, apart.tolist(), strict=True))


def is_ambiguous(apart: float, std: float) -> bool:
    """Whether a rival place so far away is one that a landmark's deviation does not cover."""
    return apart > max(_APART * std, _LEAST_APART)


def _mirror_images(problem: Problem, x: Array, tied: bool) -> Iterator[Array]:
    """The whole map, reflected in the line of the paths, and in that of the typed places."""
    graph = problem.graph
    clouds = [x[np.isfinite(graph.times)]] if graph.is_handed else []
    typed = [slot for slot in graph.landmarks.values() if graph.prior_weight[slot, 0]]
    clouds += [x[typed]] if tied and len(typed) > 1 else []
    for cloud in clouds:
        middle, axes = cloud[:, :3].mean(0), 2 if graph.is_handed else graph.dimensions
        normal, spread = np.zeros(3), (cloud[:, :3] - middle)[:, :axes]
        normal[:axes] = np.linalg.eigh(spread.T @ spread)[1][:, 0]
        turn = np.eye(3) - 2.0 * np.outer(normal, normal)
        yield Motion(turn, middle - turn @ middle).applied(graph, x)


def _other_place(problem: Problem, x: Array, slot: int) -> Array | None:
    """The slots with one landmark at the best other place for it, if that may be as good.

    The paths are held still for this, so it finds where the most readings agree, whatever the rest
    say. It overstates how much worse a mirror image is, since the paths were fitted to this one.
    """
    graph = problem.graph
    mine = (graph.rows.before[:, 1] == slot) & (graph.rows.kind != HEADING) & ~problem.is_tape
    readings = np.unique(graph.rows.reading[mine])
    looks = problem.shares[mine].sum()
    mine &= np.isin(graph.rows.reading, readings[:: -(-len(readings) // _MOST_READINGS)])
    rows, std = graph.rows.take(mine), problem.std[: len(mine)][mine]
    shares = problem.shares[mine] * looks / problem.shares[mine].sum()
    sensor, target = ends(rows, x)[0].transpose(1, 0, 2)
    free = np.flatnonzero(graph.free[slot, :3])
    shifts = np.vstack([np.zeros(4), _seeds(rows, sensor, target) * np.isin(range(4), free)])
    for step in range(15):
        residual, _, gradient = measure(rows, x, sensor, target + shifts[:, None])
        scaled, gradient = residual / std, gradient[..., free] / std[:, None]
        costs, slopes = loss(scaled**2, bounded=step > 5)
        weighted = (gradient * (shares * slopes)[..., None]).transpose(0, 2, 1)
        normal = weighted @ gradient + 0.1 * np.eye(len(free))
        shifts[:, free] -= np.linalg.solve(normal, weighted @ scaled[..., None])[..., 0]
    moved = (shifts - shifts[0])[:, free]
    distinct = ((moved @ normal[0]) * moved).sum(1) > _APART**2 * INFLATION
    distinct &= np.linalg.norm(moved, axis=1) > _LEAST_APART
    gaps = np.where(distinct, (costs - costs[0]) @ shares, np.inf)
    if gaps.min() > 2.0 * (_DECISIVE + looks):
        return None
    other = x.copy()
    other[slot] += shifts[gaps.argmin()]
    return other


def _seeds(rows: Rows, sensor: Array, target: Array) -> Array:
    """Shifts of the target to places that single readings allow."""
    rng = np.random.default_rng(0)
    picks = rng.integers(len(rows.kind), size=_SEEDS)
    kind, value, facing = rows.kind[picks], rows.value[picks], np.exp(1j * sensor[picks, 3])
    together = rows.reading[picks, None] == rows.reading
    seen = (together * rows.value * (rows.kind == PROJECTION)) @ rows.direction
    around = np.exp(2j * np.pi * np.arange(_SEEDS) / _SEEDS)
    slope = 0.6 * (-1.0) ** np.arange(_SEEDS)
    level = np.select(
        [kind == RANGE, kind == BEARING],
        [0.9 * value * around, facing * np.exp(1j * value) * rng.uniform(1.0, 20.0, _SEEDS)],
        facing * plane(seen),
    )
    up = np.where(kind == RANGE, slope * value, seen[:, 2])
    return sensor[picks] - target[picks] + np.column_stack([level.real, level.imag, up, 0.0 * up])
