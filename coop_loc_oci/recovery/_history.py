"""The last half minute of ticks, for replaying through the filter bank and for fitting a pose."""

import math
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import numpy as np

from .._linalg import Array
from ..calibration import Fault, Faults, Inputs, Odometry, ReadingTerms, of_neighbours_reading
from ..filter import Message, Sighting, robot_label
from ..models import (
    AXES,
    ORIGIN,
    YAW,
    Absolute,
    MotionModel,
    Pose,
    Prediction,
    Reading,
    between,
    compose,
    rotation,
)
from ..settings import Settings
from ._batch import Batch
from ._budget import Work
from ._dead_reckoning import dead_reckoned
from ._decision import Checkpoint
from ._measurement import Measurement, measurement_of
from ._peers import Heard

SECONDS = 26.0
_SPACING = 0.09  # seconds between the readings of one stream in a fit
_ANCHORED = 10.0  # seconds for which a fix or a landmark counts as a source that the robot has
_LATELY = 2.0  # seconds
_LONGEST_DELAY, _NUDGE = 3.0, 0.1  # seconds: how far back the path is followed, and a difference
_RUN_ON = 100  # ticks
_MOST_FITTED = 48  # readings in one fit
_COST_PER_READING, _COST_PER_TICK, _COST_PER_MEASUREMENT = 5e-4, 0.015, 0.1  # in units of `Budget`


@dataclass
class Pending:
    """A reading of or by the robot, which is made a `Measurement` only if one is ever wanted.

    Attributes:
        reading: The robot's own reading, or a neighbour's sighting of it.
        number: The place of an own reading among those of its tick.
        terms: Its error terms.
        source: The name of its input.
        other: The message of the neighbour at its far end, if there is one.
    """

    reading: Reading | Sighting
    number: int
    terms: ReadingTerms
    source: str
    other: Message | None
    _inputs: Inputs

    def __post_init__(self) -> None:
        self.neighbour = self.other.name if self.other else ""
        self.map = self.other._map if self.other else 0  # in which its far end is

    def counts(self, trusted: Collection[str]) -> bool:
        """Whether it is of the map, or involves one of these neighbours."""
        return not self.neighbour or self.neighbour in trusted

    @property
    def is_heading(self) -> bool:
        """Whether it measures the yaw alone, as a compass does."""
        return getattr(self.reading.model, "axes", ()) == ("yaw",)

    @cached_property
    def measurement(self) -> Measurement | None:
        """The measurement, if its model is known."""
        now, layout, drift = self._inputs.time, self._inputs.step.motion.layout, self._inputs.drift
        return measurement_of(self.reading, self.terms, self.source, self.other, now, layout, drift)

    def batch(self) -> Batch | None:
        """The reading alone, ready to be tried against many poses of its tick."""
        found, layout = self.measurement, self._inputs.step.motion.layout
        return (
            Batch([found], [found.mine], self._inputs.time, layout)
            if found and found.features
            else None
        )


class Tick:
    """One tick's inputs. ``pose`` is by dead reckoning. ``before`` is the filter at its start."""

    def __init__(
        self,
        inputs: Inputs,
        sources: Sequence[str],
        motion: MotionModel,
        start: Pose,
        before: Checkpoint | None,
        faults: Faults,
    ) -> None:
        self.inputs, self.before, self.readings = inputs, before, list[Pending]()
        self.sources = sources  # the name of each reading's input
        self.faults = faults  # that the filter allowed for
        self.radio_bias = 0.0  # the largest that a neighbour has found in its ranges, if it is news
        self.heard: dict[str, Prediction] = {}  # the neighbours, while the robot's map is its own
        self.motion, self.start, self.pose = motion, start, start
        if isinstance(motion, Odometry):
            self.pose = compose(start, motion.layout.pose(motion.step))

    @cached_property
    def transition(self) -> tuple[Array, Array]:
        """The Jacobian and the noise covariance of its step along the path."""
        layout = self.motion.layout
        state = np.zeros(layout.size)
        state[: len(layout.axes)] = np.array(self.start)[list(layout.axes)]
        return self.motion.propagate(state)[1:]


