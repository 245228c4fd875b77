"""What a robot tells its neighbours once a tick."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from .._linalg import Array
from ..models import Lag, MeasurementModel, Prediction, Reading
from ._labels import READING, Identity, Labels, columns, digest, robot_label


class Bound(NamedTuple):
    """The statement ``cov(rows @ errors) <= I``. A joint bound's rows are lower triangular."""

    owner: int
    errors: Labels
    rows: Array


class Level(NamedTuple):
    """The sender's prediction error, exactly, in terms of one earlier tick.

    ``matrix`` multiplies that tick's prediction ``errors``, then the standard normal ``noises``
    since. One tick back it is ``[F, G R^1/2, Q^1/2]``. ``own`` is a further statement
    ``cov(own @ errors) <= I``. ``entangled`` errors may be correlated with the noises in other
    robots' messages too, as an initial error may be.
    """

    errors: Labels
    noises: Labels
    matrix: Array
    bounds: tuple[Bound, ...]
    own: Array | None = None
    entangled: bool = False


class Sighting(NamedTuple):
    """A reading with its robots and noise samples labelled."""

    model: MeasurementModel
    value: Array
    noise_root: Array
    noises: Labels
    targets: Labels
    lag: Lag | None
    mutual: bool
    number: int
    gate: float | None = None  # in place of the robot's; it is not sent


@dataclass(frozen=True, slots=True)
class Message:
    """One robot's message for one tick. Pass it to other filters as it is, or through `encode`.

    Attributes:
        name: The sender.
        incarnation: Tells this run of the sender's filter from those before a restart or reset.
        tick: The tick that it is for.
        prediction: The sender's predicted state at that tick.
    """

    name: str
    incarnation: int
    tick: int
    prediction: Prediction
    _identity: Identity
    _levels: tuple[Level, ...]
    _sightings: tuple[Sighting, ...]
    _claims: Labels
    _blur: Array | None = None  # in a rounded copy, the standard deviation added to each entry
    _rows: Sequence[int] | None = None  # the entries of the sender's state, if not all are sent
    _map: int = 0  # the number of the sender's map, if that is not the real one
    _pose_bound: list[Array | None] = field(default_factory=list, compare=False, repr=False)


def label_readings(run: int, readings: Sequence[Reading]) -> list[Sighting]:
    """Label each reading's noise samples by the observer's ``run`` and their place in the tick."""
    sightings, used = [], 0
    for number, reading in enumerate(readings):
        if reading.sources:
            parts = [
                columns(digest("source", name), READING, size) for name, size in reading.sources
            ]
            noises: Labels = sum(parts, ())
        else:
            noises = columns(run, READING, len(reading.value), used)
            used += len(noises)
        targets = tuple(map(robot_label, reading.targets))
        sightings.append(
            Sighting(
                reading.model,
                reading.value,
                reading.noise_root,
                noises,
                targets,
                reading.lag,
                reading.mutual,
                number,
                getattr(reading.origin, "gate", None),
            )
        )
    return sightings


def claims(always: Iterable[int], sightings: Sequence[Sighting]) -> Labels:
    """The robots for which the sender reports mutual readings: ``always``, or on this tick."""
    now = [target for sighting in sightings if sighting.mutual for target in sighting.targets]
    return tuple(dict.fromkeys([*always, *now]))
