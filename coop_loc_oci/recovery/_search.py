"""Finds the few poses near which readings fit, by Levenberg-Marquardt from many guesses at once.

All guesses take each step in one array operation. A call of SciPy's solver for each would
outlast a tick.
"""

import math

import numpy as np

from .._linalg import Array
from ..models import wrap_angle
from ._batch import Batch
from ._budget import Work

_HEADINGS, _PLACES = 8, 3
_GOLDEN = math.pi * (3.0 - math.sqrt(5.0))  # turns by this angle spread evenly, however many
_BROAD_STEPS, _NARROW_STEPS = 10, 5
_LARGEST_TURN = 0.7  # radians in one step
_TOLERANCE = 3.0  # standard deviations, past which a residual begins to lose its weight
_DAMPING = 1e-4  # the least
_MOST_MODES = 4
_STEP_COST, _STEP_COST_PER_ENTRY = 0.2, 1.6e-4  # in units of `Budget`
_THOROUGH = 3  # times as many guesses and modes, where all readings are of one circle or one ray


def search(batch: Batch, variances: Array, drifts: Array) -> Work[list[Array]]:
    """Distinct local optima, the best first, for rows with these variances and these drifts."""
    lone = (
        not batch.give_a_place and len({measurement.terms.offset for measurement in batch.all}) == 1
    )
    effort = _THOROUGH if lone else 1
    states, size = _guesses(batch, effort), batch.layout.size
    fixed = variances + _their_variances(batch)
    (residuals, J), damping = batch.linearized(states), np.full(len(states), _DAMPING)
    for step in range(_BROAD_STEPS + _NARROW_STEPS * effort):
        yield _STEP_COST + _STEP_COST_PER_ENTRY * len(states) * len(batch.all) * (size + 1)
        variances = fixed + ((J[..., None, :] @ drifts)[..., 0, :] * J).sum(-1)
        squares = residuals * residuals / variances / _TOLERANCE**2
        # Weights like 1/|r| converge from far away, and those like 1/r^2 then reject outliers.
        power, loss = (-0.5, _broad_loss) if step < _BROAD_STEPS else (-1.0, np.log1p)
        weighted = (J * ((1.0 + squares) ** power / variances)[..., None]).swapaxes(1, 2)
        normal = weighted @ J
        diagonal = damping[:, None] * normal.diagonal(axis1=1, axis2=2) + _DAMPING
        damped = normal + diagonal[:, None] * np.eye(size)
        steps = np.linalg.solve(damped, weighted @ residuals[..., None])[..., 0]
        if batch.layout.yaw:
            steps /= np.maximum(abs(steps[:, -1:]) / _LARGEST_TURN, 1.0)
        trials = batch.moved(states, steps)
        misses, slopes = batch.linearized(trials)
        # A guess that could overshoot would leave a flat optimum, and only sharp ones would remain.
        better = loss(misses * misses / variances / _TOLERANCE**2).sum(1) < loss(squares).sum(1)
        states[better], residuals[better], J[better] = (
            trials[better],
            misses[better],
            slopes[better],
        )
        damping = np.where(better, np.maximum(damping / 5.0, _DAMPING), damping * 20.0)
    costs = np.log1p(residuals * residuals / variances / _TOLERANCE**2).sum(1)
    return _distinct(batch, states, costs, normal, _MOST_MODES * effort)


def _broad_loss(squares: Array) -> Array:
    return np.sqrt(1.0 + squares)


def _their_variances(batch: Batch) -> Array:
    """Roughly the variance that the far end's error adds to each row."""
    variances = (batch.their_roots**2).sum(2)[batch.owner]
    return np.where(batch.is_angle, variances[:, 3], variances[:, :3].max(1))


def _guesses(batch: Batch, effort: int) -> Array:
    """First guesses: every heading, at places around the far ends of the newest readings."""
    layout = batch.layout
    count = effort * _HEADINGS * (_PLACES if layout.yaw else 2)
    states = np.zeros((count, layout.size))
    if layout.yaw:
        states[:, -1] = np.arange(count) * (math.tau / count)
    ends = batch.frames(states)
    newest = np.unique(np.linspace(len(batch.all) - 1, len(batch.all) // 2, 5).astype(int))
    for number, state in enumerate(states):
        index = int(newest[number % len(newest)])
        place = _place(batch, index, number)
        state[: layout.positions] = (place - ends[number, index, :3])[: layout.positions]
    return states


def _place(batch: Batch, index: int, number: int) -> Array:
    """Somewhere that the robot's end of a reading could be."""
    one = batch.all[index]
    if not one.looks and not one.neighbour and 0 in one.features:  # a fix
        place = np.zeros(4)
        place[one.features] = one.reading.value
        return place[:3]
    reach = batch.reach(index) or 1.0 + float(np.ptp(batch.theirs[:, :2], axis=0).max())
    turn, climb = _GOLDEN * number, 0.4 * (-1) ** number * (batch.layout.positions == 3)
    return batch.theirs[index, :3] + reach * np.array([math.cos(turn), math.sin(turn), climb])


def _distinct(
    batch: Batch, states: Array, costs: Array, information: Array, most: int
) -> list[Array]:
    kept: list[int] = []
    for index in np.argsort(costs).tolist():
        if not np.isfinite(states[index]).all() or len(kept) == most:
            break
        gaps = [(k, offset(batch, states[k], states[index])) for k in kept]
        if all(gap @ information[k] @ gap > _TOLERANCE**2 for k, gap in gaps):
            kept.append(index)
    return [states[index] for index in kept]


def offset(batch: Batch, start: Array, end: Array) -> Array:
    """The step from one state to another, in the axes of the first."""
    step = end - start
    if batch.layout.yaw:
        c, s = math.cos(start[-1]), math.sin(start[-1])
        step[:2] = c * step[0] + s * step[1], c * step[1] - s * step[0]
        step[-1] = wrap_angle(step[-1])
    return step