class History:
    """The last 26 s of inputs, kept for replay and relocalization. Times are in seconds."""

    def __init__(self, settings: Settings) -> None:
        self._layout, self._me = settings.layout, (robot_label(settings.name),)
        self._mutual, self._calibrates = (
            frozenset(settings.mutual_with),
            bool(settings.prior("range_bias")[1]),
        )
        self.ticks: deque[Tick] = deque()
        self.now, self.pose = 0.0, ORIGIN
        self.map = 0  # the number of the map that the robot is in
        self._kept: Measurement | None = None
        self._anchored = -math.inf
        self.sightings = deque([0], maxlen=9)  # how many involved a neighbour, on the last ticks

    @property
    def is_anchored(self) -> bool:
        """Whether the robot has lately had fixes or landmarks of its own."""
        return self.now - self._anchored < _ANCHORED

    def append(
        self,
        inputs: Inputs,
        sources: Sequence[str],
        motion: MotionModel,
        before: Checkpoint | None,
        faults: Faults,
    ) -> None:
        """Move on to a tick, by this ``motion``. ``sources`` names each reading's input."""
        self.ticks.append(Tick(inputs, sources, motion, self.pose, before, faults))
        if not self.map and any(not reading.targets for reading in inputs.readings):
            self._anchored = inputs.time
        self.now, self.pose = inputs.time, self.ticks[-1].pose
        while self.ticks[0].inputs.time < self.now - SECONDS:
            self.ticks.popleft()

    def hear(self, news: Heard) -> None:
        """Keep the tick's own readings, and the neighbours' sightings of the robot."""
        for earlier in self.ticks if news.restarted else ():  # their old poses no longer hold
            earlier.readings = [
                pending for pending in earlier.readings if pending.neighbour not in news.restarted
            ]
        tick, heard = self.ticks[-1], {message.name: message for message in news.messages}
        inputs = tick.inputs
        tick.heard = {name: message.prediction for name, message in heard.items() if self.map}
        own = zip(inputs.readings, inputs.terms, tick.sources, strict=True)
        for number, (reading, terms, source) in enumerate(own):
            name = " ".join(reading.targets)
            if not name or name in heard:
                tick.readings.append(
                    Pending(reading, number, terms, source, heard.get(name), inputs)
                )
        for name, message in heard.items():
            if (layout := message.prediction.layout).radio and not self._calibrates:
                tick.radio_bias = max(tick.radio_bias, abs(message.prediction.state[layout.size]))
            for one in message._sightings:
                if one.targets == self._me and not (one.mutual and name in self._mutual):
                    source = f"{name}/bound"
                    terms = of_neighbours_reading(source, name, len(one.value))
                    tick.readings.append(Pending(one, -1, terms, source, message, inputs))
        self.sightings.append(sum(bool(pending.neighbour) for pending in tick.readings))

    def keep(self, place: Array, covariance: Array) -> None:
        """Hold on to what is known of the position before the first tick."""
        reading = Reading(Absolute(AXES[: len(place)]), place, covariance)
        terms = ReadingTerms("", (), Fault("offset", ""))
        self._kept = measurement_of(reading, terms, "", None, self.now, self._layout, None)

    def forget_checkpoints(self) -> None:
        """Replay nothing from before now, because the robot has moved to another map."""
        for tick in self.ticks:
            tick.before = None

    def readings(
        self, since: float, map_number: int | None = None
    ) -> Iterator[tuple[Tick, Pending]]:
        """The readings from this time on, newest first, of the robot's map unless one is given."""
        wanted = self.map if map_number is None else map_number
        for tick in reversed(self.ticks):
            if tick.inputs.time < since:
                return
            yield from ((tick, pending) for pending in tick.readings if pending.map == wanted)

    def reckoned(self, state: Array, covariance: Array, since: float) -> tuple[Array, Array]:
        """A state of the tick at this time and its covariance, carried to the newest tick."""
        later = takewhile(lambda tick: tick.inputs.time > since, reversed(self.ticks))
        for tick in reversed(list(later)):
            state, covariance = dead_reckoned(state, covariance, tick.motion, systematic=True)
        return state, covariance

    def earlier(self, tick: float, time: float, delays: Array) -> tuple[Array, Array]:
        """Steps from a ``tick``'s pose that move a reading of this ``time`` back by ``delays``.

        They follow the path. Their derivatives by the delays are in the axes of each step's end.
        """
        times, places, heights, yaws = self._path(time - _LONGEST_DELAY)
        when = np.concatenate([time - delays, time - delays - _NUDGE, [time, tick]])
        place, height, yaw = (np.interp(when, times, one) for one in (places, heights, yaws))
        turn = yaw[:-2] - yaw[-2]
        swing = np.exp(1j * turn)
        shift = (place[:-2] + swing * (place[-1] - place[-2]) - place[-1]) * np.exp(-1j * yaw[-1])
        steps = np.array([shift.real, shift.imag, height[:-2] - height[-2], turn]).T
        count, axes = len(delays), list(self._layout.axes)
        rates = (steps[count:] - steps[:count]) / _NUDGE
        ahead = (rates[:, 0] + 1j * rates[:, 1]) / swing[:count]
        rates[:, 0], rates[:, 1] = ahead.real, ahead.imag
        return steps[:count, axes], rates[:, axes]

    def _path(self, since: float) -> tuple[Array, Array, Array, Array]:
        """Times, places as x + iy, heights and yaws. Each end runs on at its last velocity."""
        rows, yaw = [], self.pose[YAW]
        for tick in reversed(self.ticks):
            yaw += math.remainder(tick.pose[YAW] - yaw, math.tau)
            rows.append((tick.inputs.time, *tick.pose[:YAW], yaw))
            if tick.inputs.time < since:
                break
        yaw += math.remainder(tick.start[YAW] - yaw, math.tau)
        path = np.array(
            [(tick.inputs.time - tick.inputs.seconds, *tick.start[:YAW], yaw), *rows[::-1]]
        )
        ends = path[[0, -1]] + _RUN_ON * (path[[0, -1]] - path[[1, -2]])
        times, x, y, z, yaws = np.concatenate([ends[:1], path, ends[1:]]).T
        return times, x + 1j * y, z, yaws

    def sources_of(self, name: str) -> set[str]:
        """The inputs of the last few ticks that have the error term of this name."""
        step = self.ticks[-1].inputs.step
        if any(term.name == name for term in step.terms):
            return {"imu" if step.by_gyro and ("turn_scale" in name or "yaw" in name) else "odom"}
        readings = [one for _, one in self.readings(self.now - _LATELY)]
        return {
            pending.source for pending in readings if any(t.name == name for t in pending.terms.all)
        }

    def stack(
        self,
        readings: Sequence[tuple[Tick, Pending]],
        measure: Callable[[Tick, Pending], Measurement | None],
    ) -> Work[tuple[Batch, Array] | None]:
        """Choose the readings for a fit of the newest pose, from those given newest first.

        With the batch comes, for each reading, a bound on the error of the path since it was taken,
        as an error of the newest state in the robot's own axes.
        """
        now, pose, ticks, chosen = self.now, self.pose, list(self.ticks), []
        yield _COST_PER_READING * len(readings)
        for tick, pending in _evenly_spread(readings):
            if (found := measure(tick, pending)) and found.features:
                chosen.append((found, compose(tick.pose, found.mine)))
            yield _COST_PER_MEASUREMENT
        if not chosen:
            return None
        chosen += [(self._kept, self._kept.mine)] if self._kept else []
        chosen.sort(key=lambda pair: pair[0].time)
        measurements, ends = [one for one, _ in chosen], [between(pose, end) for _, end in chosen]
        size, drifts = self._layout.size, []
        onward, total = np.eye(size), np.zeros((size, size))
        if self._layout.yaw:
            onward[:2, :2] = rotation(0.0, 0.0, -pose[YAW])[:2, :2]
        for measurement in reversed(measurements):
            while ticks and ticks[-1].inputs.time > measurement.time:
                A, Q = ticks.pop().transition
                total, onward = total + onward @ Q @ onward.T, onward @ A
                yield _COST_PER_TICK
            drifts.append(total)
        return Batch(measurements, ends, now, self._layout), np.array(drifts[::-1])


def _evenly_spread(readings: Sequence[tuple[Tick, Pending]]) -> Iterator[tuple[Tick, Pending]]:
    """At most `_MOST_FITTED` readings: as many of each stream, from its newest to its oldest."""
    streams: dict[str, list[tuple[Tick, Pending]]] = {}
    for tick, pending in readings:
        later = streams.setdefault(pending.terms.stream, [])
        if not later or later[-1][0].inputs.time - tick.inputs.time >= _SPACING:
            later.append((tick, pending))
    kept = list(streams.values())[: _MOST_FITTED // 2]
    for stream in kept:
        count = min(_MOST_FITTED // len(kept), len(stream))
        yield from (stream[at] for at in np.linspace(0, len(stream) - 1, count).round().astype(int))
