"""The steps from a graph to its best fit: start, learn the noise, tie, and try rivals."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..._errors import InputError
from ..._linalg import Array
from ...models import rotation
from .._plane import wrapped
from ._build import Distance
from ._graph import BEARING, RANGE, Graph, Mask, reading_residuals
from ._rigid import Motion
from ._rivals import contest, is_ambiguous
from ._solve import Covariance, Fit, Problem
from ._spread import rise, spread
from ._start import first_guess
from ._typed import Typed, aligned, check_handedness, tied, trusted

STAGES = 8  # how often `fit` reports progress
_STARTS = 1, 3, 8  # with sightings alone, with ranges or bearings, and with no odometry either
_NOISE_ROUNDS = 3
_MISS = 25.0  # what a typed place that a start misses adds to its cost
_LOOSE = 0.15  # a deviation of this share of a landmark's distance is past what is linear
_WRONG_TAPE = 4.0  # deviations
# Readings that miss by this share of their distance, and by these metres, describe no map.
_NOT_A_FIT, _LEAST_MISS = 0.12, 0.2


@dataclass
class Solution:
    """A fit, and what is known of its landmarks."""

    problem: Problem
    x: Array
    trusted: list[str] = field(default_factory=list)  # the typed places that it is tied to
    ambiguous: dict[str, float] = field(default_factory=dict)  # how far the other place is
    loose: dict[str, float] = field(default_factory=dict)  # with the deviation that is too large
    tapes: list[Distance] = field(default_factory=list)  # those that were used

    @property
    def graph(self) -> Graph:
        """The problem's graph."""
        return self.problem.graph

    @property
    def determined(self) -> list[str]:
        """The landmarks that have one place."""
        return [n for n in self.graph.landmarks if n not in self.ambiguous and n not in self.loose]

    def rows_of(self, name: str) -> Mask:
        """The rows of the readings of a landmark."""
        return (self.graph.rows.before[:, 1] == self.graph.landmarks[name]) & ~self.problem.is_tape

    def reach(self, name: str) -> float:
        """The distance from which a landmark was usually seen."""
        seen_from = self.x[self.graph.rows.before[self.rows_of(name), 0], :3]
        offsets = seen_from - self.x[self.graph.landmarks[name], :3]
        return float(np.median(np.linalg.norm(offsets, axis=1)))

    @property
    def is_tied(self) -> bool:
        """Whether fixes or typed places say where the map is, and how large."""
        return self.graph.has_fixes or len(self.trusted) > 1


def fit(
    build: Callable[[Mapping[str, float]], Graph],
    typed: Mapping[str, Typed],
    distances: Sequence[Distance],
    advance: Callable[[], None],
) -> Solution:
    """Typed places and taped distances join only once the rest has confirmed them.

    ``build`` gives the graph, with each robot's odometry delayed by so many seconds.
    """
    graph = build({})
    typed = {name: one for name, one in typed.items() if name in graph.landmarks}
    best, *others = _starts(Problem.as_stated(_unbiased(graph)), typed)
    # The graph holds a delay only to first order, and not at all in the bends between knots.
    entries = {robot: at for (robot, name), at in graph.errors.items() if name == "odom_delay"}
    graph = build({robot: float(best.x.ravel()[at]) for robot, at in entries.items()})
    for one in best, *others:
        one.x.ravel()[list(entries.values())] = 0.0
    problem = Problem.as_stated(graph)
    best = problem.solve(best.x, 3)
    advance()
    for _ in range(_NOISE_ROUNDS):
        problem = replace(problem.relearned(best.x), bounded=True)
        best = problem.solve(best.x, 8)
        advance()
    best, apart = contest(problem, best, [one.x for one in others], tied=graph.has_fixes)
    solution = Solution(problem.relearned(best.x), best.x)
    _check_fit(solution)
    _judge(solution, apart)
    advance()
    if typed:
        _tie(solution, typed, [one.x for one in others])
    advance()
    _add_tapes(solution, distances)
    advance()
    solution.x = solution.problem.solve(solution.x, 20).x
    _judge(solution, {})
    advance()
    return solution


def _unbiased(graph: Graph) -> Graph:
    """With no bias in sightings. Among many wrong IDs, one would let a start shrink to a point."""
    free = graph.free.copy()
    for (_, name), entry in graph.errors.items():
        free.ravel()[entry] &= name != "sighting_range_bias"
    return replace(graph, free=free)


def _starts(problem: Problem, typed: Mapping[str, Typed]) -> list[Fit]:
    """Fits from several first guesses that ended apart, the best first."""
    graph, found = problem.graph, []
    linear = not np.isin(graph.rows.kind[~problem.is_tape], (RANGE, BEARING)).any()
    count = _STARTS[0 if linear else 1 if len(graph.steps.step) else 2]
    known = {graph.landmarks[name]: one.place for name, one in typed.items()}
    for seed in range(count):
        for ties in ({}, known) if len(known) > 1 or (known and graph.has_fixes) else ({},):
            one, misses = problem.solve(first_guess(problem, ties, seed), 30), 0.0
            if typed:
                misses = aligned(graph, one.x, typed)[1].misses
            found.append((one.cost + _MISS * misses, one))
    found.sort(key=lambda pair: pair[0])
    distinct = [found[0]]
    for score, one in found[1:]:
        if distinct[-1][0] + 0.2 < score < 1.5 * found[0][0] + 100.0:
            distinct.append((score, one))
    return [one for _, one in distinct[:4]]


