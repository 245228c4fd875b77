"""Gather sensor messages as they come, and turn them into the input of each tick."""

from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._linalg import Array
from ..filter import TickInput
from ..models import (
    ORIGIN,
    YAW,
    ConstantVelocity,
    Drift,
    Lag,
    MotionModel,
    PlanarOdometry,
    Pose,
    RandomWalk,
    Reading,
    SpatialOdometry,
    between,
)
from ..parameters import NANO
from ._intake import Intake
from ._kinds import SensorParameters
from ._lookback import Lookbacks
from ._overrides import NO_FLOOR, raise_to_floor
from ._path import BRIEF, Path, Sample
from ._screen import Pending, Screen, attitude_of
from ._source import Reporter, Source
from ._track import Track

MAX_READINGS = 64  # on one tick
_MAX_WAITING = 1024
_PLANAR = np.ix_((0, 1, 3), (0, 1, 3))
# Seconds. Without odometry, the noise of a lag is sized for readings up to a period and this old.
_PROMPT = 0.3


class Motions(NamedTuple):
    """A tick's motion twice: with the gyro's turn, and with the wheels' own.

    While the gyro is silent, both have the wheels' turn.
    """

    gyro: MotionModel
    wheels: MotionModel


class Sensors:
    """Buffer one robot's inputs between ticks. Times are nanoseconds on the ROS clock."""

    def __init__(self, settings: SensorParameters, health: Reporter) -> None:
        self._settings, self._health = settings, health
        self.track = Track(settings, health.report)
        self.intake = Intake(settings, health, self.track, self._keep)
        self.anchor: Sample | None = None  # where on the path the filter's state is
        self.sources: list[Source] = []  # of each reading of the last tick
        self.readings: list[Reading] = []  # of the last tick
        self.motion: MotionModel | None = None  # of the last tick
        self.motions: Motions | None = None  # of the last tick, if there is an IMU
        self.use_gyro = True  # if not, motion, lags and drift follow the wheels' turn
        self._waiting: list[Pending] = []
        self.screen = self._new_screen()
        self._seen: dict[tuple[str, int, bytes], None] = {}
        self._tick: int | None = None
        self._earliest = 0
        self._lookbacks = Lookbacks(settings.period)

    def _new_screen(self) -> Screen:
        has_first_pose = bool(getattr(self._settings, "initial_pose", ()))
        return Screen(self._health, self.track, has_first_pose=has_first_pose)

    def add(self, key: str, message: Any, now: int) -> bool:
        """Take a message of the input ``key``. False means that it was dropped and counted."""
        taken = self.intake.take(self.intake.inputs[key], message, now)
        if taken and key == "odom" and (len(self.track.samples) == 1 or self.anchor is None):
            self.anchor = self.track.samples[0]
        return taken

    def afresh(self) -> "Sensors":
        """Make an empty buffer, for a clock that has restarted.

        Static TF is kept, since it is published only once.
        """
        new = Sensors(self._settings, self._health)
        self.intake.forget_time()
        new.intake.frames.tree = self.intake.frames.tree
        return new

    def _keep(self, source: Source, message: Any, stamp: int, reading: Reading) -> None:
        reading.origin = source
        if source.floor != NO_FLOOR:
            raise_to_floor(reading, source.floor)
        child = getattr(message, "child_frame_id", "")
        mark = f"{source.key} {child}", stamp, reading.value.tobytes()
        if source.key.startswith("tags."):  # a detector may give one tag on a topic and on TF too
            mark = (
                f"tags {reading.landmark} {reading.targets}",
                stamp,
                reading.value.round(4).tobytes(),
            )
        if mark in self._seen:
            raise InputError("the same reading came twice", "duplicate")
        self._seen[mark] = None
        if len(self._seen) > _MAX_WAITING:
            del self._seen[next(iter(self._seen))]
        if len(self._waiting) >= _MAX_WAITING:
            raise InputError(f"over {_MAX_WAITING} readings are waiting for a tick", "overflow")
        self._waiting.append(Pending(stamp, source, reading, attitude_of(source, message)))

    def recall(self, key: str, message: Any, now: int) -> Reading | None:
        """Read a latched message, whatever its stamp. The reading is not kept for a tick."""
        source, context = self.intake.inputs[key], self.intake.context(now)
        try:
            return source.read(message, context) if isinstance(source, Source) else None
        except InputError as error:
            self._health.reject(source.topic, error.cause, str(error))
            return None

    def restart(self, now: int) -> None:
        """Measure motion from where the robot is now, and drop the readings from before ``now``."""
        self.anchor = self.track.samples[-1] if self.track.samples else None
        self._tick, self._earliest = None, now

    def shift(self, step: int) -> None:
        """Carry on from where the robot is, though the clock has stepped by so many nanoseconds."""
        self.track.shift(step)
        self.intake.forget_time()
        self.anchor = self.anchor and self.anchor.shifted(step)
        self._tick, self._earliest = None, 0
        self._waiting.clear()
        self.screen = self._new_screen()
        self._lookbacks = Lookbacks(self._settings.period)

    def stalled(self, now: int) -> str | None:
        """Why ticks cannot run at this time, if they cannot."""
        if not self._settings.layout.yaw:
            return None
        if not self.track.samples:
            return "waiting for odom"
        age = (now - self.track.samples[-1].stamp) / NANO
        return "waiting for odom, which has stopped" if age > self.track.timing.patience else None

    def close(self, tick: int) -> TickInput | None:
        """The motion since the last tick and this tick's readings, or None without odometry."""
        time = tick * self._settings.period_ns
        self.intake.review(time)
        oldest = self._drop_stale(time)
        if self.stalled(time) or (self.anchor and self.anchor.stamp > time):
            return None
        end = self.track.at(time) if self.anchor else None
        # A reading waits for the odometry of its time, which then places it exactly.
        due = self._take(time - end.blind + BRIEF if end and end.blind else time)
        if end:
            due = self.screen.passed(due, self._velocity(end)[YAW])
        lagged = [(entry.stamp, entry.reading) for entry in due if entry.stamp < time]
        for stamp, reading in lagged:
            reading.lag = Lag((time - stamp) / NANO, self._pose_from(end, stamp) if end else ORIGIN)
        since = lagged[0][0] if lagged else time
        age = (time - since) / NANO
        motion, drift = self._by_odometry(end, age) if end else self._by_model(tick, age)
        self._lookbacks.forget(oldest)
        share = self._lookbacks.share(time, [stamp for stamp, _ in lagged])
        x, y, z, yaw = (share * density for density in drift.density)
        self.track.forget(oldest)
        self.anchor, self._tick, self.motion = end, tick, motion
        self.sources = [entry.source for entry in due]
        self.readings = readings = [entry.reading for entry in due]
        return TickInput(motion, readings, drift._replace(density=(x, y, z, yaw)))

    def _drop_stale(self, time: int) -> int:
        """Drop the readings that no tick from ``time`` on can use. Gives the oldest usable time."""
        settings, earliest = self._settings, self._earliest
        lateness = settings.max_lateness
        if self.track.samples:
            earliest = max(earliest, self.track.samples[0].stamp)
            lateness = max(lateness, self.track.timing.patience - settings.odom_timeout)
        oldest = time - settings.period_ns - round(lateness * NANO)
        for stamp, source, *_ in self._waiting:
            if stamp < oldest:
                self._health.reject(source.topic, "too_late", f"{(time - stamp) / NANO:.3f} s old")
            elif stamp < earliest:
                self._health.reject(source.topic, "before_start")
        self._waiting = [entry for entry in self._waiting if entry.stamp >= max(oldest, earliest)]
        return oldest

    def _take(self, time: int) -> list[Pending]:
        """Remove the readings up to a time, in an order that does not depend on their delivery."""
        due = [entry for entry in self._waiting if entry.stamp <= time]
        due.sort(key=lambda entry: (entry.stamp, entry.source.topic))
        self._waiting = [entry for entry in self._waiting if entry.stamp > time]
        for entry in due[:-MAX_READINGS]:
            self._health.reject(entry.source.topic, "overflow", f"over {MAX_READINGS} on one tick")
        return due[-MAX_READINGS:]

    def unmeasured(self) -> Array:
        """The covariance to add to the last tick's pose, if late odometry was extrapolated."""
        size = self._settings.layout.size
        if self.anchor is None or not self.anchor.blind:
            return np.zeros((size, size))
        seconds = self.anchor.blind / NANO
        density = self._followed(self.anchor)[1].density
        x, y, z, yaw = np.add(
            self.track.extrapolation_variances(seconds), np.multiply(density, seconds)
        )
        return np.diag(np.array([max(x, y), max(x, y), z, yaw])[list(self._settings.layout.axes)])

    def odometry(self, start: Sample, end: Sample) -> MotionModel:
        """The motion between two points of the path, by the gyro's turn or else the wheels'."""
        path, since = self._followed(start)
        return self._motion(path, since, self._followed(end)[1])

    def _followed(self, sample: Sample) -> tuple[Path, Sample]:
        """The path that `use_gyro` chooses, and the same moment as ``sample`` on it."""
        if self.use_gyro or sample.wheels is None:
            return self.track, sample
        return self.track.wheels, sample.wheels

    def _pose_from(self, end: Sample, stamp: int) -> Pose:
        """The pose at an earlier time, in the frame of ``end``."""
        path, here = self._followed(end)
        return between(here.pose, path.at(stamp).pose)

    def _velocity(self, end: Sample) -> Pose:
        """The mean velocity over the period before ``end``, in its frame."""
        back = self._pose_from(end, end.stamp - self._settings.period_ns)
        x, y, z, yaw = (-value / self._settings.period for value in back)
        return x, y, z, yaw

    def _both_motions(self, start: Sample, end: Sample) -> Motions | None:
        if not (start.wheels and end.wheels):
            return None
        return Motions(
            self._motion(self.track, start, end),
            self._motion(self.track.wheels, start.wheels, end.wheels),
        )

    def _motion(self, path: Path, start: Sample, end: Sample) -> MotionModel:
        step, covariance = path.motion(start, end)
        covariance *= self._lookbacks.motion_share
        if self._settings.model == "spatial":
            return SpatialOdometry(step, covariance)
        return PlanarOdometry((step[0], step[1], step[3]), covariance[_PLANAR])

    def _by_odometry(self, end: Sample, age: float) -> tuple[MotionModel, Drift]:
        s = self._settings
        assert self.anchor is not None
        x, y, z, yaw = self._velocity(end)
        a = s.acceleration_std
        along, across, up, turn = self._followed(end)[1].density
        if age > s.period:  # over so long a lag, a heading error moves the position too
            sideways = turn * (x * x + y * y) * age * age
            along, across = along + sideways, across + sideways
        drift = Drift((x, y, z, yaw), (along, across, up, turn), (a, a, a, s.yaw_acceleration_std))
        self.motions = both = self._both_motions(self.anchor, end)
        if both:
            return both.gyro if self.use_gyro else both.wheels, drift
        return self.odometry(self.anchor, end), drift

    def _by_model(self, tick: int, age: float) -> tuple[MotionModel, Drift]:
        s = self._settings
        seconds = s.period * (1 if self._tick is None else tick - self._tick)
        noise = s.noise_density * (self._lookbacks.motion_share if age else 1.0)
        model = ConstantVelocity if s.layout.velocities else RandomWalk
        density = s.noise_density
        acceleration = 0.0
        if s.layout.velocities:  # q t^3 / 3, at the greatest age of this tick's readings
            usual = s.period + _PROMPT
            density *= max(usual, age) ** 2 / 3.0
            # A neighbour's sighting may be older still, and this term then covers it.
            acceleration = (self._lookbacks.least * s.noise_density * 4.0 / (3.0 * usual)) ** 0.5
        spread = (acceleration,) * 4
        return model(s.dimensions, noise, seconds), Drift(ORIGIN, (density,) * 4, spread)
