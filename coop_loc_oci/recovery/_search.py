"""Finds the few poses near which the clues fit, by robust descent from many guesses at once.

All guesses take each step in one array operation. A call of SciPy's solver for each would
outlast a tick.
"""

import math

import numpy as np

from .._linalg import Array
from ..models import wrap_angle
from ._clues import Clues

_HEADINGS, _PLACES = 8, 3
_GOLDEN = math.pi * (3.0 - math.sqrt(5.0))  # turns by this angle spread evenly, however many
_BROAD_STEPS, _NARROW_STEPS = 7, 5
_LARGEST_TURN = 0.7  # radians in one step
_TOLERANCE = 3.0  # standard deviations, past which a residual begins to lose its weight
_DAMPING = 1e-4
_MOST_MODES = 4


def search(clues: Clues) -> list[Array]:
    """Distinct local optima, the best first."""
    states, size = _guesses(clues), clues.layout.size
    fixed = clues.noise.diagonal() + _their_variances(clues)
    drifts = clues.drifts[clues.owner]
    for step in range(_BROAD_STEPS + _NARROW_STEPS + 1):
        residuals, J = clues.linearized(states)
        variances = fixed + ((J[..., None, :] @ drifts)[..., 0, :] * J).sum(-1)
        squares = residuals * residuals / variances / _TOLERANCE**2
        # Weights like 1/|r| draw a guess in from afar, and those like 1/r^2 then shed outliers.
        weights = (1.0 + squares) ** (-0.5 if step < _BROAD_STEPS else -1.0) / variances
        weighted = (J * weights[..., None]).swapaxes(1, 2)
        normal = weighted @ J
        normal += (_DAMPING * normal.diagonal(axis1=1, axis2=2)[:, None] + _DAMPING) * np.eye(size)
        steps = np.linalg.solve(normal, weighted @ residuals[..., None])[..., 0]
        if clues.layout.yaw:
            steps[:, -1] = steps[:, -1].clip(-_LARGEST_TURN, _LARGEST_TURN)
        states = clues.moved(states, steps)
    return _distinct(clues, states, np.log1p(squares).sum(1), normal)


def _their_variances(clues: Clues) -> Array:
    """Roughly what each row has from the other end's error."""
    variances = (clues.their_roots**2).sum(2)[clues.owner]
    return np.where(clues.is_angle, variances[:, 3], variances[:, :3].max(1))


def _guesses(clues: Clues) -> Array:
    """Every heading, at places around the far ends of the newest clues."""
    layout = clues.layout
    count = _HEADINGS * _PLACES if layout.yaw else 2 * _HEADINGS
    states = np.zeros((count, layout.size))
    if layout.yaw:
        states[:, -1] = np.arange(count) * (math.tau / count)
    ends = clues.frames(states)
    newest = np.unique(np.linspace(len(clues.all) - 1, len(clues.all) // 2, 5).astype(int))
    for number, state in enumerate(states):
        index = int(newest[number % len(newest)])
        place = _place(clues, index, number)
        state[: layout.positions] = (place - ends[number, index, :3])[: layout.positions]
    return states


def _place(clues: Clues, index: int, number: int) -> Array:
    """Somewhere that the robot's end of a clue could be."""
    clue = clues.all[index]
    if not clue.looks and not clue.neighbour and 0 in clue.features:  # a fix
        place = np.zeros(4)
        place[clue.features] = clue.value
        return place[:3]
    reach = clues.reach(index) or 1.0 + float(np.ptp(clues.theirs[:, :2], axis=0).max())
    turn, climb = _GOLDEN * number, 0.4 * (-1) ** number * (clues.layout.positions == 3)
    return clues.theirs[index, :3] + reach * np.array([math.cos(turn), math.sin(turn), climb])


def _distinct(clues: Clues, states: Array, costs: Array, information: Array) -> list[Array]:
    kept: list[int] = []
    for index in np.argsort(costs).tolist():
        if not np.isfinite(states[index]).all() or len(kept) == _MOST_MODES:
            break
        gaps = [(k, offset(clues, states[k], states[index])) for k in kept]
        if all(gap @ information[k] @ gap > _TOLERANCE**2 for k, gap in gaps):
            kept.append(index)
    return [states[index] for index in kept]


def offset(clues: Clues, start: Array, end: Array) -> Array:
    """The step from one state to another, in the axes of the first."""
    step = end - start
    if clues.layout.yaw:
        c, s = math.cos(start[-1]), math.sin(start[-1])
        step[:2] = c * step[0] + s * step[1], c * step[1] - s * step[0]
        step[-1] = wrap_angle(step[-1])
    return step
