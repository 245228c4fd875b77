"""A first estimate for a robot that has none, from one reading that fixes its whole pose."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._errors import CoopLocError
from .._linalg import Array, invert_lower, triangularize
from ..models import Absolute, Prediction, Reading, RelativePose, RelativePosition, linearize
from ._fuse import fuse_jointly
from ._labels import robot_label
from ._message import Message, Sighting, label_readings
from ._options import FilterOptions
from ._stack import stack

_ITERATIONS = 4  # the first sets the yaw, and the position is then linear
_SMALLEST_SINGULAR = 1e-9
_WIDEST_YAW = 0.5  # radians; past this, a linearization means little


def locate(
    name: str, blank: Prediction, readings: Sequence[Reading], messages: Sequence[Message]
) -> tuple[Array, Array] | None:
    """The pose entries of the state and a bound on their error, or None if no reading suffices.

    ``blank`` gives the layout and the drift. The error is correlated with any neighbour's used.
    """
    for sighting, robots in _candidates(name, readings, messages):
        if isinstance(sighting.model, Absolute | RelativePose | RelativePosition):
            try:
                found = _invert(sighting, robots, blank)
            except (CoopLocError, np.linalg.LinAlgError):
                continue
            if found is not None:
                return found
    return None


def _candidates(
    name: str, readings: Sequence[Reading], messages: Sequence[Message]
) -> Iterator[tuple[Sighting, list[Message | None]]]:
    """Own fixes, own sightings, then being seen. None stands for this robot."""
    heard = {message._identity.robot: message for message in messages}
    for sighting in sorted(label_readings(0, readings), key=lambda one: len(one.targets)):
        if heard.keys() >= set(sighting.targets):
            yield sighting, [None, *(heard[target] for target in sighting.targets)]
    for message in messages:
        for sighting in message._sightings:
            if sighting.targets == (robot_label(name),):
                yield sighting, [message, None]


def _invert(
    sighting: Sighting, robots: list[Message | None], blank: Prediction
) -> tuple[Array, Array] | None:
    me, size = robots.index(None), len(blank.layout.axes)
    guess = blank._replace(state=np.zeros(len(blank.state)))
    for _ in range(_ITERATIONS):
        predictions = [guess if robot is None else robot.prediction for robot in robots]
        model, value, noise_root = sighting[:3]
        residual, jacobians, noise = linearize(model, value, noise_root, sighting.lag, predictions)
        others = [C @ _bound_root(m) for C, m in zip(jacobians, robots, strict=True) if m]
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


def _bound_root(message: Message) -> Array:
    """The root of a bound on the sender's prediction error."""
    sizes = [len(message.prediction.state)]
    return fuse_jointly(stack([message], 1, True), [], sizes, FilterOptions(), {}).correction.root
