"""One tick's gain and bounds: from the tracked robots' joint bound, or from the own bound alone."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._linalg import Array, identity
from ..fusion import Fused, Objective, Problem, Program, solve, solve_roughly
from ._observations import Measurement, Observation, innovations, measurement
from ._options import FilterOptions
from ._stack import Stack


class Correction(NamedTuple):
    """A gain on some readings, and the root of the bound that it leads to."""

    observations: Sequence[Observation]
    stacked: Measurement
    gain: Array
    root: Array


class Joint(NamedTuple):
    """The correction by overlapping covariance intersection, and what else that solve gave."""

    correction: Correction
    carried_root: Array
    weights: dict[int, float]
    tested: list[tuple[Observation, Array, bool]]  # as `innovations` gives them
    seconds: float
    failure: str | None


def joint_problem(
    stack: Stack,
    stacked: Measurement,
    size: int,
    objective: Objective,
    factors: Array | None = None,
) -> tuple[list[int], Problem]:
    """The program over ``S = D P D' + E`` and the readings, and the owner of each bound in it.

    With ``factors``, it is for the tracked robots' errors multiplied by those.
    """
    owners, sizes, bounds = stack.family()
    matrix, width = stack.matrix, len(stack.errors)
    count = len(stacked.C)
    rows = np.zeros((count + size + len(matrix), matrix.shape[1] + len(stacked.noises)))
    rows[:, : matrix.shape[1]] = np.concatenate([stacked.C @ matrix, matrix[:size], matrix])
    rows[:count, matrix.shape[1] :] = stacked.noise_root
    if factors is not None:
        rows[count:] *= np.concatenate([factors[:size], factors])[:, None]
    return owners, Problem(bounds, sizes, rows[:, :width], rows[:, width:], count, size, objective)


def fuse_jointly(
    stack: Stack,
    observations: Sequence[Observation],
    sizes: Sequence[int],
    options: FilterOptions,
    weights: dict[int, float],
    factors: Array | None = None,
    *,
    rough: bool = False,
) -> Joint:
    """Solve from the last tick's ``weights``, and again without any readings that fail the gate."""
    tested: list[tuple[Observation, Array, bool]] = []
    objective = Objective(options.criterion, options.gamma)
    seconds = 0.0
    while True:
        stacked = measurement(observations, sizes)
        began = time.perf_counter()
        owners, problem = joint_problem(stack, stacked, sizes[0], objective, factors)
        budget = None if options.time_budget is None else max(options.time_budget - seconds, 0.0)
        start = _start(owners, weights)
        if rough and options.solver == "newton":
            fused, failure = solve_roughly(problem, start, budget)
        else:
            fused, failure = solve(Program(*problem), options.solver, start, budget)
        fused = fused if factors is None else _divided(fused, factors[:, None])
        seconds += time.perf_counter() - began
        weights = dict(zip(owners, fused.weights.tolist(), strict=True))
        gating = options.gate or any(one.sighting.gate for one in observations)
        if tested or not gating or not observations:
            break
        tested = innovations(observations, stacked, fused.carried_root, options.gate or 1.0)
        observations = [one for one, _, gated in tested if not gated]
        if len(observations) == len(tested):
            break
    correction = Correction(observations, stacked, fused.gain, fused.target_root)
    return Joint(correction, fused.carried_root, weights, tested, seconds, failure)


def _divided(fused: Fused, factors: Array) -> Fused:
    own = factors[: len(fused.gain)]
    return fused._replace(
        gain=fused.gain / own,
        target_root=fused.target_root / own,
        carried_root=fused.carried_root / factors,
    )


def _start(owners: list[int], weights: dict[int, float]) -> Array | None:
    """The last weights, with an equal share for each bound that is new."""
    start = [weights.get(owner, 1.0 / len(owners)) for owner in owners]
    total = sum(start)
    return np.array(start) / total if total > 0.0 else None


def fuse_alone(
    root: Array, observations: Sequence[Observation], sizes: Sequence[int]
) -> Correction:
    """The Kalman update of the own bound with the readings that involve no other robot."""
    private = [one for one in observations if one.places == [0]]
    stacked = measurement(private, sizes)
    if not private:
        return Correction(private, stacked, np.zeros((len(root), 0)), root)
    fused = kalman(root, stacked.C[:, : len(root)], stacked.noise_root)
    return Correction(private, stacked, fused.gain, fused.target_root)


def kalman(root: Array, C: Array, noise_root: Array) -> Fused:
    """A Kalman update in square-root form: the program with nothing unknown."""
    count, size = C.shape
    noise = np.zeros((count + size, root.shape[1] + noise_root.shape[1]))
    noise[:, : root.shape[1]] = np.concatenate([C @ root, root])
    noise[:count, root.shape[1] :] = noise_root
    program = Program(identity(0), (), noise[:, :0], noise, count, size, Objective("trace", 0.0))
    return program.derive(np.zeros(0))


def extent(root: Array, criterion: str, factors: Array | None = None) -> float:
    """A number that orders bounds as the criterion does, from a triangular root."""
    if factors is not None:
        root = root * factors[: len(root), None]
    if criterion == "trace":
        return float((root * root).sum())
    return float(abs(root.diagonal()).prod())
