"""Choose the readings that a robot can use on a tick, and stack them into one measurement."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import chdtri

from .._errors import InputError
from .._linalg import LARGEST, Array, cholesky
from ..models import Calibrated, Lag, Linearized, linearize
from ._labels import Labels
from ._message import Message, Sighting
from ._note import as_sighted, is_guessed, note_of

_INSTANT = 1e-6  # seconds; the lag given to a reading at the tick, so that drift applies to it
_REPEAT_COST = 4  # rows, for a reading that has to be checked against those that share its noise
_FRESH = 1e-4  # the least share of a reading's standard deviation that must be its own


class Observation(NamedTuple):
    """A reading linearized over the tracked robots at ``places``, its observer first."""

    places: list[int]
    sighting: Sighting
    linear: Linearized


class Measurement(NamedTuple):
    """``residual = noise_root @ noises - C @ errors`` over all tracked robots."""

    residual: Array
    C: Array
    noise_root: Array
    noises: Labels


def observe(
    tracked: Sequence[Message], own: Sequence[Sighting], shared: bool, rows: float = math.inf
) -> tuple[list[Observation], dict[int, str]]:
    """The usable readings, and why each of the robot's ``own`` that is missing was left out.

    The neighbours' readings may have so many ``rows`` together, in equal shares.
    """
    place_of = {message._identity.robot: place for place, message in enumerate(tracked)}
    found: list[Observation] = []
    dropped: dict[int, str] = {}
    samples: set[int] = set()
    guessing = any(note.blind or note.overlap > 1 for note in filter(None, map(note_of, tracked)))
    for observer, message in enumerate(tracked if shared else tracked[:1]):
        left = rows / (len(tracked) - 1) if observer else math.inf
        for sighting in message._sightings if observer else own:
            try:
                places = [observer, *map(place_of.__getitem__, sighting.targets)]
            except KeyError:
                if not observer:
                    dropped[sighting.number] = "target_not_tracked"
                continue
            left -= len(sighting.noises)
            linked = [] if samples.isdisjoint(sighting.noises) else _linked(found, sighting)
            if linked:
                left -= _REPEAT_COST + sum([len(one.sighting.noises) for one in linked]) ** 2 / rows
            if left < 0:
                break
            try:
                robots = [tracked[place] for place in places]
                observation = _linearized(robots, places, sighting, guessing)
                if linked:
                    _check_fresh([*linked, observation])
            except InputError as error:
                if not observer:
                    dropped[sighting.number] = error.cause
                continue
            samples.update(sighting.noises)
            found.append(observation)
    return found, dropped


def _linearized(
    robots: list[Message], places: list[int], sighting: Sighting, guessing: bool
) -> Observation:
    """One reading among ``robots``, its observer first. Raises `InputError` if it is unusable."""
    if places[0] in places[1:]:
        raise InputError("a robot cannot sight itself", "sighted_itself")
    if sighting.mutual and any(_yields(robots[0], target) for target in robots[1:]):
        raise InputError("the other end reports this reading", "reported_by_target")
    predictions = [robot.prediction for robot in robots]
    (model, value, noise_root), lag = sighting[:3], sighting.lag
    if guessing and is_guessed(robots) and len(value) == len(sighting.noises):
        lag = lag if lag and lag.age else Lag(_INSTANT)
        predictions[1:] = [as_sighted(target, robots[0], abs(lag.age)) for target in robots[1:]]
    return Observation(places, sighting, linearize(model, value, noise_root, lag, predictions))


def _yields(observer: Message, target: Message) -> bool:
    """Of two robots that report the same samples, the one whose name sorts first is believed."""
    return target.name < observer.name and observer._identity.robot in target._claims


def _linked(found: Sequence[Observation], new: Sighting) -> list[Observation]:
    """The readings that share noise with a new one, directly or through each other."""
    linked: list[Observation] = []
    samples, rest = set(new.noises), list(found)
    while near := [one for one in rest if not samples.isdisjoint(one.sighting.noises)]:
        rest = [one for one in rest if samples.isdisjoint(one.sighting.noises)]
        samples.update(*[one.sighting.noises for one in near])
        linked = near + linked
    return linked


def _check_fresh(linked: Sequence[Observation]) -> None:
    """Refuse a last reading whose noise is all in the others: it is one of them, reported again."""
    _, noise_root = _noise(linked)
    covariance = noise_root @ noise_root.T
    factor = cholesky(covariance)
    if factor is None or (factor.diagonal() < _FRESH * np.sqrt(covariance.diagonal())).any():
        raise InputError("the reading repeats another", "repeated")


def _noise(observations: Sequence[Observation]) -> tuple[Labels, Array]:
    labels = [label for one in observations for label in one.sighting.noises]
    height = sum([len(one.linear.residual) for one in observations])
    noise_root = np.zeros((height, len(labels)))
    row = column = 0
    for one in observations:
        size, width = one.linear.noise_root.shape
        noise_root[row : row + size, column : column + width] = one.linear.noise_root
        row, column = row + size, column + width
    distinct = dict.fromkeys(labels)
    if len(distinct) < len(labels):
        place = {label: index for index, label in enumerate(distinct)}
        merged = np.zeros((len(place), height))
        np.add.at(merged, [place[label] for label in labels], noise_root.T)
        noise_root = merged.T
    return tuple(distinct), noise_root


def measurement(observations: Sequence[Observation], sizes: Sequence[int]) -> Measurement:
    """Stack readings over robots with states of these sizes."""
    starts = [0, *accumulate(sizes)]
    noises, noise_root = _noise(observations)
    both = np.zeros((len(noise_root), starts[-1] + 1))
    row = 0
    for places, _, (residual, jacobians, _) in observations:
        rows = both[row : row + len(residual)]
        rows[:, -1] = residual
        for place, jacobian in zip(places, jacobians, strict=True):
            rows[:, starts[place] : starts[place + 1]] = jacobian
        row += len(residual)
    if row and not abs(both).max() < LARGEST:
        raise InputError("a measurement model gave a value that is not finite", "not_finite")
    return Measurement(both[:, -1], both[:, :-1], noise_root, noises)


@lru_cache(maxsize=64)
def _threshold(size: int, probability: float) -> float:
    return float(chdtri(size, 1.0 - probability))


def passes_gate(residual: Array, covariance: Array, probability: float) -> bool:
    """The chi-square test of one reading against a bound on its residual's covariance."""
    if len(residual) == 1:
        return bool(residual[0] * residual[0] <= _threshold(1, probability) * covariance[0, 0])
    _, solved, failed = lapack.dposv(covariance, residual)
    return not failed and bool(residual @ solved <= _threshold(len(residual), probability))


def counted_again(sighting: Sighting) -> Array | float:
    """The part of a reading's covariance that is there only because its error lasts."""
    if not isinstance(sighting.model, Calibrated) or sighting.model.inflation == 1.0:
        return 0.0
    return (1.0 - 1.0 / sighting.model.inflation) * sighting.noise_root @ sighting.noise_root.T


def innovations(
    observations: Sequence[Observation], stacked: Measurement, root: Array, probability: float
) -> list[tuple[Observation, Array, bool]]:
    """Each reading with a bound on its residual's covariance, and whether it fails the gate.

    ``root`` is that of a bound on the tracked robots' errors.
    """
    spread = np.concatenate([stacked.C @ root, stacked.noise_root], axis=1)
    covariance = spread @ spread.T
    found, row = [], 0
    for one in observations:
        end = row + len(one.linear.residual)
        spread = covariance[row:end, row:end]
        if isinstance(one.sighting.model, Calibrated):
            spread = spread - counted_again(one.sighting)
        passes = passes_gate(one.linear.residual, spread, one.sighting.gate or probability)
        found.append((one, spread, not passes))
        row = end
    return found
