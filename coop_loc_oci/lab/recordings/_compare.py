"""Readings beside what they should have been, given where the robots were."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError
from ..._linalg import Array
from ...calibration import foreshortening, lengths_of
from ...models import AXES, Layout, Prediction, Range, RangeBearing, Reading, wrap_angle
from ._motion_residuals import Step
from ._truth import Truth

_KEPT = 20_000  # readings of one source
_INSTANT = 0.1  # seconds either way over which a rate is taken


class Taken(NamedTuple):
    """A raw reading, with its robot and the time of its stamp in seconds."""

    robot: str
    seconds: float
    reading: Reading


class ReadingLog:
    """The readings of a run, by robot and source. All are counted, and the first are kept."""

    def __init__(self) -> None:
        self.taken: dict[tuple[str, str], list[Taken]] = {}
        self.counts: Counter[tuple[str, str]] = Counter()
        self.steps: dict[str, list[Step]] = {}  # of odometry, by robot

    def add(self, robot: str, seconds: float, readings: Sequence[Reading]) -> None:
        """Take the readings of the tick at this time."""
        for reading in readings:
            key = robot, reading.origin.key if reading.origin else ""
            self.counts[key] += 1
            if self.counts[key] <= _KEPT:
                age = reading.lag.age if reading.lag else 0.0
                self.taken.setdefault(key, []).append(Taken(robot, seconds - age, reading))


class Rows(NamedTuple):
    """One entry for each number of each reading."""

    number: NDArray[np.intp]  # the reading's place in the list that was compared
    stream: NDArray[np.intp]  # the same for one axis of one source's readings of one target
    axis: NDArray[np.str_]
    seconds: Array
    expected: Array
    error: Array  # what was read, less what was expected
    stated: Array  # its standard deviation
    by_time: Array  # the derivatives of what was expected
    by_yaw: Array
    distance: Array  # the expected length of the whole reading, or zero for an angle
    foreshortening: Array


def compare(
    taken: Sequence[Taken],
    paths: Mapping[str, Truth],
    layouts: Mapping[str, Layout],
    *,
    rates: bool = True,
) -> Rows | None:
    """The rows of those readings whose robots all have a path at the time, if there are any.

    Without ``rates``, which take most of the time, ``by_time`` is zero.
    """
    times = np.array([one.seconds for one in taken])[:, None] + [0.0, -_INSTANT, _INSTANT]
    names = {name for one in taken for name in (one.robot, *one.reading.targets)} & paths.keys()
    poses = {name: paths[name].at(times.ravel()).reshape(-1, 3, 4) for name in names}
    known: dict[str, Any] = {name: np.isfinite(some).all((1, 2)) for name, some in poses.items()}
    states = {name: some[:, :, list(layouts[name].axes)] for name, some in poses.items()}
    of_pose = {name: Layout(layouts[name].positions, layouts[name].yaw) for name in names}
    streams: dict[object, int] = {}
    rows = []
    for number, (robot, seconds, reading) in enumerate(taken):
        robots = robot, *reading.targets
        if not all(name in names and known[name][number] for name in robots):
            continue
        try:
            expected, by_time, by_yaw = _expect(
                reading, [(states[name][number], of_pose[name]) for name in robots], rates
            )
        except InputError:
            continue
        error, lengths = _difference(reading, reading.value, expected), lengths_of(reading)
        distance, stated = math.hypot(*expected[lengths]), np.sqrt(reading.covariance.diagonal())
        shortened = foreshortening(reading)
        target = robots, getattr(reading.model, "landmark", None), reading.origin
        for row, axis in enumerate(_axes(reading)):
            stream = streams.setdefault((target, axis), len(streams))
            numbers = expected[row], error[row], stated[row], by_time[row], by_yaw[row]
            shape = distance * (row in lengths), shortened
            rows.append((number, stream, axis, seconds, *numbers, *shape))
    return Rows._make(map(np.array, zip(*rows, strict=True))) if rows else None


def _expect(
    reading: Reading, robots: Sequence[tuple[Array, Layout]], rates: bool
) -> tuple[Array, Array, Array]:
    """The reading that the poses call for, and its derivatives by time and the observer's yaw."""
    (expected, jacobians), *around = (
        reading.model.predict([Prediction(states[when], layout) for states, layout in robots])
        for when in range(3 if rates else 1)
    )
    layout = robots[0][1]
    by_yaw = jacobians[0][:, layout.positions] if layout.yaw else 0.0 * expected
    change = _difference(reading, around[1][0], around[0][0]) if rates else 0.0 * expected
    return expected, change / (2.0 * _INSTANT), by_yaw


def _difference(reading: Reading, first: Array, second: Array) -> Array:
    difference = first - second
    for row in reading.model.angles:
        difference[row] = wrap_angle(difference[row])
    return difference


def _axes(reading: Reading) -> Sequence[str]:
    model, size = reading.model, len(reading.value)
    if isinstance(model, Range | RangeBearing):
        return ("range", "bearing")[:size]
    return getattr(model, "axes", ("bearing", "elevation") if model.angles else AXES)[:size]
