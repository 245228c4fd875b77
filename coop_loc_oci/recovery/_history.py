"""The last half minute of ticks, for replaying through the filter bank and for fitting a pose."""

import math
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from .._linalg import Array
from ..calibration import Fault, Faults, Inputs, Odometry, ReadingTerms, of_neighbours_reading
from ..filter import Message, robot_label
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
from ._decision import Checkpoint
from ._measurement import Measurement, measurement_of

SECONDS = 26.0
_SPACING = 0.09  # seconds between the readings of one stream in a fit
_ANCHORED = 10.0  # seconds for which a fix or a landmark counts as a source that the robot has
_LATELY = 2.0  # seconds
_LONGEST_DELAY, _NUDGE = 3.0, 0.1  # seconds: how far back the path is followed, and a difference
_RUN_ON = 100  # ticks
_MOST_FITTED = 48  # readings in one fit
_Make = Callable[[ReadingTerms, str, Message | None], Measurement | None]


class Pending:
    """A reading, which is made a measurement only if one is ever wanted."""

    def __init__(
        self, terms: ReadingTerms, source: str, other: Message | None, make: _Make
    ) -> None:
        self.terms, self.source, self.neighbour = terms, source, other.name if other else ""
        self.map = other._map if other else 0  # in which its far end is
        self._other, self._make = other, make

    @cached_property
    def measurement(self) -> Measurement | None:
        """The measurement, if its model is known."""
        return self._make(self.terms, self.source, self._other)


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
        self._motion, self.start, self.pose = motion, start, start
        if isinstance(motion, Odometry):
            self.pose = compose(start, motion.layout.pose(motion.step))

    @cached_property
    def transition(self) -> tuple[Array, Array]:
        """A and Q of its step along the path."""
        layout = self._motion.layout
        state = np.zeros(layout.size)
        state[: len(layout.axes)] = np.array(self.start)[list(layout.axes)]
        return self._motion.propagate(state)[1:]


class History:
    """The last 26 s of inputs, kept for replay and relocalization. Times are in seconds."""

    def __init__(self, settings: Settings) -> None:
        self._layout, self._me = settings.layout, (robot_label(settings.name),)
        self._mutual, self._calibrates = frozenset(settings.mutual_with), settings.self_calibration
        self.ticks: deque[Tick] = deque()
        self.now, self.pose = 0.0, ORIGIN
        self.map = 0  # only the readings whose far ends are in this map count
        self._kept: Measurement | None = None
        self._anchored = -math.inf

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

    def hear(self, messages: Sequence[Message], bad: Collection[int]) -> None:
        """Keep the tick's readings, but for the ``bad``, and the sightings of the robot."""
        tick, heard = self.ticks[-1], {message.name: message for message in messages}
        inputs, tick.heard = (
            tick.inputs,
            {n: one.prediction for n, one in heard.items() if self.map},
        )
        make = partial(measurement_of, now=self.now, layout=self._layout, drift=inputs.drift)
        own = zip(inputs.readings, inputs.terms, tick.sources, strict=True)
        for number, (reading, terms, source) in enumerate(own):
            name = " ".join(reading.targets)
            if number not in bad and (not name or name in heard):
                tick.readings.append(
                    Pending(terms, source, heard.get(name), partial(make, reading))
                )
        for name, message in heard.items():
            if (layout := message.prediction.layout).radio and not self._calibrates:
                tick.radio_bias = max(tick.radio_bias, abs(message.prediction.state[layout.size]))
            for one in message._sightings:
                if one.targets == self._me and not (one.mutual and name in self._mutual):
                    source = f"{name}/bound"
                    terms = of_neighbours_reading(source, name, len(one.value))
                    tick.readings.append(Pending(terms, source, message, partial(make, one)))

    def keep(self, place: Array, covariance: Array) -> None:
        """Hold on to what is known of the position before the first tick."""
        reading = Reading(Absolute(AXES[: len(place)]), place, covariance)
        terms = ReadingTerms("", (), Fault("offset", ""))
        self._kept = measurement_of(reading, terms, "", None, self.now, self._layout, None)

    def forget_checkpoints(self) -> None:
        """Replay nothing from before now, because the robot has moved to another map."""
        for tick in self.ticks:
            tick.before = None

    def drop(self, neighbour: str) -> None:
        """Forget the readings of and by a neighbour."""
        for tick in self.ticks:
            tick.readings = [one for one in tick.readings if one.neighbour != neighbour]

    def readings(self, since: float) -> Iterator[tuple[Tick, Pending]]:
        """Those of the ticks from this time on, the newest first."""
        for tick in reversed(self.ticks):
            if tick.inputs.time < since:
                return
            yield from ((tick, one) for one in tick.readings if one.map == self.map)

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
        return {one.source for one in readings if any(t.name == name for t in one.terms.all)}

    def batch(self, since: float, wanted: Callable[[Pending], bool]) -> tuple[Batch, Array] | None:
        """`stack` the ``wanted`` readings from this time on."""
        readings = [pair for pair in self.readings(since) if wanted(pair[1])]
        return self.stack(readings, lambda _tick, one: one.measurement)

    def stack(
        self,
        readings: Sequence[tuple[Tick, Pending]],
        measure: Callable[[Tick, Pending], Measurement | None],
    ) -> tuple[Batch, Array] | None:
        """Evenly spread readings of each stream, with the newest among them, which come first.

        For each there is a bound on how wrong the path since then may be, as an error of the state
        now in the robot's own axes.
        """
        streams: dict[str, list[tuple[Tick, Pending]]] = {}
        for tick, one in readings:
            later = streams.setdefault(one.terms.stream, [])
            if not later or later[-1][0].inputs.time - tick.inputs.time >= _SPACING:
                later.append((tick, one))
        each, chosen = max(_MOST_FITTED // max(len(streams), 1), 2), []
        for some in streams.values():
            for place in np.linspace(0, len(some) - 1, min(each, len(some))).round().astype(int):
                if (found := measure(*some[place])) and found.features:
                    chosen.append((found, compose(some[place][0].pose, found.mine)))
        if not chosen:
            return None
        chosen += [(self._kept, self._kept.mine)] if self._kept else []
        chosen.sort(key=lambda pair: pair[0].time)
        measurements, ends = [one for one, _ in chosen], [between(self.pose, e) for _, e in chosen]
        return Batch(measurements, ends, self.now, self._layout), self._drifts(measurements)

    def _drifts(self, measurements: list[Measurement]) -> Array:
        size = self._layout.size
        onward, total = np.eye(size), np.zeros((size, size))
        if self._layout.yaw:
            onward[:2, :2] = rotation(0.0, 0.0, -self.pose[YAW])[:2, :2]
        drifts, ticks = [], list(self.ticks)
        for one in reversed(measurements):
            while ticks and ticks[-1].inputs.time > one.time:
                A, Q = ticks.pop().transition
                total, onward = total + onward @ Q @ onward.T, onward @ A
            drifts.append(total)
        return np.array(drifts[::-1])
