"""Stack the tracked robots' messages into the paper's D and E, and carry them a tick forward."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._linalg import Array
from ..fusion import Columns, TooLargeError
from ._labels import Labels
from ._limits import LARGEST, Limits
from ._message import Bound, Level, Message

_BLUR_SHARE = 2e-5  # the s of `_blurred`
_SQUARING = 400  # multiplications that take as long as making and summing an entry of a bound


class Stack(NamedTuple):
    """The tracked robots' prediction errors in terms of one earlier tick.

    ``matrix`` is ``[D, E^1/2]``, on the columns ``errors`` and then ``noises``.
    """

    errors: dict[int, int]
    noises: Labels
    matrix: Array
    bounds: tuple[Bound, ...]
    own_bounds: tuple[Bound, ...]
    entangled: bool

    def family(self) -> tuple[list[int], list[tuple[Columns, Array]]]:
        """The owner of every bound, and each one's columns among ``errors`` with its rows."""
        bounds, place = self.bounds + self.own_bounds, self.errors.__getitem__
        members = [(np.fromiter(map(place, errors), np.intp), rows) for _, errors, rows in bounds]
        return [bound.owner for bound in bounds], members

    def combined(self, weights: Array) -> Level:
        """The level of ``weights @ errors``. Own bounds are not relayed."""
        return Level(tuple(self.errors), self.noises, weights @ self.matrix, self.bounds)


def stack(
    messages: Sequence[Message], depth: int, with_own: bool, limits: Limits = LARGEST
) -> Stack:
    """Stack every message's level ``depth`` ticks back. Raises `TooLargeError` past the limits."""
    levels = [message._levels[depth - 1] for message in messages]
    height = sum([len(level.matrix) for level in levels])
    if height > limits.states or any(
        len(level.errors) > limits.unknowns or len(level.noises) > limits.noises for level in levels
    ):
        raise TooLargeError
    entangled = any(level.entangled for level in levels)
    if entangled:
        _check_entangled(levels, limits)
        levels = [
            level if level.entangled else _without_noise(level, message._identity.run)
            for message, level in zip(messages, levels, strict=True)
        ]
    errors = _numbered([label for level in levels for label in level.errors], 0)
    noises = _numbered([label for level in levels for label in level.noises], len(errors))
    bounds = tuple({bound.owner: bound for level in levels for bound in level.bounds}.values())
    own = tuple(
        Bound(message._identity.robot, level.errors, level.own)
        for message, level in zip(messages, levels, strict=True)
        if with_own and level.own is not None
    )
    sizes = [len(bound.rows) for bound in bounds + own]
    widest = max([len(bound.errors) for bound in bounds + own], default=0)
    if (
        len(sizes) > limits.bounds
        or sum(sizes) > limits.rows
        or len(errors) > limits.unknowns
        or len(noises) > limits.noises
        or len(sizes) * widest * max(len(errors) * height, _SQUARING * widest) > limits.work
    ):
        raise TooLargeError
    matrix = np.zeros((height, len(errors) + len(noises)))
    first = 0
    for level in levels:
        places = [*map(errors.__getitem__, level.errors), *map(noises.__getitem__, level.noises)]
        matrix[first : first + len(level.matrix), places] = level.matrix
        first += len(level.matrix)
    found = Stack(errors, tuple(noises), matrix, bounds, own, entangled)
    return _blurred(found, messages) if any(m._blur is not None for m in messages) else found


def _blurred(found: Stack, messages: Sequence[Message]) -> Stack:
    """Allow for the rounding in copies, whose errors d may be correlated with anything.

    ``cov(e + d) <= (1 + s) cov(e) + (1 + 1/s) m diag(var d)`` for m such errors and any s. The
    result bounds the errors and is no exact form of them, so it is marked as not to be relayed.
    """
    blur = np.concatenate(
        [np.zeros(len(m.prediction.state)) if m._blur is None else m._blur for m in messages]
    )
    rows = np.flatnonzero(blur)
    extra = np.diag(blur * np.sqrt((1.0 + 1.0 / _BLUR_SHARE) * len(rows)))[:, rows]
    matrix = np.concatenate([np.sqrt(1.0 + _BLUR_SHARE) * found.matrix, extra], axis=1)
    return found._replace(noises=found.noises + (0,) * len(rows), matrix=matrix, entangled=True)


def stacks(
    messages: Sequence[Message], horizon: int, with_own: bool, limits: Limits
) -> list[Stack]:
    """The stacks from one tick back to as far as the messages reach and the limits allow.

    All rows of a stack must start from the same tick: an error may be correlated with any noise
    before it.
    """
    found = [stack(messages, 1, with_own, limits)]
    for depth in range(2, min(horizon, *[len(message._levels) for message in messages]) + 1):
        try:
            found.append(stack(messages, depth, with_own, limits))
        except TooLargeError:
            break
    return found


def _check_entangled(levels: Sequence[Level], limits: Limits) -> None:
    """Refuse the rows that `_without_noise` would add, before they are made."""
    added = [
        len(level.noises) * max(len(level.bounds), 1) for level in levels if not level.entangled
    ]
    if sum(added) > limits.rows or max(added, default=0) > limits.unknowns:
        raise TooLargeError


def _without_noise(level: Level, owner: int) -> Level:
    """Count a level's noise as unknown, since an entangled error may be correlated with it.

    It is still independent of this level's own errors, so it joins each of their bounds.
    """
    unit = np.eye(len(level.noises))
    bounds = [
        Bound(bound.owner, bound.errors + level.noises, block_diag(bound.rows, unit))
        for bound in level.bounds
    ]
    own = None if level.own is None else block_diag(level.own, unit)
    members = tuple(bounds) or (Bound(owner, level.noises, unit),)
    return Level(level.errors + level.noises, (), level.matrix, members, own)


def _numbered(labels: list[int], first: int) -> dict[int, int]:
    distinct = dict.fromkeys(labels)
    return dict(zip(distinct, range(first, first + len(distinct)), strict=True))
