"""Compute one tick's gain and bounds, from the joint bound or from the own bound alone."""

import time
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._errors import SolverError
from .._linalg import Array, triangularize
from ..fusion import (
    Errors,
    Family,
    Fused,
    Objective,
    Problem,
    least_volume,
    solve,
    solve_roughly,
)
from ._limits import limits_for
from ._message import Message
from ._observations import Measurement, Observation, innovations, measurement
from ._options import FilterOptions
from ._stack import Stack

# How many times more the robot's own pose counts in the volume: long after its last fix, and just
# after one. In simulated fleets, the first value throughout cost robots with fixes 5%, and the
# second throughout loosened the relative poses of a drifting fleet.
_LEAST_EMPHASIS, _MOST_EMPHASIS = 2.0, 30.0


class Correction(NamedTuple):
    """A gain on some readings, and the root of the bound that it leads to."""

    observations: Sequence[Observation]
    stacked: Measurement
    gain: Array
    root: Array


class Joint(NamedTuple):
    """The result of overlapping covariance intersection for one tick.

    Attributes:
        correction: The gain and the robot's new bound.
        carried_root: The root of the joint bound on the tracked robots' prediction errors.
        weights: The weight of each intersected bound, by its owner.
        tested: The gate's result for each reading.
        seconds: The time spent in the solver.
        failure: Why the solver gave up, if it did.
    """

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
    """Build the program over ``S = D P D' + E`` and the readings, and list each bound's owner.

    With ``factors``, the tracked robots' errors are first multiplied by them.
    """
    owners, members = stack.family()
    matrix, width = stack.matrix, len(stack.errors)
    count = len(stacked.C)
    rows = np.zeros((count + size + len(matrix), matrix.shape[1] + len(stacked.noises)))
    rows[:, : matrix.shape[1]] = np.concatenate([stacked.C @ matrix, matrix[:size], matrix])
    rows[:count, matrix.shape[1] :] = stacked.noise_root
    if factors is not None:
        rows[count:] *= np.concatenate([factors[:size], factors])[:, None]
    return owners, Problem(members, rows[:, :width], rows[:, width:], count, size, objective)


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
    """Optimize the weights and the gain together, starting from the last tick's ``weights``.

    If any reading fails the gate, the program is solved once more without those that did.
    """
    tested: list[tuple[Observation, Array, bool]] = []
    objective = Objective(options.criterion, options.gamma)
    seconds = 0.0
    while True:
        stacked = measurement(observations, sizes)
        began = time.perf_counter()
        owners, problem = joint_problem(stack, stacked, sizes[0], objective, factors)
        problem = problem._replace(most_work=limits_for(options.time_budget).work)
        budget = None if options.time_budget is None else max(options.time_budget - seconds, 0.0)
        start = _start(owners, weights)
        if rough and options.solver == "newton":
            fused, failure = solve_roughly(problem, start, budget)
        else:
            fused, failure = solve(problem.program(), options.solver, start, budget)
        fused = fused if factors is None else _divided(fused, factors[:, None])
        seconds += time.perf_counter() - began
        weights = dict(zip(owners, fused.weights.tolist(), strict=True))
        if tested or not _is_gating(observations, options):
            break
        tested = innovations(observations, stacked, fused.carried_root, options.gate or 1.0)
        observations = [observation for observation, _, gated in tested if not gated]
        if len(observations) == len(tested):
            break
    correction = Correction(observations, stacked, fused.gain, fused.target_root)
    return Joint(correction, fused.carried_root, weights, tested, seconds, failure)


def fuse_by_volume(
    stack: Stack,
    observations: Sequence[Observation],
    tracked: Sequence[Message],
    options: FilterOptions,
    weights: dict[int, float],
    own_preference: float,
    anchored: float,
) -> Joint:
    """Intersect the bounds for the least volume, then make a Kalman update.

    ``own_preference`` favours the robot's own bounds, as `least_volume` describes. ``anchored`` is
    its position's variance after its last fix or landmark, over that variance now.
    """
    began = time.perf_counter()
    sizes = [len(message.prediction.state) for message in tracked]
    width, (owners, members) = len(stack.errors), stack.family()
    if members:
        poses, first = [], 0
        for message, size in zip(tracked, sizes, strict=True):
            layout = message.prediction.layout
            poses.append(range(first, first + ((layout.calibrated and layout.size) or size)))
            first += size
        rows = slice(None) if sum(map(len, poses)) == first else np.fromiter(chain(*poses), np.intp)
        emphasis = max(_MOST_EMPHASIS * min(anchored, 1.0), _LEAST_EMPHASIS)
        unknown, noise = stack.matrix[:, :width], stack.matrix[:, width:]
        errors = Errors(unknown, noise, rows, len(poses[0]), emphasis)
        own = tracked[0]._identity[:2]
        held = np.array([own_preference * (owner in own) for owner in owners])
        # An own bound only adds to its robot's joint bound, so a new one can start with nothing.
        weights = {bound.owner: 0.0 for bound in stack.own_bounds} | weights
        start, family = _start(owners, weights), Family(members, width)
        found, root = least_volume(family, errors, held, start, options.time_budget)
        weights = dict(zip(owners, found.tolist(), strict=True))
    elif width:
        raise SolverError("the bounds leave a part of the error unbounded")
    else:
        root = triangularize(stack.matrix)
    seconds = time.perf_counter() - began
    return fuse_known(root, observations, sizes, options)._replace(weights=weights, seconds=seconds)


def fuse_known(
    root: Array, observations: Sequence[Observation], sizes: Sequence[int], options: FilterOptions
) -> Joint:
    """Gate the readings and make a Kalman update, given the root of the joint bound."""
    stacked, tested = measurement(observations, sizes), []
    if _is_gating(observations, options):
        tested = innovations(observations, stacked, root, options.gate or 1.0)
        observations = [observation for observation, _, gated in tested if not gated]
        if len(observations) < len(tested):
            stacked = measurement(observations, sizes)
    gain, updated = _kalman(root, stacked.C, stacked.noise_root, sizes[0])
    return Joint(Correction(observations, stacked, gain, updated), root, {}, tested, 0.0, None)


def _is_gating(observations: Sequence[Observation], options: FilterOptions) -> bool:
    return any(options.gate or observation.sighting.gate for observation in observations)


def _divided(fused: Fused, factors: Array) -> Fused:
    """Undo the scaling of the errors by ``factors``."""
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
    private = [observation for observation in observations if observation.places == [0]]
    stacked = measurement(private, sizes)
    gain, updated = _kalman(root, stacked.C[:, : len(root)], stacked.noise_root, len(root))
    return Correction(private, stacked, gain, updated)


def _kalman(root: Array, C: Array, noise_root: Array, size: int) -> tuple[Array, Array]:
    """The gain for the first ``size`` entries and their new root, from a lower triangular root."""
    count, width = C.shape
    if not count:
        return np.zeros((size, 0)), root[:size, :size]
    rows = np.zeros((count + size, width + noise_root.shape[1]))
    rows[:count, :width], rows[:count, width:], rows[count:, :width] = (
        C @ root,
        noise_root,
        root[:size],
    )
    factor = triangularize(rows)
    gain, singular = lapack.dtrtrs(factor[:count, :count].T, factor[count:, :count].T)
    if singular:
        raise SolverError("two measurements repeat each other exactly, noise included")
    return gain.T, factor[count:, count:]