def _check_fit(solution: Solution) -> None:
    """Refuse readings and odometry that describe no map at all."""
    graph, rows = solution.graph, solution.graph.rows
    misses = abs(reading_residuals(rows, solution.x))
    lengths = (rows.gain_factor[:, 0] != 0.0) & (rows.value != 0.0)
    for robot, slots in graph.paths.items():
        mine = lengths & np.isin(rows.before[:, 0], slots)
        miss = np.median(misses[mine]) if mine.any() else 0.0
        if miss > _LEAST_MISS and miss > _NOT_A_FIT * np.median(abs(rows.value[mine])):
            raise InputError(
                f"no map fits {robot}'s readings, which miss the best one by {miss:.2f} m: check "
                "their units and frames, and that the odometry's yaw rises in a left turn"
            )


def _judge(solution: Solution, apart: Mapping[str, float]) -> None:
    """Set aside the landmarks that are too loose, the worst first, and those with another place."""
    graph, x = solution.graph, solution.x
    covariance, solution.loose = solution.problem.covariance(x), {}
    knots, stds = x[np.isfinite(graph.times), :3], {}
    reach = {name: solution.reach(name) for name in graph.landmarks}
    size = float(np.linalg.norm(knots.std(0)))
    while names := [name for name in graph.landmarks if name not in solution.loose]:
        found = spread(graph, x, covariance, names, scaled=True).std
        stds = {name: float(found[name][: graph.dimensions].max()) for name in names}
        if len(names) == 1 < len(graph.landmarks) and not solution.is_tied:
            stds[names[0]] = min(solution.loose.values())  # alone, it would be a map by itself
            stds[names[0]] *= names[0] not in solution.trusted
        worst = max(names, key=lambda name: stds[name] / max(reach[name], size))
        if stds[worst] <= _LOOSE * max(reach[worst], size):
            break
        solution.loose[worst] = stds[worst]
    for name, distance in apart.items():
        if name not in solution.loose and is_ambiguous(distance, stds[name]):
            solution.ambiguous[name] = distance


def _tie(solution: Solution, typed: Mapping[str, Typed], others: Sequence[Array]) -> None:
    """A typed place that the drive cannot test is trusted."""
    graph, problem = solution.graph, solution.problem
    x, found = aligned(graph, solution.x, typed)
    if not solution.ambiguous:
        check_handedness(graph, solution.x, typed, found)
    for name in solution.ambiguous.keys() & typed.keys():
        slot = graph.landmarks[name]
        x[slot, :3] = np.where(graph.free[slot, :3], typed[name].place[:3], x[slot, :3])
    solution.trusted = trusted(problem, x, typed, found.met)
    if len(solution.trusted) == 1 and not graph.has_axes:
        x = _turned_to(graph, x, solution.trusted[0], typed[solution.trusted[0]])
    problem = tied(problem, x, {name: typed[name] for name in solution.trusted})
    others = [aligned(graph, one, typed)[0] for one in others]
    best, apart = contest(problem, problem.solve(x, 20), others, tied=solution.is_tied)
    solution.problem, solution.x, solution.ambiguous = problem, best.x, {}
    _judge(solution, apart)


def _turned_to(graph: Graph, x: Array, name: str, typed: Typed) -> Array:
    """The slots, moved so that one landmark has its typed place, and its yaw if that is typed."""
    slot = graph.landmarks[name]
    angle = wrapped(typed.place[3] - x[slot, 3]) * graph.free[slot, 3] * np.isfinite(typed.std[3])
    turn = rotation(0.0, 0.0, float(angle))
    return Motion(turn, typed.place[:3] - turn @ x[slot, :3]).applied(graph, x)


def _add_tapes(solution: Solution, distances: Sequence[Distance]) -> None:
    """Give their weight to the tapes whose ends are known, unless one is far from the map's."""
    problem, graph, x = solution.problem, solution.graph, solution.x
    present = [one for one in distances if {*one[:2]} <= graph.landmarks.keys()]
    if not present:
        return
    covariance, rows = problem.covariance(x), graph.rows.take(np.arange(len(graph.rows.std)))
    for row, tape in zip(np.flatnonzero(problem.is_tape), present, strict=True):
        if any(n in solution.ambiguous or solution.loose.get(n, 0) > tape.metres for n in tape[:2]):
            continue
        heights, stds = zip(*(rise(graph, x, covariance, name) for name in tape[:2]), strict=True)
        rows.arm[row, :, 2] = heights
        climb, unsure = _check_tape(solution, covariance, tape, heights), math.hypot(*stds)
        rows.std[row] = math.hypot(tape.std, (abs(climb) + 0.5 * unsure) * unsure / tape.metres)
        solution.tapes.append(tape)
    solution.problem = replace(problem, graph=replace(graph, rows=rows))


def _check_tape(
    solution: Solution, covariance: Covariance, tape: Distance, heights: Sequence[float]
) -> float:
    """Refuse a distance that no error of scale explains. Gives the height between its ends."""
    slots = [solution.graph.landmarks[name] for name in tape[:2]]
    offset = solution.x[slots[1], :3] - solution.x[slots[0], :3] + [0, 0, heights[1] - heights[0]]
    length = float(np.linalg.norm(offset))
    along = np.r_[-offset, 0.0, offset, 0.0] / max(length, 1e-9)
    std = math.sqrt(along @ covariance.of(slots) @ along + tape.std**2)
    std = std if solution.is_tied else max(std, 0.05 * length)
    if abs(tape.metres - length) > _WRONG_TAPE * std:
        raise InputError(
            f"--distance says {tape.metres:g} m from {tape.first} to {tape.second}, but the "
            f"recording gives {length:.2f} ± {std:.2f} m: check the names, and that it is in metres"
        )
    return float(offset[2])
