"""Keep the bounds on systematic errors near their priors, and weigh them free of units.

Intersecting bounds dilutes whatever not all of them cover. A pose is renewed by readings, but the
bound on a constant that nothing measures would grow without end. Its prior stays true, though it
has been used before. So where the bound has outgrown it, the prior joins the update as one more
neighbour, whose correlation with the rest is unknown like any other's.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import lapack

from .._linalg import Array, identity
from ..models import Entry, Layout, Linear, Linearized, Prediction
from . import _history
from ._labels import PRIOR, Identity, Labels, columns, digest
from ._message import Bound, Level, Message, Sighting
from ._observations import Observation

NUMBER = -1  # in place of a reading's number
_OUTGROWN = 1.1  # a variance over its prior's
_SLACK = 0.1  # noise on the prior, as a share of its deviation; keeps the joint bound from flatness
_WORTH = 0.02  # a share of a systematic error's variance is worth this much of one of the pose's
_STEEPNESS = 3  # how fast that worth rises past the prior
_STEEPEST = 1e4


class Prior:
    """The errors of the prior means, as exact forms in earlier ones, as a message has them."""

    def __init__(self, run: int, depth: int) -> None:
        self._run, self._depth = run, depth
        self._levels: list[Level] = []
        self._stds: list[dict[int, float]] = []  # of each level's errors
        self.entries: Sequence[Entry] = ()
        self._first = 0

    def advance(
        self, entries: Sequence[Entry], A: Array, noises: Labels, noise_root: Array
    ) -> None:
        """Follow the filter's prediction: the truth wanders by the same noise."""
        first = len(A) - len(entries)
        labels = self._labels()
        newest = Level(labels, (), identity(len(labels)), ())
        known = dict(zip(labels, [one.std for one in self.entries], strict=True))
        self._stds = [known, *self._stds[: self._depth - 1]]
        self._levels = [
            _history.predicted(level, A[first:, first:], noises, noise_root[first:])
            for level in [newest, *self._levels[: self._depth - 1]]
        ]
        self.entries, self._first = entries, first

    def _labels(self) -> Labels:
        return columns(self._run, PRIOR, len(self.entries))

    def excess(self, root: Array) -> Array:
        """Each systematic error's variance in the bound of this root, over its prior's."""
        rows = root[len(root) - len(self.entries) :]
        stds = [max(one.std, one.start[1] if one.start else 0.0) for one in self.entries]
        return (rows * rows).sum(1) / np.square(stds)

    def pull(self, own: Message, root: Array, place: int) -> tuple[Message, Observation] | None:
        """If they are needed, the priors as a robot at ``place``, and a reading to join them."""
        entries, state = self.entries, own.prediction.state
        # One weight buys them all, so the others come along with any that is outgrown.
        rows = [row for row, one in enumerate(entries) if one.origin is not None]
        if not (self.excess(root)[rows] > _OUTGROWN).any():
            return None
        count, labels = len(rows), self._labels()
        mean, std = np.array([entries[row][:2] for row in rows]).T
        levels = tuple(_rows_of(*pair, rows) for pair in zip(self._levels, self._stds, strict=True))
        who = Identity(0, 0, tuple(labels[row] for row in rows))
        message = Message("", 0, own.tick, Prediction(mean, Layout()), who, levels, (), ())
        C = identity(len(state))[[self._first + row for row in rows]]
        model, noise_root = Linear(C, -identity(count)), np.diag(_SLACK * std)
        noises = columns(self._run, PRIOR, count, len(entries))
        sighting = Sighting(model, np.zeros(count), noise_root, noises, (), None, False, NUMBER)
        linear = Linearized(mean - C @ state, model.matrices, noise_root)
        return message, Observation([0, place], sighting, linear)


def _rows_of(level: Level, stds: Mapping[int, float], rows: list[int]) -> Level:
    matrix, width = level.matrix[rows], len(level.errors)
    used = np.flatnonzero(matrix.any(0)).tolist()
    errors = tuple(level.errors[column] for column in used if column < width)
    noises = tuple(level.noises[column - width] for column in used if column >= width)
    owner = digest("prior", str(errors))  # a stack keeps one bound of each owner
    bounds = (
        (Bound(owner, errors, np.diag([1.0 / stds[label] for label in errors])),) if errors else ()
    )
    return Level(errors, noises, matrix[:, used], bounds)


def emphasis(tracked: Sequence[Message], root: Array, excess: Array) -> Array | None:
    """Factors for the tracked robots' errors in the trace, or None if none has a calibration.

    A trace would add a scale's variance to square metres. With these factors, it adds the share by
    which that variance changes.
    """
    if not any(message.prediction.layout.calibrated for message in tracked):
        return None
    factors = []
    for place, message in enumerate(tracked):
        state, layout, _ = message.prediction[:3]
        squares = np.ones(len(state))
        if layout.calibrated:
            variances = _variances(message._levels[0]) if place else (root * root).sum(1)
            pose, rest = variances[: layout.size], variances[layout.size :]
            squares[layout.size :] = _WORTH * pose.sum() / np.maximum(rest, 1e-30)
            if not place:
                squares[layout.size :] *= np.clip(excess**_STEEPNESS, 1.0, _STEEPEST)
        factors.append(np.sqrt(np.clip(squares, 1e-12, 1e12)))
    return np.concatenate(factors)


def _variances(level: Level) -> Array:
    """Roughly the variances of a sender's prediction. They only guide the choice of weights."""
    rows, width = level.matrix.copy(), len(level.errors)
    for bound in level.bounds[:1]:
        if bound.errors == level.errors:
            rows[:, :width] = lapack.dtrtrs(bound.rows, rows[:, :width].T, 1, 1)[0].T
    return (rows * rows).sum(1)
