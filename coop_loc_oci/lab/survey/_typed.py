"""Checks typed places against a map fitted without them, and ties it to those that pass."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._errors import InputError
from ..._linalg import Array
from .._plane import wrapped
from ._graph import Graph, Mask
from ._rigid import Motion, rigid_fit, turning_axes
from ._solve import Problem

_LEAST_STD = 0.02, 0.02, 0.02, 0.05  # m and rad; how good a typed place is taken to be at best
_WRONG = 25.0  # in variances
_TOLERANCE = 0.1, 0.03  # of the first match: m, and as a share of the map's radius
_MOST_STRETCH = 1.15
_MOST_TRIES = 300
_WRONG_YAW = 0.3  # rad


class Typed(NamedTuple):
    """x, y, z and yaw as they were typed, and their deviations. One not typed is infinite."""

    place: Array
    std: Array


class Match(NamedTuple):
    """A motion onto the typed places, which of them it meets, and a count of those it misses."""

    motion: Motion
    met: Mask
    misses: float


def match(graph: Graph, x: Array, typed: Mapping[str, Typed], *, mirror: bool | None) -> Match:
    """The motion that most typed places agree on. Landing on another's place is half a miss."""
    places = np.array([one.place[:3] for one in typed.values()])
    points, axes = x[[graph.landmarks[name] for name in typed], :3], turning_axes(graph)
    flat = np.arange(3) < graph.dimensions
    places, points = places * flat, points * flat
    radius = np.linalg.norm(points - points.mean(0), axis=1).mean()
    stds = np.array([one.std[0] for one in typed.values()])
    tolerance = _TOLERANCE[0] + _TOLERANCE[1] * radius + 3.0 * stds

    def scored(motion: Motion, middle: Array, stretch: float) -> Match:
        moved = motion(middle + stretch * (points - middle))
        gaps = np.minimum(np.linalg.norm(moved[:, None] - places, axis=2) / tolerance, 1.0) ** 2
        misses = np.minimum(gaps.diagonal(), 0.5 + 0.5 * gaps.min(1)).sum()
        return Match(motion, gaps.diagonal() < 1.0, float(misses + math.log(stretch) ** 2))

    if graph.has_fixes:
        return scored(Motion(np.eye(3), np.zeros(3)), points[0], 1.0)
    found = []
    for some in _subsets(len(points), max(axes, 1)):
        sizes = [float(np.linalg.norm(one[some] - one[some].mean(0))) for one in (places, points)]
        stretch = np.clip((sizes[0] + 1e-9) / (sizes[1] + 1e-9), 1 / _MOST_STRETCH, _MOST_STRETCH)
        for mirrored in (False, True) if mirror is None else (mirror,):
            motion = rigid_fit(points[some], places[some], axes, mirror=mirrored)
            found.append(scored(motion, points[some].mean(0), stretch))
    return min(found, key=lambda one: one.misses)


def _subsets(count: int, size: int) -> Iterator[list[int]]:
    yield list(range(count))
    if math.comb(count, size) <= _MOST_TRIES:
        yield from map(list, itertools.combinations(range(count), size))
    else:
        rng = np.random.default_rng(0)
        yield from (rng.choice(count, size, replace=False).tolist() for _ in range(_MOST_TRIES))


def aligned(graph: Graph, x: Array, typed: Mapping[str, Typed]) -> tuple[Array, Match]:
    """The slots in the frame of the typed places."""
    found = match(graph, x, typed, mirror=False if graph.is_handed else None)
    return found.motion.applied(graph, x), found


def check_handedness(graph: Graph, x: Array, typed: Mapping[str, Typed], found: Match) -> None:
    """Refuse typed places that are the mirror image of the map."""
    if not graph.is_handed or graph.has_axes or len(typed) < 3 or found.met.all():
        return
    mirrored = match(graph, x, typed, mirror=True)
    if mirrored.met.all() and found.met.sum() <= 2 and len(typed) > 3:
        raise InputError(
            "the typed landmarks are the mirror image of what was driven: check that their y is to "
            "the left of their x, and that the odometry's yaw rises in a left turn"
        )


