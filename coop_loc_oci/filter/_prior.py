"""Keep the bounds on systematic errors near their priors, and weigh them free of units.

Intersecting bounds dilutes whatever not all of them cover. A pose is renewed by readings, but the
bound on a constant that nothing measures would grow without end. Its prior stays true, though it
has been used before. So where the bound has outgrown it, the two are intersected.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._linalg import Array, triangularize
from ..models import Entry
from ._message import Level, Message

# Variances over their priors'. Past the first, a bound is brought back to the second if it can be.
_OUTGROWN, _SETTLED = 2.0, 1.8
_LEAST_PULL, _MOST_PULL = 1e-6, 0.2  # the prior's weight; no variance can pass its inverse
# Under the trace: a share of a systematic error's variance is worth this much of one of the pose's.
_WORTH = 0.02
# Under the volume: the dimensions that a shared error and a private one count as. More for either
# starves the neighbours' bounds of weight, and simulated fleets then did worse.
_HOLD_SHARED, _HOLD_PRIVATE = 0.05, 8.0
_FAR_OUTGROWN = 30.0  # from where a shared error counts for more
_STEEPNESS = 3  # how fast an error's worth rises as it outgrows its prior
_STEEPEST = 1e4


class Pull(NamedTuple):
    """An intersection with the priors of some ``rows`` of the state, which get this ``weight``.

    The ``gain`` is on all the state, or it would break up what readings have tied to those rows.
    """

    rows: list[int]
    means: Array
    stds: Array
    gain: Array
    weight: float

    def applied(self, state: Array, root: Array) -> tuple[Array, Array]:
        """The state and the root of its bound after it."""
        rows, means, stds, gain, weight = self
        parts = self.shrunk(root) / (1.0 - weight) ** 0.5, gain * stds / weight**0.5
        return state + gain @ (means - state[rows]), triangularize(np.concatenate(parts, axis=1))

    def shrunk(self, form: Array) -> Array:
        """What is left of a linear form of the error before it."""
        return form - self.gain @ form[self.rows]


def _excess(entries: Sequence[Entry], root: Array) -> Array:
    """Each systematic error's variance in the bound of this root, over its prior's."""
    rows = root[len(root) - len(entries) :]
    return (rows * rows).sum(1) / np.square(_stds(entries))


def _stds(entries: Sequence[Entry]) -> list[float]:
    return [max(one.std, one.start[1] if one.start else 0.0, 1e-30) for one in entries]


def pull(
    entries: Sequence[Entry], root: Array, renewal: float, unshared: float, own_weight: float
) -> Pull | None:
    """The intersection that a bound of this ``root`` calls for, if it calls for one.

    Its weight loosens the bound on the pose by the same share. So it is kept to the ``renewal``,
    the share that the last step added, of the part that is ``unshared`` with the neighbours.
    Otherwise the bound on the drift of a fleet with no fixes would grow exponentially.

    No neighbour's bound covers a prior, so the next intersections dilute it again. It counts only
    for the ``own_weight`` of the last one, and for less the more of the error is shared.
    """
    kept = own_weight * unshared
    ratios = kept * _excess(entries, root)
    if not (worst := float(ratios.max())) > _OUTGROWN:
        return None
    wanted = (worst / _SETTLED - 1.0) / (worst - 1.0)
    weight = max(min(wanted, renewal * unshared, _MOST_PULL), _LEAST_PULL)
    outgrown = np.flatnonzero(ratios > 1.0).tolist()  # one weight buys them all
    pulled = [entries[at] for at in outgrown]
    sharing = Counter(one.common for one in pulled if one.common)  # those priors are correlated
    counts = np.array([sharing.get(one.common, 1) for one in pulled])
    rows = [at + len(root) - len(entries) for at in outgrown]
    stds, cross = np.sqrt(counts) * _stds(pulled), root[rows] @ root.T
    spread = cross[:, rows] + np.diag(stds**2 * (1.0 - weight) / (weight * kept))
    gain = np.linalg.solve(spread, cross).T
    return Pull(rows, np.array([one.mean for one in pulled]), stds, gain, weight)


def holding(entries: Sequence[Entry], root: Array, private: int) -> float:
    """How much the robot's own bounds are favoured, since they know its systematic errors best."""
    if not entries:
        return 0.0
    steepness = np.clip((_excess(entries, root) / _FAR_OUTGROWN) ** _STEEPNESS, 1.0, _STEEPEST)
    return _HOLD_SHARED * float(steepness.sum()) + _HOLD_PRIVATE * private


def emphasis(tracked: Sequence[Message], entries: Sequence[Entry], root: Array) -> Array | None:
    """Factors for the tracked robots' errors in the trace, or None if none has a calibration.

    A trace would add a scale's variance to square metres. With these factors, it adds the share by
    which that variance changes. ``entries`` and ``root`` are those of the first robot.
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
                squares[layout.size :] *= np.clip(
                    _excess(entries, root) ** _STEEPNESS, 1.0, _STEEPEST
                )
        factors.append(np.sqrt(np.clip(squares, 1e-12, 1e12)))
    return np.concatenate(factors)


def _variances(level: Level) -> Array:
    """Roughly the variances of a sender's prediction. They only guide the choice of weights."""
    rows, width = level.matrix.copy(), len(level.errors)
    for bound in level.bounds[:1]:
        if bound.errors == level.errors:
            rows[:, :width] = lapack.dtrtrs(bound.rows, rows[:, :width].T, 1, 1)[0].T
    return (rows * rows).sum(1)
