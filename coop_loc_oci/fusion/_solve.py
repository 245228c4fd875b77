"""Run either solver on a program. Solvers give weights only; the bounds are derived from those."""

import contextlib
import math
import time

import numpy as np

from .._errors import InputError, SolverError
from .._linalg import Array
from ._blocks import Blocks
from ._newton import newton_weights
from ._program import Fused, Program
from ._sdp import solve_sdp

CRITERIA = ("trace", "det")
SOLVERS = ("newton", "sdp")
_ROUGH_GAP = 1e-3
_LARGE = 100  # rows of bounds, below which blocks save no time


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


def solve(
    program: Program,
    solver: str,
    start: Array | None = None,
    time_budget: float | None = None,
    *,
    rough: bool = False,
) -> tuple[Fused, str | None]:
    """The answer, and the reason if the solver failed, which costs tightness and nothing else.

    A ``rough`` search gives up a little tightness for much speed on large programs.
    """
    count = len(program.sizes)
    if count <= 1 or not program.bounds.shape[1]:
        return program.derive(np.ones(count) / max(count, 1)), None
    deadline = None if time_budget is None else time.perf_counter() + time_budget
    try:
        if solver == "sdp":
            weights = solve_sdp(program, deadline).weights
        elif rough:
            weights = _rough_weights(program, start, deadline)
        else:
            weights = newton_weights(program, start, deadline)
    except SolverError as error:
        return program.derive(np.full(count, 1.0 / count) if start is None else start), str(error)
    return program.derive(weights), None


def _rough_weights(program: Program, start: Array | None, deadline: float | None) -> Array:
    if program.objective.criterion == "trace" and len(program.bounds) > _LARGE:
        with contextlib.suppress(SolverError):
            return newton_weights(Blocks(program), start, deadline, _ROUGH_GAP)
    return newton_weights(program, start, deadline, _ROUGH_GAP)
