"""Turns a tick's motion and readings into ones over the pose and the systematic errors."""

import copy
import math
from collections.abc import Mapping

import numpy as np

from .._linalg import Array
from ..filter import TickInput
from ..models import (
    AXES,
    Augmented,
    Calibrated,
    Drift,
    Layout,
    Offset,
    PlanarOdometry,
    Reading,
    SpatialOdometry,
)
from ..settings import FAR_BIAS, Settings
from ._correct import (
    FIX,
    RANGE,
    SIGHTING,
    corrected,
    corrected_step,
    foreshortening,
    kind_of,
    lengths_of,
)
from ._delay import DelayedOdometry
from ._excitation import Excitation
from ._knowledge import Knowledge
from ._lasting import Lasting
from ._state import DRIFT_SECONDS, RADIO, Entries, Passing

_ODOMETRY = "odom_scale", "odom_turn_scale", "odom_yaw_rate_bias", "odom_turn_loss", "odom_delay"
_NEIGHBOURS_KEPT = 256


class Stage:
    """Serves one run of a filter: call `transform` before each prediction, and `learn` after."""

    def __init__(self, settings: Settings, knowledge: Knowledge, lasting: Lasting) -> None:
        self._settings, self._knowledge, self._lasting = settings, knowledge, lasting
        self._entries = Entries(knowledge, settings.layout.size)
        self._excitation = Excitation()
        delay = knowledge.prior("odom_delay").value
        self._delayed = DelayedOdometry(delay, settings.max_lateness) if delay else None
        self._without_radio: dict[str, None] = {}  # neighbours whose state has no radio's bias
        self._velocity: Array | None = None
        self._tick: int | None = None

    def transform(self, tick: int, inputs: TickInput) -> TickInput:
        """The same readings in the same order, and the motion, for the augmented state."""
        period, entries = self._settings.period, self._entries
        now, elapsed = tick * period, period * (1 if self._tick is None else tick - self._tick)
        self._tick = tick
        motion, raw, drift = self._delayed.add(inputs, elapsed) if self._delayed else inputs
        entries.expire(now)
        for name in _ODOMETRY if motion.layout.yaw else ():
            entries.want(name)
        if self._settings.ranges:  # from the start, since neighbours' ranges to it need it too
            entries.want(RADIO)
        for reading in raw:
            self._call_for(reading, now)
        readings = [self._reading(reading, now, drift) for reading in raw]
        sensitivity = None
        if isinstance(motion, PlanarOdometry | SpatialOdometry):
            motion = copy.copy(motion)
            motion.step, sensitivity = self._step(motion.step, motion.noise_root, elapsed)
        radio = RADIO in entries.names
        augmented = Augmented(motion, entries.advance(elapsed), sensitivity, radio=radio)
        return TickInput(augmented, readings, drift)

    def learn(self, state: Array, bound: Array, heard: Mapping[str, Layout]) -> None:
        """Take note of an update, and of what the neighbours' states hold."""
        self._knowledge.learned.update(self._entries.beliefs(state, bound))
        for name, layout in heard.items():
            self._without_radio.pop(name, None)
            if not layout.radio:
                self._without_radio[name] = None
        while len(self._without_radio) > _NEIGHBOURS_KEPT:
            del self._without_radio[next(iter(self._without_radio))]

    def _unheld(self, name: str) -> float:
        """What to take out of raw data: all that is known of an error, unless the state has it."""
        held = name in self._entries.names
        return self._knowledge.base(name) if held else self._knowledge.best(name).value

    def _step(self, step: Array, noise_root: Array, elapsed: float) -> tuple[Array, Array]:
        """The corrected step, and its derivative by the entries."""
        driving, turning, moving = self._excitation.add(step, (noise_root**2).sum(1), elapsed)
        step, names = corrected_step(step, moving, self._unheld), self._entries.names
        effects, distance = np.zeros((len(_ODOMETRY), len(step))), math.hypot(step[0], step[1])
        effects[0, :-1], effects[1:3, -1] = driving * step[:-1], (turning * step[-1], -moving)
        if driving and turning and distance:
            effects[3, :2] = -abs(step[-1]) * step[:2] / distance
        if self._velocity is not None:
            effects[4] = self._velocity - step / elapsed
        self._velocity = step / elapsed
        sensitivity = np.zeros((len(step), len(names)))
        for name, effect in zip(_ODOMETRY, effects, strict=True):
            if name in names:
                sensitivity[:, names.index(name)] = effect
        return step, sensitivity

    def _correlation_time(self, reading: Reading) -> float:
        s, origin, kind = self._settings, reading.origin, kind_of(reading)
        if origin and origin.correlation_time >= 0.0:
            return origin.correlation_time
        if kind == FIX:
            return s.gnss_correlation_time if origin and origin.is_gnss else s.pose_correlation_time
        return s.range_correlation_time if kind == RANGE else s.sighting_correlation_time

    def _beacon(self, reading: Reading) -> str:
        """The far end of a range, unless that is a neighbour that minds its own radio's bias."""
        name = reading.origin.far_end if reading.origin else ""
        minded = reading.targets and name not in self._without_radio
        return "" if minded and self._settings.self_calibration else name

    def _fix_errors(self, reading: Reading) -> dict[str, Passing]:
        """An entry for each axis. A fix's error can last far longer than odometry can bridge, and
        counting it many times over would then leave the pose worse than the fix."""
        origin, seconds = reading.origin, self._correlation_time(reading)
        if origin is None or not seconds:
            return {}
        shared = origin.is_gnss and self._knowledge.sharers > 1
        return {
            f"{origin.key} {axis}": Passing(seconds, f"gnss {axis}" if shared else "")
            for axis in getattr(reading.model, "axes", AXES)
        }

    def _call_for(self, reading: Reading, now: float) -> None:
        kind, entries = kind_of(reading), self._entries
        if kind == FIX:
            entries.want_for_now(self._fix_errors(reading), now)
        elif kind == RANGE:
            entries.want(RADIO)
            entries.want("range_scale")
            if (beacon := self._beacon(reading)) and self._knowledge.is_free(FAR_BIAS + beacon):
                entries.want_for_now({FAR_BIAS + beacon: None}, now)
        else:
            if len(reading.model.angles) < len(reading.value):
                entries.want("sighting_scale")
                entries.want("sighting_range_bias")
                entries.want("sighting_depth")
            if self._settings.layout.yaw:
                entries.want("sighting_bearing_bias")

    def _reading(self, raw: Reading, now: float, drift: Drift | None) -> Reading:
        kind = kind_of(raw)
        beacon = self._beacon(raw) if kind == RANGE else ""
        reading = corrected(raw, beacon, self._unheld, drift)
        if kind == FIX and (model := self._fix(raw)):
            reading.model = model
            return reading
        key = raw.origin.key if raw.origin else ""
        stream = key, raw.targets, getattr(raw.model, "landmark", None)
        taken = now - (raw.lag.age if raw.lag else 0.0)
        inflation = self._lasting.inflation(stream, taken, self._correlation_time(raw))
        if kind == FIX and any(one.common for one in self._fix_errors(raw).values()):
            inflation *= self._knowledge.sharers
        reading.noise_root = raw.noise_root * math.sqrt(inflation)
        if kind == RANGE:
            reading.model = self._range(reading, beacon, taken, inflation)
        elif kind == SIGHTING:
            reading.model = self._sighting(reading, inflation)
        else:
            reading.model = Calibrated(raw.model, inflation=inflation)
        if reading.model == Calibrated(raw.model):
            reading.model = raw.model  # which any neighbour understands
        return reading

    def _fix(self, raw: Reading) -> Calibrated | None:
        """The model of a fix whose lasting error the state holds. Its white noise stays too."""
        places = [at for at in map(self._entries.place, self._fix_errors(raw)) if at is not None]
        if len(places) < len(raw.value):
            return None
        offsets = [
            Offset(row, at, float(raw.noise_root[row, column]))
            for row in range(len(places))
            for column, at in enumerate(places)
            if raw.noise_root[row, column]
        ]
        return Calibrated(raw.model, offsets=tuple(offsets))

    def _sighting(self, reading: Reading, inflation: float) -> Calibrated:
        place, lengths = self._entries.place, lengths_of(reading)
        distance = math.hypot(*reading.value[lengths].tolist())
        stretches = {
            "sighting_range_bias": 1.0 / distance if distance else 0.0,
            "sighting_depth": math.log(foreshortening(reading)),
        }
        offsets = tuple(
            Offset(row, at, stretch * float(reading.value[row]))
            for name, stretch in stretches.items()
            if (at := place(name)) is not None
            for row in lengths
        )
        scale, turn = place("sighting_scale"), place("sighting_bearing_bias")
        return Calibrated(reading.model, scale, turn, offsets, inflation=inflation)

    def _range(self, reading: Reading, beacon: str, taken: float, inflation: float) -> Calibrated:
        """The model of a range. A beacon's bias for which the state has no room joins its noise."""
        place, name = self._entries.place, FAR_BIAS + beacon
        if beacon and place(name) is None and self._knowledge.is_free(name):
            counted, bias = float(reading.covariance[0, 0]), self._knowledge.best(name).std ** 2
            total = counted + bias * self._lasting.inflation(name, taken, DRIFT_SECONDS)
            reading.noise_root = np.array([[math.sqrt(total)]])
            inflation = total / (counted / inflation + bias)
        offsets = tuple(Offset(0, at) for at in (place(RADIO), place(name)) if at is not None)
        far_radio = bool(reading.targets) and not beacon
        return Calibrated(reading.model, place("range_scale"), None, offsets, far_radio, inflation)
