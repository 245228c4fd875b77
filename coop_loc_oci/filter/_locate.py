"""A first estimate for a robot that has none, from one reading that fixes its whole pose."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._errors import CoopLocError
from .._linalg import Array, invert_lower, root, triangularize
from ..models import (
    Absolute,
    Calibrated,
    Prediction,
    Reading,
    RelativePose,
    RelativePosition,
    linearize,
)
from ._labels import robot_label
from ._message import Message, Sighting, label_readings
from ._pose_bound import pose_bound, state_bound

_ITERATIONS = 4  # the first sets the yaw, and the position is then linear
_SMALLEST_SINGULAR = 1e-9
_WIDEST_YAW = 0.5  # radians; past this, a linearization means little


def locate(
    name: str,
    blank: Prediction,
    readings: Sequence[Reading],
    messages: Sequence[Message],
    *,
    relative: bool = False,
) -> tuple[Array, Array] | None:
    """The pose entries of the state, and a bound on their error.

    ``blank`` gives the layout and the drift. The error may be correlated with a neighbour's. With
    ``relative``, only the part of the heading's error that is not the neighbour's must be small.
    """
    for sighting, other, own in _candidates(name, label_readings(0, readings), messages):
        model = sighting.model.model if isinstance(sighting.model, Calibrated) else sighting.model
        if isinstance(model, Absolute | RelativePose | RelativePosition):
            try:
                if found := _invert(sighting, other, own, blank, relative):
                    return found
            except (CoopLocError, np.linalg.LinAlgError):
                continue
    return None


def _candidates(
    name: str, own: Sequence[Sighting], messages: Sequence[Message]
) -> Iterator[tuple[Sighting, Message | None, bool]]:
    """Own fixes, own sightings, then being seen: with the other robot, and whether it is own."""
    heard: dict[tuple[int, ...], Message] = {
        (message._identity.robot,): message for message in messages
    }
    for sighting in sorted(own, key=lambda one: len(one.targets)):
        if not sighting.targets or sighting.targets in heard:
            yield sighting, heard.get(sighting.targets), True
    me = (robot_label(name),)
    for message in messages:
        yield from ((one, message, False) for one in message._sightings if one.targets == me)


def _invert(
    sighting: Sighting, other: Message | None, own: bool, blank: Prediction, relative: bool
) -> tuple[Array, Array] | None:
    me, size = 0 if own else 1, len(blank.layout.axes)
    # A calibrating neighbour's reading also depends on the sensor errors that its state holds.
    bound_of = state_bound if isinstance(sighting.model, Calibrated) else pose_bound
    bound = bound_of(other) if other else None
    if len(sighting.value) < size or (other and bound is None):
        return None
    guess = blank._replace(state=np.zeros(len(blank.state)))
    for _ in range(_ITERATIONS):
        predictions = [guess, *([other.prediction] if other else [])][:: 1 if own else -1]
        model, value, noise_root = sighting[:3]
        residual, jacobians, noise = linearize(model, value, noise_root, sighting.lag, predictions)
        others = [] if bound is None else [jacobians[1 - me][:, : len(bound)] @ root(bound)]
        whiten = invert_lower(triangularize(np.hstack([noise, *others])))
        C = whiten @ jacobians[me][:, :size]
        values = np.linalg.svd(C, compute_uv=False)
        if len(values) < size or not values[-1] > _SMALLEST_SINGULAR * values[0]:
            return None
        inverse = np.linalg.pinv(C)
        guess.state[:size] += inverse @ whiten @ residual
    covariance = inverse @ inverse.T
    inherited = sum(float(np.square(inverse[-1] @ whiten @ one).sum()) for one in others)
    if blank.layout.yaw and covariance[-1, -1] - relative * inherited > _WIDEST_YAW**2:
        return None
    return blank.layout.wrapped(guess.state)[:size], covariance
