"""A tick's raw inputs, with the parameters' calibration applied and their error terms attached."""

import copy
import math
from typing import NamedTuple

import numpy as np

from .._linalg import Array
from ..filter import TickInput
from ..models import Drift, MotionModel, PlanarOdometry, Reading, SpatialOdometry
from ..sensors import Motions
from ..settings import Settings
from ._correct import Values, corrected, corrected_step
from ._delay import DelayedOdometry
from ._knowledge import Knowledge
from ._terms import ReadingTerms, Term, Terms

Odometry = PlanarOdometry | SpatialOdometry
_MEMORY = 1.0  # seconds over which motion is told from noise
_SIGMAS = 3.0
_CRAWL = 0.005, 0.002  # m/s and rad/s at which a robot counts as moving


class Step(NamedTuple):
    """A tick's motion. The true step of odometry is ``motion.step + effects @ values of terms``."""

    motion: MotionModel
    terms: tuple[Term, ...] = ()
    effects: Array = np.zeros((0, 0))
    by_gyro: bool = False

    @property
    def turn(self) -> float:
        """The step's turn, or zero if that does not stand out from its noise."""
        return float(self.effects[-1, 1])


class Inputs(NamedTuple):
    """One tick. ``wheels`` is the step with the wheels' own turn, if ``step`` has a gyro's."""

    time: float
    seconds: float
    step: Step
    wheels: Step | None
    readings: list[Reading]
    terms: list[ReadingTerms]
    drift: Drift | None
    by_wheels: bool = False  # the lags and the drift follow ``wheels``


class Corrector:
    """Serves one run of ticks."""

    def __init__(self, settings: Settings, knowledge: Knowledge, terms: Terms) -> None:
        self._settings, self._knowledge, self._terms = settings, knowledge, terms
        delay = knowledge.prior("odom_delay").value
        self._delayed = DelayedOdometry(delay, settings.max_lateness) if delay else None
        self._odometer = _Odometer(terms.odometry, knowledge.base)
        self._wheels = _Odometer(terms.wheels, knowledge.base_of_wheels)
        self._tick: int | None = None

    def correct(self, tick: int, raw: TickInput, both: Motions | None = None) -> Inputs:
        """``both`` has the gyro's motion and the wheels', whichever ``raw`` follows."""
        period = self._settings.period
        seconds = period * (1 if self._tick is None else max(tick - self._tick, 1))
        self._tick, wheels, by_wheels = tick, None, both is not None and raw.motion is both.wheels
        if both is not None and self._delayed is None and _differ(both):
            raw, wheels = raw._replace(motion=both.gyro), self._wheels.add(both.wheels, seconds)
        motion, readings, drift = self._delayed.add(raw, seconds) if self._delayed else raw
        terms = list(map(self._terms.of_reading, readings))
        if self._settings.calibration:
            readings = [
                corrected(reading, one.beacon, self._knowledge.base, drift)
                for reading, one in zip(readings, terms, strict=True)
            ]
        step = self._odometer.add(motion, seconds, by_gyro=wheels is not None)
        if wheels is not None:
            step.effects[-1, -1], wheels.effects[-1, -1] = wheels.turn, step.turn
        return Inputs(
            tick * period,
            seconds,
            step,
            wheels,
            list(readings),
            terms,
            drift,
            by_wheels and wheels is not None,
        )


def _differ(both: Motions) -> bool:
    """Whether the gyro had a part in this tick: not if it was silent, or the robot stood."""
    gyro, wheels = both
    assert isinstance(gyro, Odometry)
    assert isinstance(wheels, Odometry)
    return bool(abs(gyro.step[-1] - wheels.step[-1]) > 1e-12)


class _Odometer:
    """Finds the effects of the terms on each step.

    A scale that multiplied noise would be learned as zero, so it acts only on real motion: that
    which stands out from the stated noise, or from the scatter of the steps if that is less.
    """

    def __init__(self, terms: tuple[Term, ...], told: Values) -> None:
        self._terms, self._told = terms, told
        self._sum, self._stated, self._scatter = np.zeros((3, 3))
        self._seconds = 0.0
        self._velocity: Array | None = None

    def add(self, motion: MotionModel, seconds: float, *, by_gyro: bool = False) -> Step:
        if not isinstance(motion, Odometry):
            return Step(motion)
        raw = motion.step
        before = raw / seconds if self._velocity is None else self._velocity
        self._velocity = raw / seconds
        change = before - self._velocity
        driving, turning, moving = self._excitation(motion, change * seconds, seconds)
        motion, turning = copy.copy(motion), turning or by_gyro  # whose own noise is slight
        motion.step = step = corrected_step(raw, moving, self._told)
        effects, size = np.zeros((len(step), len(self._terms))), len(step)
        effects[-1, 1:3] = turning * step[-1], -moving
        if driving:
            effects[:-1, 0], effects[:2, 5] = step[:-1], (-step[1], step[0])
            if turning and (distance := math.hypot(step[0], step[1])):
                effects[:2, 3] = -abs(step[-1]) * step[:2] / distance
        effects[:, 4] = change
        effects[range(size), range(6, 6 + size)] = seconds
        return Step(motion, self._terms, effects, by_gyro)

    def _excitation(
        self, motion: Odometry, change: Array, seconds: float
    ) -> tuple[bool, bool, float]:
        """Whether the robot is driving, whether it is turning, and the time that it has moved."""
        kept, axes = math.exp(-seconds / _MEMORY), [0, 1, -1]
        stated = (motion.noise_root**2).sum(1)[axes]
        self._sum = kept * self._sum + motion.step[axes]
        self._stated = kept * kept * self._stated + stated
        self._scatter = kept * kept * self._scatter + (
            change[axes] ** 2 if self._seconds else stated
        )
        self._seconds = kept * self._seconds + seconds
        x, y, turn = self._sum.tolist()
        clear = (self._sum**2 > _SIGMAS**2 * np.minimum(self._stated, self._scatter)).tolist()
        pace = (math.hypot(x, y) / _CRAWL[0] + abs(turn) / _CRAWL[1]) / self._seconds
        return clear[0] or clear[1], clear[2], seconds * min(pace, 1.0)
