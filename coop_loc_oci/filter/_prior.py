"""Keep the bounds on systematic errors near their priors, and weigh them free of units.

Each intersection inflates whatever not all of the bounds cover. Readings shrink the bound on a pose
again, but that on a constant which nothing measures would grow without end. The constant's prior
is still a valid bound, though it has been used before. So once the bound has outgrown the prior,
the two are fused by covariance intersection.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._linalg import Array, triangularize
from ..models import Entry
from ._message import Level, Message

# Ratios of a variance to its prior. A bound past the first is brought back to the second.
_OUTGROWN, _SETTLED = 2.0, 1.8
_MIN_WEIGHT, _MAX_WEIGHT = 1e-6, 0.2  # of the prior in an intersection
# In the trace, a relative change of a systematic error's variance counts this much beside the same
# relative change of the pose's.
_TRACE_WEIGHT = 0.02
# In the volume, a shared and a private systematic error count as this many dimensions. More for
# either leaves the neighbours' bounds too little weight, and simulated fleets then did worse.
_VOLUME_WEIGHT_SHARED, _VOLUME_WEIGHT_PRIVATE = 0.05, 8.0
_FAR_OUTGROWN = 30.0  # the ratio to its prior past which a shared error counts for more
_STEEPNESS = 3  # an error's weight rises with this power of the ratio to its prior
_STEEPEST = 1e4  # and by at most this factor


class PriorUpdate(NamedTuple):
    """A covariance intersection with the priors of some ``rows`` of the state.

    The priors get this ``weight``. The ``gain`` acts on the whole state, which keeps the
    correlations between those rows and the rest.
    """

    rows: list[int]
    means: Array
    stds: Array
    gain: Array
    weight: float

    def applied(self, state: Array, root: Array) -> tuple[Array, Array]:
        """The state and the root of its bound after this intersection."""
        rows, means, stds, gain, weight = self
        parts = self.shrunk(root) / (1.0 - weight) ** 0.5, gain * stds / weight**0.5
        return state + gain @ (means - state[rows]), triangularize(np.concatenate(parts, axis=1))

    def shrunk(self, form: Array) -> Array:
        """Carry a linear form of the state's error through this intersection."""
        return form - self.gain @ form[self.rows]


def _over_prior(entries: Sequence[Entry], root: Array) -> Array:
    """Each systematic error's variance in the bound of this root, over its prior variance."""
    rows = root[len(root) - len(entries) :]
    return (rows * rows).sum(1) / np.square(_stds(entries))


def _stds(entries: Sequence[Entry]) -> list[float]:
    return [max(entry.std, entry.start[1] if entry.start else 0.0, 1e-30) for entry in entries]


def prior_update(
    entries: Sequence[Entry], root: Array, fresh_share: float, unshared: float, own_weight: float
) -> PriorUpdate | None:
    """The intersection with the priors that a bound needs, or None if it has not outgrown them.

    The priors' weight loosens the bound on the pose by the same share. So it is limited to
    ``fresh_share * unshared``, or the bound on the drift of a fleet with no fixes would grow
    exponentially.

    Args:
        entries: The systematic errors in the state.
        root: The root of the bound.
        fresh_share: The share of the pose's variance that the last prediction added.
        unshared: The share of the position's variance that is not common to the neighbours.
        own_weight: The weight of the robot's own bounds in the last intersection. No neighbour's
            bound covers a prior, so only about ``own_weight * unshared`` of it survives the next.
    """
    kept = own_weight * unshared
    ratios = kept * _over_prior(entries, root)
    if not (worst := float(ratios.max())) > _OUTGROWN:
        return None
    wanted = (worst / _SETTLED - 1.0) / (worst - 1.0)
    weight = max(min(wanted, fresh_share * unshared, _MAX_WEIGHT), _MIN_WEIGHT)
    outgrown = np.flatnonzero(ratios > 1.0).tolist()  # they all share one weight
    chosen = [entries[at] for at in outgrown]
    sharing = Counter(
        entry.common for entry in chosen if entry.common
    )  # those priors are correlated
    counts = np.array([sharing.get(entry.common, 1) for entry in chosen])
    rows = [at + len(root) - len(entries) for at in outgrown]
    stds, cross = np.sqrt(counts) * _stds(chosen), root[rows] @ root.T
    spread = cross[:, rows] + np.diag(stds**2 * (1.0 - weight) / (weight * kept))
    gain = np.linalg.solve(spread, cross).T
    return PriorUpdate(rows, np.array([entry.mean for entry in chosen]), stds, gain, weight)


def own_preference(entries: Sequence[Entry], root: Array, private: int) -> float:
    """How much the volume criterion favours the robot's own bounds.

    Those know its systematic errors best, of which ``private`` many are not sent.
    """
    if not entries:
        return 0.0
    steepness = np.clip((_over_prior(entries, root) / _FAR_OUTGROWN) ** _STEEPNESS, 1.0, _STEEPEST)
    return _VOLUME_WEIGHT_SHARED * float(steepness.sum()) + _VOLUME_WEIGHT_PRIVATE * private


def trace_factors(
    tracked: Sequence[Message], entries: Sequence[Entry], root: Array
) -> Array | None:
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
            squares[layout.size :] = _TRACE_WEIGHT * pose.sum() / np.maximum(rest, 1e-30)
            if not place:
                squares[layout.size :] *= np.clip(
                    _over_prior(entries, root) ** _STEEPNESS, 1.0, _STEEPEST
                )
        factors.append(np.sqrt(np.clip(squares, 1e-12, 1e12)))
    return np.concatenate(factors)


def _variances(level: Level) -> Array:
    """Approximate the variances of a sender's prediction. They only guide the choice of weights."""
    rows, width = level.matrix.copy(), len(level.errors)
    for bound in level.bounds[:1]:
        if bound.errors == level.errors:
            rows[:, :width] = lapack.dtrtrs(bound.rows, rows[:, :width].T, 1, 1)[0].T
    return (rows * rows).sum(1)
