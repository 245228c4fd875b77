"""One step of odometry, and how each of odometry's error terms changes it."""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._linalg import Array
from ..models import MotionModel, PlanarOdometry, SpatialOdometry
from ._correct import Values, corrected_step
from ._faults import ODOMETRY, Fault, Faults
from ._terms import Term

Odometry = PlanarOdometry | SpatialOdometry
_MEMORY = 1.0  # seconds over which motion is told from noise
_SIGMAS = 3.0  # by which motion must stand out from that noise
_CRAWL = 0.005, 0.002  # m/s and rad/s at which a robot counts as moving


class Activity(NamedTuple):
    """What the robot was doing during a step.

    A scale that multiplied noise would be learned as zero, so it acts only on real motion.

    Attributes:
        driving: Its translation stands out from the noise.
        turning: Its turn does.
        moving: The share of the time for which it moved at all.
        slowing: How fast the velocity fell, for each entry of the step.
        heading: The yaw by dead reckoning, from the first step.
        other_rate: The rate of turn by the other sensor: the gyro's for the wheels, and vice versa.
    """

    driving: bool = False
    turning: bool = False
    moving: float = 0.0
    slowing: Array | float = 0.0
    heading: float = 0.0
    other_rate: float = 0.0


class Step(NamedTuple):
    """A tick's motion. The true step of odometry is ``motion.step + effects @ values of terms``."""

    motion: MotionModel
    seconds: float
    terms: tuple[Term, ...] = ()
    effects: Array = np.zeros((0, 0))
    activity: Activity = Activity()
    told: Values | None = None  # the configured calibration, which has been applied
    by_gyro: bool = False
    turner: str = ODOMETRY  # the owner of the faults of its turn

    @property
    def turn(self) -> float:
        """The step's turn, or zero if that does not stand out from its noise."""
        assert isinstance(self.motion, Odometry)
        return float(self.motion.step[-1]) * self.activity.turning

    def noise_factors(self, faults: Faults) -> Array:
        """By what factor the noise of each entry of the step exceeds the stated deviation."""
        along = faults.get(Fault("white", ODOMETRY), 1.0)
        turn = faults.get(Fault("turn_white", self.turner), 1.0)
        return np.array([along] * self.motion.layout.positions + [turn])

    def beside(self, other: "Step") -> "Step":
        """The same step, given that another sensor measured the turn too."""
        missed = [term.effect == "other_turn" for term in self.terms]
        self.effects[-1, missed] = other.turn
        return self._replace(activity=self.activity._replace(other_rate=other.turn / self.seconds))

    def continued(self, raw: MotionModel, seconds: float) -> "Step":
        """The raw motion that follows this step, corrected in the same way."""
        if self.told is None or not isinstance(raw, Odometry):
            return Step(raw, seconds)
        motion = copy.copy(raw)
        motion.step = corrected_step(raw.step, self.activity.moving * seconds, self.told)
        effects = step_effects(self.terms, motion.step, seconds, self.activity)
        return self._replace(motion=motion, seconds=seconds, effects=effects)


def step_effects(terms: tuple[Term, ...], step: Array, seconds: float, doing: Activity) -> Array:
    """The derivative of the true step by each term. A step's last entry is its turn."""
    effects, turn = np.zeros((len(step), len(terms))), doing.turning * float(step[-1])
    move = doing.driving * step[:-1]
    ahead, left = move[:2].tolist()
    for column, term in enumerate(terms):
        match term.effect:
            case "scale":
                effects[:-1, column] = move
            case "turn_scale":
                effects[-1, column] = turn
            case "turn_bias":
                effects[-1, column] = -doing.moving * seconds
            case "turn_loss" if ahead or left:
                effects[:2, column] = -abs(turn) * move[:2] / math.hypot(ahead, left)
            case "delay":
                effects[:, column] = doing.slowing * seconds
            case "angle":
                effects[:2, column] = -left, ahead
            case "axis_scale":
                effects[term.row, column] = move[term.row]
            case "lever":  # the point whose motion is measured is off the base's origin
                effects[1 - term.row, column] = turn if term.row else -turn
            case "tilt":  # the world of the odometry leans along this of its own axes
                angle = doing.heading - term.row * math.pi / 2.0
                c, s = math.cos(angle), math.sin(angle)
                effects[:3, column] = -c * move[2], s * move[2], c * ahead - s * left
            case "velocity":
                effects[term.row, column] = seconds
            case "other_turn":
                effects[-1, column] = doing.other_rate * seconds
    return effects


def sensitivity(step: Step, held: Sequence[Term]) -> Array:
    """The derivative of the true step by each of the terms that a filter's state holds."""
    effects = np.zeros((step.motion.layout.size, len(held)))
    columns = {term.name: column for column, term in enumerate(step.terms)} if held else {}
    for place, term in enumerate(held):
        if term.name in columns:
            effects[:, place] = step.effects[:, columns[term.name]]
    return effects


class Odometer:
    """Makes a `Step` of each raw motion of one source, in order."""

    def __init__(self, terms: tuple[Term, ...], told: Values, turner: str) -> None:
        self._terms, self._told, self._turner = terms, told, turner
        self._sum, self._stated, self._scatter = np.zeros((3, 3))
        self._seconds = self._heading = 0.0
        self._velocity: Array | None = None

    def add(self, motion: MotionModel, seconds: float, *, by_gyro: bool = False) -> Step:
        """Take the next motion. A gyro's own noise is slight, so all of its turn counts."""
        if not isinstance(motion, Odometry):
            return Step(motion, seconds)
        velocity = motion.step / seconds
        change = (velocity if self._velocity is None else self._velocity) - velocity
        self._velocity = velocity
        driving, turning, moving = self._activity(motion, change * seconds, seconds)
        doing = Activity(driving, turning or by_gyro, moving, change / seconds, self._heading)
        self._heading += float(motion.step[-1])
        blank = Step(
            motion, seconds, self._terms, np.zeros(0), doing, self._told, by_gyro, self._turner
        )
        return blank.continued(motion, seconds)

    def _activity(
        self, motion: Odometry, change: Array, seconds: float
    ) -> tuple[bool, bool, float]:
        """Compare recent motion with the stated noise, or the scatter of the steps if less."""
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
        return clear[0] or clear[1], clear[2], min(pace, 1.0)
