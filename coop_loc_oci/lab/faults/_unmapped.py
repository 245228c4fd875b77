"""Robots that circle on a grid and see each other, with no reading of the map."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..._linalg import Array
from ...models import between
from ...parameters import NANO
from ...sensors import ros_covariance
from .._plane import seen_from
from ..recordings import (
    EPOCH,
    Recording,
    Run,
    Trajectory,
    Truth,
    score_neighbors,
    simulated_recording,
)
from ..worlds import PLANAR, Event, Odometer, planar_message

_SPACING, _SPEED = 3.0, 0.4  # metres, and metres a second
_STEP, _SIGHT_EVERY, _PERIOD = 0.25, 4, 0.5  # seconds, steps and seconds
_VELOCITY_STD, _SIGHTING_STD = np.array([0.05, 0.02, 0.04]), np.array([0.05, 0.05, 0.03])
_INITIAL_STD = np.array([0.05, 0.05, 0.02])


class Drift(NamedTuple):
    """How a fleet with no fixes fared. Lengths are in metres.

    Attributes:
        shape: The RMS error of a neighbour's position in a robot's frame, from their two
            estimates, over the second half.
        relative: The same for the published poses of neighbours.
        relative_nees: Of their positions, for which an exact covariance gives 2.
        nees: Of the robots' own poses, over the last sixth.
        yaw_std: The mean stated deviation of the heading at the end of each quarter.
    """

    shape: float
    relative: float
    relative_nees: float
    nees: float
    yaw_std: tuple[float, ...]


class Unmapped:
    """``side`` squared robots. Those that start within ``reach`` see and hear each other."""

    def __init__(
        self, side: int, reach: float, seconds: float, seed: int, *, learning: bool = False
    ) -> None:
        self._rng, self._learning = np.random.default_rng([seed, side]), learning
        self._times = _STEP * np.arange(round(seconds / _STEP) + 1)
        places = {f"r{n}": _SPACING * np.array(divmod(n, side)) for n in range(side**2)}
        pairs = itertools.combinations(places, 2)
        self._links = [(a, b) for a, b in pairs if math.dist(places[a], places[b]) < reach]
        self._true = {name: self._circle(n, places[name]) for n, name in enumerate(places)}

    def _circle(self, number: int, place: Array) -> Array:
        rates = (0.35 + 0.1 * np.sin(0.3 * self._times + number)) * (-1) ** number
        yaws = self._rng.uniform(0.0, math.tau) + _STEP * np.cumsum(rates)
        path = complex(*place) + _SPEED * _STEP * np.cumsum(np.exp(1j * yaws))
        return np.column_stack([path.real, path.imag, np.zeros(len(yaws)), yaws])

    def recording(self) -> Recording:
        """The robots, their messages and the truth."""
        parameters = {}
        for name, path in self._true.items():
            parameters[name] = {
                "neighbors": sorted({one for link in self._links if name in link for one in link}),
                "initial_pose": self._rng.normal(path[0, PLANAR], _INITIAL_STD).tolist(),
                "initial_std": _INITIAL_STD.tolist(),
                "period": _PERIOD,
                "self_calibration": self._learning,
            }
        return simulated_recording("unmapped", parameters, self._events(), self._true, self._times)

    def _events(self) -> Iterator[Event]:
        rng, twist = self._rng, ros_covariance(PLANAR, np.diag(_VELOCITY_STD**2))
        stamps = [EPOCH + round(time * NANO) for time in self._times]
        paths = {name: path.tolist() for name, path in self._true.items()}
        for name, path in paths.items():
            odometer = Odometer(twist)
            for stamp, last, here in zip(stamps, [path[0], *path], path, strict=False):
                error = rng.normal(0.0, _STEP * _VELOCITY_STD)
                odometer.advance(between(last, here), error.tolist())
                yield Event(stamp, name, "odom", odometer.message(stamp))
        for (a, b), step in itertools.product(self._links, range(1, len(stamps), _SIGHT_EVERY)):
            true = np.array(between(paths[a][step], paths[b][step]))[PLANAR]
            seen = rng.normal(true, _SIGHTING_STD)
            message = planar_message(stamps[step], "", seen, np.diag(_SIGHTING_STD**2), b)
            yield Event(stamps[step], a, "relative_pose", message)

    def drift(self, run: Run, truth: Mapping[str, Truth]) -> Drift:
        """Score a run that kept the poses of neighbours."""
        half = EPOCH / NANO + self._times[-1] / 2
        seen = {(a, b): _positions(run.neighbors[a][b], half) for a, b in self._links}
        relative, relative_nees = score_neighbors(seen, truth).values()
        estimated = {name: path.as_truth() for name, path in run.paths.items()}
        squares = [
            abs(_offsets(estimated, *link, path.times) - _offsets(truth, *link, path.times)) ** 2
            for link, path in seen.items()
        ]
        nees = [np.array_split(path.scores(truth[n])[1], 6)[-1] for n, path in run.paths.items()]
        yaws = [
            [part[-1, -1, -1] ** 0.5 for part in np.array_split(np.array(path.covariances), 4)]
            for path in run.paths.values()
        ]
        return Drift(
            float(np.nanmean(np.hstack(squares)) ** 0.5),
            relative,
            relative_nees,
            float(np.nanmean(np.hstack(nees))),
            tuple(np.mean(yaws, 0).tolist()),
        )


def _positions(path: Trajectory, since: float) -> Trajectory:
    first = int(np.searchsorted(path.times, since))
    places, spreads = np.array(path.poses)[first:, :2], np.array(path.covariances)[first:, :2, :2]
    return Trajectory(path.stamps[first:], list(places), list(spreads), (0, 1))


def _offsets(paths: Mapping[str, Truth], observer: str, target: str, times: Array) -> np.ndarray:
    """The target's positions in the observer's frame, as x + iy."""
    return seen_from(paths[observer].at(times), paths[target].at(times))
