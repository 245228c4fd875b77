"""Every kind of reading in one form, so that it can be tried against many poses at once.

Each is something seen from one frame of another. One of the two moves with the robot, and the
other is at a known place in the map.
"""

import copy
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._linalg import Array
from ..calibration import ReadingTerms, lengths_of
from ..filter import Message, Note, Sighting, counted_again, note_of, pose_bound
from ..models import (
    AXES,
    ORIGIN,
    Absolute,
    Bearing,
    Calibrated,
    Drift,
    Lag,
    Layout,
    Mount,
    Pose,
    Prediction,
    Range,
    RangeBearing,
    Reading,
    RelativePose,
    RelativePosition,
    compose,
    compose_jacobians,
    pose_rows,
    rotation,
)
from ..settings import SYSTEMATIC

RANGE, LEVEL_RANGE, BEARING = 4, 5, 6  # what can be measured, after x, y, z and yaw


class Measurement(NamedTuple):
    """One reading of the map, or between the robot and a neighbour.

    Attributes:
        time: When it was taken.
        source: The name of its input.
        neighbour: The robot at its other end, if there is one.
        reading: Its value and its stated noise.
        terms: Its error terms.
        features: What each of its rows measures, or nothing if its model is a user's own.
        looks: The robot is the observer.
        mine: The robot's end of it, from the robot's pose at the tick.
        theirs: The other end, in the map.
        their_root: The root of a bound on the error of ``theirs``.
        their_sensor: For each row, what the neighbour's calibration may still be wrong by.
        lean: The rotation from the observer's level frame to its sensor's.
    """

    time: float
    source: str
    neighbour: str
    reading: Reading
    terms: ReadingTerms
    features: list[int]
    looks: bool
    mine: Pose
    theirs: Pose
    their_root: Array
    their_sensor: Array
    lean: Array


def measurement_of(
    reading: Reading | Sighting,
    terms: ReadingTerms,
    source: str,
    other: Message | None,
    now: float,
    layout: Layout,
    drift: Drift | None,
) -> Measurement | None:
    """Make a `Measurement` of an own `Reading` or a neighbour's `Sighting`, if it can be used."""
    own, model = isinstance(reading, Reading), getattr(reading.model, "model", reading.model)
    features = _features(model, layout if own or other is None else other.prediction.layout)
    if not features and other is not None:
        return None
    lag, me = reading.lag or Lag(0.0), Prediction(np.zeros(layout.size), layout, drift)
    mount, far_mount = getattr(model, "mount", Mount()), getattr(model, "target_mount", Mount())
    theirs, their_root = getattr(model, "landmark", None) or ORIGIN, np.zeros((4, 4))
    their_sensor = np.zeros(len(reading.value))
    if other is not None:
        if (bound := pose_bound(other)) is None:
            return None
        try:
            reading, their_sensor, turn = _as_calibrated(reading, terms, other)
        except (InputError, IndexError):  # the filter refuses it too
            return None
        seen, guessed = other.prediction, abs(lag.age) + (note_of(other) or Note()).blind
        theirs = compose(_earlier(seen, lag, not own), (0.0, 0.0, 0.0, -turn))
        offset = _offset(far_mount if own else mount)
        their_root = compose_jacobians(theirs, offset)[0] @ _their_root(seen, bound, guessed)
        theirs = compose(theirs, offset)
    elif not isinstance(model, Absolute):
        theirs = compose(theirs, _offset(far_mount))
    assert isinstance(reading, Reading)
    absolute = isinstance(model, Absolute)
    mine = _earlier(me, lag, own) if layout.yaw else ORIGIN
    return Measurement(
        now - lag.age,
        source,
        other.name if other else "",
        reading,
        terms,
        features,
        own and not absolute,
        compose(mine, _offset(mount if own else far_mount)),
        theirs,
        their_root,
        their_sensor,
        np.eye(3) if absolute else rotation(mount.roll, mount.pitch, 0.0).T,
    )


def _as_calibrated(
    given: Reading | Sighting, terms: ReadingTerms, other: Message
) -> tuple[Reading, Array, float]:
    """Correct a reading by the neighbour's calibration.

    Gives the reading, the deviation of that correction, and the bias of the neighbour's bearings.
    """
    state, layout = other.prediction[:2]
    model, turn = given.model, 0.0
    if isinstance(given, Reading):
        reading, learning = copy.copy(given), isinstance(model, Range) and not terms.beacon
        learning &= layout.radio
        reading.value = given.value - (state[layout.size] if learning else 0.0)
    else:
        noise = given.noise_root @ given.noise_root.T - counted_again(given)
        reading = Reading(getattr(model, "model", model), given.value, noise, lag=given.lag)
        if learning := isinstance(model, Calibrated):
            for row, entry, factor in model.offsets:
                reading.value[row] -= factor * state[entry]
            if model.scale is not None:
                reading.value[lengths_of(reading)] /= 1.0 + state[model.scale]
            turn = 0.0 if model.turn is None else float(state[model.turn])
    spread = np.full(len(reading.value), SYSTEMATIC["sighting_bearing_bias"].std)
    rows = lengths_of(reading)
    spread[rows] = SYSTEMATIC["sighting_scale"].std * np.linalg.norm(reading.value[rows])
    spread += isinstance(reading.model, Range) * SYSTEMATIC["range_bias"].std
    return reading, learning * spread, turn


def _features(model: object, observer: Layout) -> list[int]:
    if isinstance(model, RelativePosition) and observer.yaw:
        return []
    if isinstance(model, Absolute | RelativePose | RelativePosition):
        return [AXES.index(axis) for axis in model.axes]
    if isinstance(model, Range):
        return [RANGE]
    if isinstance(model, Bearing):
        return [BEARING]
    return [LEVEL_RANGE, BEARING] if isinstance(model, RangeBearing) else []


def _offset(mount: Mount) -> Pose:
    return mount.x, mount.y, mount.z, mount.yaw


def _earlier(robot: Prediction, lag: Lag, observes: bool) -> Pose:
    x, y, z, yaw = (-lag.age * rate for rate in (robot.drift.velocity if robot.drift else ORIGIN))
    return robot.earlier(lag.age, lag.step if observes else (x, y, z, yaw))[0].pose


def _their_root(other: Prediction, bound: Array, age: float) -> Array:
    """A root of a neighbour's bound. It is symmetric, so its columns last from tick to tick."""
    rows = pose_rows(other.layout, len(bound))
    covariance = rows @ bound @ rows.T
    if other.drift is not None:
        slip = (0.5 * age * age * np.array(other.drift.acceleration)) ** 2
        covariance += np.diag(age * np.array(other.drift.density) + slip)
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
