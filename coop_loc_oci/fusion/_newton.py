"""Newton's method on the simplex, with an active set and a certificate of optimality."""

import time
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack

from .._linalg import Array
from ._program import Objective, Program

_STEPS = 60
_HALVINGS = 20
_DECREASE = 1e-4  # Armijo's share of the predicted decrease
_ROUNDING = 1e-14
_RIDGE = 1e-11  # keeps the step defined when two bounds are the same
_SMALLEST_RATIO = 0.05


class Point(Protocol):
    """An objective at some weights."""

    weights: Array
    value: float

    def slopes(self) -> Array:
        """Minus the gradient."""

    def hessian(self) -> Array:
        """The second derivatives. Call `slopes` first."""


class Convex(Protocol):
    """An objective over the weights of bounds that have ``sizes`` rows."""

    sizes: tuple[int, ...]
    objective: Objective

    def padded_at(self, weights: Array) -> Point:
        """The objective just inside the simplex."""


class Tolerance(NamedTuple):
    """When to stop, in shares of the objective.

    Attributes:
        gap: It is provably this near its optimum.
        progress: A step has gained less than this, although the proof may lag far behind.
    """

    gap: float
    progress: float


EXACT = Tolerance(gap=2e-6, progress=-np.inf)


def newton_weights(
    program: Convex,
    start: Array | None,
    deadline: float | None,
    tolerance: Tolerance = EXACT,
) -> Array:
    """Optimal weights, or the best found when ``time.perf_counter()`` passes ``deadline``."""
    count = len(program.sizes)
    weights = np.full(count, 1.0 / count) if start is None else start
    exact = program.at(weights) if isinstance(program, Program) else None
    point: Point
    point, padded = (exact, False) if exact else (program.padded_at(weights), True)
    for _ in range(_STEPS):
        if _is_past(deadline):
            break
        slopes = point.slopes()
        mean = float(slopes @ point.weights)
        scale = point.value if program.objective.criterion == "trace" else 1.0
        # By convexity, no point of the simplex is lower than this one by more than the gap.
        if not max(slopes.tolist()) - mean > tolerance.gap * scale:
            break
        goal = _model_minimum(point, weights, slopes, mean, program.objective.criterion)
        found = _search(program, point, weights, goal, slopes, scale, padded, deadline)
        if found is None and not _is_past(deadline):
            goal = point.weights * np.sqrt(slopes)  # the majorize-minimize step never ascends
            goal /= goal.sum()
            found = _search(program, point, weights, goal, slopes, scale, padded, deadline)
        if found is None:
            break
        before, (weights, point, padded) = point.value, found
        if before - point.value < tolerance.progress * scale:
            break
    return weights


def _is_past(deadline: float | None) -> bool:
    return deadline is not None and time.perf_counter() >= deadline


def _search(
    program: Convex,
    point: Point,
    weights: Array,
    goal: Array,
    slopes: Array,
    scale: float,
    padded: bool,
    deadline: float | None,
) -> tuple[Array, Point, bool] | None:
    """Backtrack from ``goal`` towards ``weights`` until the objective falls."""
    predicted = float(slopes @ (goal - weights))
    if not predicted > 0.0:
        return None
    for _ in range(_HALVINGS):
        exact = program.at(goal) if isinstance(program, Program) and not padded else None
        trial = exact or program.padded_at(goal)
        if trial.value <= point.value - _DECREASE * predicted + _ROUNDING * scale:
            return goal, trial, exact is None
        if _is_past(deadline):
            break
        goal = 0.5 * (goal + weights)
        predicted *= 0.5
    return None


def _model_minimum(
    point: Point, weights: Array, slopes: Array, mean: float, criterion: str
) -> Array:
    """Descend the quadratic model over the simplex, fixing weights at zero as they reach it.

    The objective is much like a sum of ``c_p / w_p``, or under the determinant of
    ``-c_p log w_p``, on which plain Newton steps creep up from below and overshoot from above. The
    Hessian is rescaled so that one step solves that case; the factors tend to one at the optimum.
    """
    count = len(weights)
    if criterion == "trace":
        roots = np.sqrt(slopes)
        ratio = np.maximum(roots / (roots @ point.weights), _SMALLEST_RATIO)
        secant = np.sqrt((ratio + 1.0) * (0.5 / mean)) / ratio
    else:
        secant = np.maximum(slopes, _SMALLEST_RATIO * mean) ** -0.5
    system = np.ones((count + 1, count + 1))
    system[:count, :count] = point.hessian() * secant * secant[:, None]
    diagonal = system.ravel()[:: count + 2]
    diagonal += _RIDGE * (diagonal + 1.0)
    diagonal[count] = 0.0
    right = np.zeros(count + 1)
    right[:count] = slopes / mean - 1.0

    current = weights.tolist()
    fixed = [p for p, gain in enumerate(right.tolist()[:-1]) if gain <= 0.0 and not current[p]]
    while True:
        for p in fixed:
            system[p] = 0.0
            system[p, p] = 1.0
            right[p] = -weights[p]
        _, _, step, failed = lapack.dgesv(system, right)
        if failed:
            break
        goal = weights + step[:count]
        goal[system[:count, count] == 0.0] = 0.0
        ends = goal.tolist()
        blocking = [(current[p] / (current[p] - end), p) for p, end in enumerate(ends) if end < 0.0]
        if not blocking:
            return goal / sum(ends)
        length, first = min(blocking)
        current = [max(w + length * (end - w), 0.0) for w, end in zip(current, ends, strict=True)]
        fixed = [first]
    return np.array(current) / sum(current)
