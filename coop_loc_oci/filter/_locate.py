"""A first estimate for a robot that has none, from one reading that fixes its whole pose."""

from collections.abc import Sequence

import numpy as np

from .._errors import CoopLocError
from .._linalg import Array, invert_lower, triangularize
from ..models import Absolute, Prediction, Reading, RelativePose, RelativePosition, linearize
from ._message import Message, label_readings
from ._witness import Witness, bound_root, witnesses

_ITERATIONS = 4  # the first sets the yaw, and the position is then linear
_SMALLEST_SINGULAR = 1e-9
_WIDEST_YAW = 0.5  # radians; past this, a linearization means little


def locate(
    name: str, blank: Prediction, readings: Sequence[Reading], messages: Sequence[Message]
) -> tuple[Array, Array, set[str]] | None:
    """The pose entries of the state, a bound on their error, and the neighbour used, if any.

    ``blank`` gives the layout and the drift. The error is correlated with that neighbour's.
    """
    for witness in witnesses(name, label_readings(0, readings), messages):
        if isinstance(witness.sighting.model, Absolute | RelativePose | RelativePosition):
            try:
                found = _invert(witness, blank)
            except (CoopLocError, np.linalg.LinAlgError):
                continue
            if found is not None:
                return *found, {witness.other.name} if witness.other else set()
    return None


def _invert(witness: Witness, blank: Prediction) -> tuple[Array, Array] | None:
    sighting, other, own = witness
    me, size = 0 if own else 1, len(blank.layout.axes)
    if len(sighting.value) < size:
        return None
    root = bound_root(other) if other else None
    if other and root is None:
        return None
    guess = blank._replace(state=np.zeros(len(blank.state)))
    for _ in range(_ITERATIONS):
        predictions = [guess, *([other.prediction] if other else [])][:: 1 if own else -1]
        model, value, noise_root = sighting[:3]
        residual, jacobians, noise = linearize(model, value, noise_root, sighting.lag, predictions)
        others = [] if root is None else [jacobians[1 - me] @ root]
        whiten = invert_lower(triangularize(np.hstack([noise, *others])))
        C = whiten @ jacobians[me][:, :size]
        values = np.linalg.svd(C, compute_uv=False)
        if len(values) < size or not values[-1] > _SMALLEST_SINGULAR * values[0]:
            return None
        inverse = np.linalg.pinv(C)
        guess.state[:size] += inverse @ whiten @ residual
    covariance = inverse @ inverse.T
    if blank.layout.yaw and covariance[-1, -1] > _WIDEST_YAW**2:
        return None
    return blank.layout.wrapped(guess.state)[:size], covariance