def trusted(problem: Problem, x: Array, typed: Mapping[str, Typed], first: Mask) -> list[str]:
    """The typed places that agree, each tested against the others (Baarda's data snooping)."""
    names, slots = list(typed), [problem.graph.landmarks[name] for name in typed]
    off = (np.array([one.place for one in typed.values()]) - x[slots]).ravel()
    std = np.array([np.maximum(one.std, _LEAST_STD) for one in typed.values()])
    tested = problem.graph.free[slots] & (np.arange(4) < 3)
    covariance = problem.covariance(x).of(slots) + np.diag(np.where(tested, std, 0.0).ravel() ** 2)

    def surprises(kept: Mask) -> Array:
        rows = np.flatnonzero(tested & kept[:, None])
        weight = np.linalg.inv(covariance[np.ix_(rows, rows)])
        pull, result = weight @ off[rows], np.zeros(len(names))
        for one in np.flatnonzero(kept):
            mine = rows // 4 == one
            result[one] = pull[mine] @ np.linalg.solve(weight[np.ix_(mine, mine)], pull[mine])
        return result

    kept = first.copy()
    while kept.any() and (found := surprises(kept)).max() > _WRONG:
        kept[found.argmax()] = False
    for one in np.argsort(np.linalg.norm(off.reshape(-1, 4)[:, :2], axis=1)):
        if not kept[one]:
            kept[one] = True
            kept[one] = surprises(kept)[one] <= _WRONG
    return [name for name, good in zip(names, kept, strict=True) if good]


def tied(problem: Problem, x: Array, typed: Mapping[str, Typed]) -> Problem:
    """The problem with these places as priors. A yaw counts only if nothing else turns the map."""
    graph = problem.graph
    prior, weight = graph.prior.copy(), graph.prior_weight.copy()
    for name, (place, std) in typed.items():
        slot = graph.landmarks[name]
        used = graph.free[slot] & np.isfinite(std)
        used[3] &= len(typed) == 1 and not graph.has_axes
        near = np.r_[place[:3], x[slot, 3] + wrapped(place[3] - x[slot, 3])]
        prior[slot, used], weight[slot, used] = near[used], 1 / np.maximum(std, _LEAST_STD)[used]
    return replace(problem, graph=replace(graph, prior=prior, prior_weight=weight))


def complaints(
    graph: Graph, x: Array, typed: Mapping[str, Typed], good: Collection[str]
) -> tuple[dict[str, str], list[tuple[str, str]]]:
    """What is wrong with each typed place that is, and the pairs that are swapped."""
    axes, texts, swapped = graph.dimensions, {}, []
    fitted = {name: x[graph.landmarks[name]] for name in typed}

    def gap(name: str, other: str) -> float:
        return float(np.linalg.norm((fitted[name] - typed[other].place)[:axes]))

    wrong = [name for name in typed if name not in good]
    for name in wrong:
        shown = ", ".join(f"{number:.3f}" for number in fitted[name][:axes])
        texts[name] = f"it is {gap(name, name):.2f} m from where it was typed, at [{shown}]"
        if len(good) < 2 and not graph.has_fixes:
            texts[name] = (
                f"its typed distance from {', '.join(good)} is {gap(name, name):.2f} m off; "
                "too few typed places agree to tell which is wrong"
            )
    for a, b in itertools.combinations(wrong, 2):
        if max(gap(a, b), gap(b, a)) < 0.35 * min(gap(a, a), gap(b, b)):
            swapped.append((a, b))
            texts[a], texts[b] = (f"it is swapped with {other}" for other in (b, a))
    for name in good if len(good) > 1 or graph.has_axes else ():
        yaw, (place, std) = float(wrapped(fitted[name][3])), typed[name]
        if graph.free[graph.landmarks[name], 3] and abs(wrapped(yaw - place[3])) > (
            _WRONG_YAW + 3.0 * std[3]
        ):
            texts[name] = (
                f"its yaw is {yaw:.2f}, not {place[3]:.2f}, unless its tag's mount is wrong"
            )
    return texts, swapped
