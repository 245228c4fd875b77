"""A tick's raw inputs, with the configured calibration applied and their error terms attached."""

from typing import NamedTuple

from ..filter import TickInput
from ..models import Drift, Reading
from ..sensors import Motions
from ..settings import Settings
from ._correct import corrected
from ._delay import DelayedOdometry
from ._faults import ODOMETRY, WHEELS, Faults
from ._knowledge import Knowledge
from ._steps import Odometer, Odometry, Step
from ._terms import ReadingTerms, Terms


class Inputs(NamedTuple):
    """Everything that the robot measured for one tick.

    Attributes:
        time: The time of the tick, in seconds.
        seconds: The time since the tick before.
        step: The motion since then. It has the gyro's turn, if a gyro took part.
        wheels: In that case, the same motion with the wheels' own turn.
        readings: The fixes, ranges and sightings.
        terms: The error terms of each reading.
        drift: The velocity, for readings that were taken between ticks.
        by_wheels: The filter, the lags and the drift follow ``wheels``.
    """

    time: float
    seconds: float
    step: Step
    wheels: Step | None
    readings: list[Reading]
    terms: list[ReadingTerms]
    drift: Drift | None
    by_wheels: bool = False

    @property
    def followed(self) -> Step:
        """The step that the filter follows."""
        return self.wheels if self.wheels and self.by_wheels else self.step

    @property
    def other(self) -> Step | None:
        """The step with the turn that the filter does not follow, if two sensors measured one."""
        return self.step if self.by_wheels else self.wheels

    def is_other_faulty(self, faults: Faults) -> bool:
        """Whether the turn that is not followed has one of these faults, and so tests nothing."""
        turner = self.other.turner if self.other else ""
        return any(kind.startswith("turn_") and owner == turner for kind, owner in faults)


class Corrector:
    """Turns the raw inputs of consecutive ticks into `Inputs`."""

    def __init__(self, settings: Settings, knowledge: Knowledge, terms: Terms) -> None:
        self._settings, self._knowledge, self._terms = settings, knowledge, terms
        delay, lateness = knowledge.prior("odom_delay").value, settings.max_lateness
        self._delays = [DelayedOdometry(delay, lateness) for _ in range(2)] if delay else []
        self._odometer = Odometer(terms.odometry, knowledge.base, ODOMETRY)
        self._wheels = Odometer(terms.wheels, knowledge.base_of_wheels, WHEELS)
        self._tick: int | None = None

    def correct(self, tick: int, raw: TickInput, both: Motions | None = None) -> Inputs:
        """Correct one tick. ``both`` has the gyro's motion and the wheels'; ``raw`` has one."""
        period = self._settings.period
        seconds = period * (1 if self._tick is None else max(tick - self._tick, 1))
        self._tick, by_wheels = tick, both is not None and raw.motion is both.wheels
        paths = [raw._replace(motion=motion) for motion in both or [raw.motion]]
        for number, delay in enumerate(self._delays[: len(paths)]):
            paths[number] = delay.add(paths[number], seconds)
        _, readings, drift = paths[by_wheels]
        terms = list(map(self._terms.of_reading, readings))
        if self._settings.calibration:
            readings = [
                corrected(reading, its.beacon, self._knowledge.base, drift)
                for reading, its in zip(readings, terms, strict=True)
            ]
        wheels = None
        if both is not None and _gyro_took_part(both):
            step = self._odometer.add(paths[0].motion, seconds, by_gyro=True)
            wheels = self._wheels.add(paths[1].motion, seconds)
            step, wheels = step.beside(wheels), wheels.beside(step)
        else:
            odometer = self._wheels if by_wheels else self._odometer
            step = odometer.add(paths[by_wheels].motion, seconds)
        by_wheels = by_wheels and wheels is not None
        return Inputs(tick * period, seconds, step, wheels, list(readings), terms, drift, by_wheels)


def _gyro_took_part(both: Motions) -> bool:
    """False if the gyro was silent on this tick, or the robot stood still."""
    gyro, wheels = both
    assert isinstance(gyro, Odometry)
    assert isinstance(wheels, Odometry)
    return bool(abs(gyro.step[-1] - wheels.step[-1]) > 1e-12)
