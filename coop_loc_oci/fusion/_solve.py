"""Run either solver on a program. Solvers give weights only; the bounds are derived from those."""

import contextlib
import math
import time

import numpy as np

from .._errors import InputError, SolverError
from .._linalg import Array
from ._blocks import Blocks, Problem
from ._newton import EXACT, Tolerance, newton_weights
from ._program import Fused, Program
from ._sdp import solve_sdp

CRITERIA = ("trace", "det")
SOLVERS = ("newton", "sdp")
_ROUGH = Tolerance(gap=1e-3, progress=3e-3)
_LARGE = 40  # rows of bounds, below which neither blocks nor roughness save time


def check_choices(criterion: str, solver: str, gamma: float, time_budget: float | None) -> None:
    """Raise `InputError` unless these are valid settings of a solve."""
    if criterion not in CRITERIA:
        raise InputError(f"criterion {criterion!r} is not one of {', '.join(CRITERIA)}")
    if solver not in SOLVERS:
        raise InputError(f"solver {solver!r} is not one of {', '.join(SOLVERS)}")
    if not 0.0 <= gamma < math.inf:
        raise InputError(f"gamma must be finite and not negative, not {gamma!r}")
    if time_budget is not None and not time_budget >= 0.0:
        raise InputError(f"time_budget must not be negative, not {time_budget!r}")


def solve_roughly(
    problem: Problem, start: Array | None, time_budget: float | None
) -> tuple[Fused, str | None]:
    """As `solve` by Newton's method, giving up a little tightness for much speed if it is large."""
    if sum([len(rows) for _, rows in problem.members]) <= _LARGE:
        return solve(problem.program(), "newton", start, time_budget)
    began = time.perf_counter()
    if problem.objective.criterion == "trace" and len(problem.members) > 1:
        deadline = None if time_budget is None else began + time_budget
        with contextlib.suppress(SolverError):
            blocks = Blocks(problem)
            point = blocks.padded_at(newton_weights(blocks, start, deadline, _ROUGH))
            return point.fused() or problem.program().derive(point.weights), None
    program = problem.program()
    left = None if time_budget is None else max(began + time_budget - time.perf_counter(), 0.0)
    return solve(program, "newton", start, left, _ROUGH)


def solve(
    program: Program,
    solver: str,
    start: Array | None = None,
    time_budget: float | None = None,
    tolerance: Tolerance = EXACT,
) -> tuple[Fused, str | None]:
    """The answer, and the reason if the solver failed, which costs tightness and nothing else."""
    count = len(program.sizes)
    if count <= 1 or not program.bounds.shape[1]:
        return program.derive(np.ones(count) / max(count, 1)), None
    deadline = None if time_budget is None else time.perf_counter() + time_budget
    try:
        if solver == "sdp":
            weights = solve_sdp(program, deadline).weights
        else:
            weights = newton_weights(program, start, deadline, tolerance)
    except SolverError as error:
        return program.derive(np.full(count, 1.0 / count) if start is None else start), str(error)
    return program.derive(weights), None
