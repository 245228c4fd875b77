"""Gathers sensor messages as they come, and closes them into the input of each tick."""

from typing import Any

import numpy as np

from .._errors import InputError
from ..filter import TickInput
from ..models import (
    ORIGIN,
    ConstantVelocity,
    Drift,
    Lag,
    MotionModel,
    PlanarOdometry,
    RandomWalk,
    Reading,
    SpatialOdometry,
    between,
)
from ..parameters import NANO
from ._checks import checked_stamp
from ._kinds import SensorParameters
from ._path import Sample, Track
from ._source import Context, Reporter, Source

MAX_READINGS = 64  # on one tick
_MAX_WAITING = 1024
# Looking back from a tick to a reading reuses motion noise that the prediction also holds, and so
# do the tick's other readings. For any correlation, the covariance of w and of m such terms is at
# most that of independent ones scaled by a and by m b, provided that 1/a + 1/b = 1.
_MOTION_SHARE, _LOOKBACK_SHARE = 1.25, 5.0


class Sensors:
    """One robot's inputs. Times are nanoseconds on the ROS clock."""

    def __init__(self, settings: SensorParameters, health: Reporter) -> None:
        self._settings, self._health = settings, health
        self.inputs = settings.inputs()
        self.track = Track(settings, health.report)
        self.anchor: Sample | None = None  # where on the path the filter's state is
        self.sources: list[Source] = []  # that of each reading of the last tick
        self._waiting: list[tuple[int, Source, Reading]] = []
        self._seen: dict[tuple[str, int, bytes], None] = {}
        self._tick: int | None = None
        self._earliest = 0

    def add(self, key: str, message: Any, now: int) -> bool:
        """Take a message of the input ``key``. False means that it was dropped and counted."""
        source = self.inputs[key]
        try:
            stamp = checked_stamp(message, now, self._settings.max_stamp_offset)
            if isinstance(source, Source):
                self._add_reading(source, message, stamp)
            else:
                self.track.add(message, stamp)
                self.anchor = self.anchor or self.track.samples[0]
        except InputError as error:
            self._health.reject(source.topic, error.cause, str(error))
            return False
        return True

    def _add_reading(self, source: Source, message: Any, stamp: int) -> None:
        tilt = self.track.at(stamp).tilt if self.track.samples else (0.0, 0.0)
        reading = source.read(message, Context(stamp, tilt, self._health))
        if reading is None:
            return
        child = getattr(message, "child_frame_id", "")
        mark = f"{source.key} {child}", stamp, reading.value.tobytes()
        if mark in self._seen:
            raise InputError("the same reading came twice", "duplicate")
        self._seen[mark] = None
        if len(self._seen) > _MAX_WAITING:
            del self._seen[next(iter(self._seen))]
        if len(self._waiting) >= _MAX_WAITING:
            raise InputError(f"over {_MAX_WAITING} readings are waiting for a tick", "overflow")
        self._waiting.append((stamp, source, reading))

    def restart(self, now: int) -> None:
        """The filter starts afresh from where the robot is now. Older readings no longer apply."""
        self.anchor = self.track.samples[-1] if self.track.samples else None
        self._tick, self._earliest = None, now

    def stalled(self, now: int) -> str | None:
        """Why ticks cannot run at this time, if they cannot."""
        if not self._settings.layout.yaw:
            return None
        if not self.track.samples:
            return "waiting for odom"
        age = (now - self.track.samples[-1].stamp) / NANO
        return "waiting for odom, which has stopped" if age > self._settings.odom_timeout else None

    def close(self, tick: int) -> TickInput | None:
        """The motion since the last closed tick and this tick's readings; None without odometry."""
        settings, time = self._settings, tick * self._settings.period_ns
        oldest = time - settings.period_ns - round(settings.max_lateness * NANO)
        if self.track.samples:
            self._earliest = max(self._earliest, self.track.samples[0].stamp)
        for stamp, source, _ in self._waiting:
            if stamp < oldest:
                self._health.reject(source.topic, "too_late", f"{(time - stamp) / NANO:.3f} s old")
            elif stamp < self._earliest:
                self._health.reject(source.topic, "before_start")
        self._waiting = [one for one in self._waiting if one[0] >= max(oldest, self._earliest)]
        if self.stalled(time) or (self.anchor and self.anchor.stamp > time):
            return None

        # A fixed order makes the result independent of the order of delivery.
        due = sorted(
            (one for one in self._waiting if one[0] <= time), key=lambda one: (one[0], one[1].topic)
        )
        self._waiting = [one for one in self._waiting if one[0] > time]
        for _, source, _ in due[:-MAX_READINGS]:
            self._health.reject(
                source.topic, "overflow", f"over {MAX_READINGS} readings on one tick"
            )
        due = due[-MAX_READINGS:]
        end = self.track.at(time) if self.anchor else None
        for stamp, _, reading in due:
            if stamp < time:
                step = between(end.pose, self.track.at(stamp).pose) if end else ORIGIN
                reading.lag = Lag((time - stamp) / NANO, step)
        lagged = sum(reading.lag is not None for _, _, reading in due)
        motion, drift = self._by_odometry(end) if end else self._by_model(tick, lagged > 0)
        x, y, z, yaw = (_LOOKBACK_SHARE * max(lagged, 1) * one for one in drift.density)
        self.track.forget(oldest)
        self.anchor, self._tick = end, tick
        self.sources = [source for _, source, _ in due]
        return TickInput(motion, [one[2] for one in due], drift._replace(density=(x, y, z, yaw)))

    def odometry(self, start: Sample, end: Sample) -> MotionModel:
        """The motion between two points of the path."""
        step, covariance = self.track.motion(start, end)
        axes = list(self._settings.layout.axes)
        model = PlanarOdometry if self._settings.model == "planar" else SpatialOdometry
        return model(np.array(step)[axes], _MOTION_SHARE * covariance[axes][:, axes])

    def _by_odometry(self, end: Sample) -> tuple[MotionModel, Drift]:
        s = self._settings
        assert self.anchor is not None
        back = between(end.pose, self.track.at(end.stamp - s.period_ns).pose)
        x, y, z, yaw = (-one / s.period for one in back)
        a = s.acceleration_std
        drift = Drift((x, y, z, yaw), end.density, (a, a, a, s.yaw_acceleration_std))
        return self.odometry(self.anchor, end), drift

    def _by_model(self, tick: int, lagged: bool) -> tuple[MotionModel, Drift]:
        s = self._settings
        seconds = s.period * (1 if self._tick is None else tick - self._tick)
        noise = s.noise_density * (_MOTION_SHARE if lagged else 1.0)
        model = ConstantVelocity if s.layout.velocities else RandomWalk
        density = s.noise_density
        if s.layout.velocities:  # q t^3 / 3, at the greatest age that a reading can have
            density *= (s.period + s.max_lateness) ** 2 / 3.0
        return model(s.dimensions, noise, seconds), Drift(ORIGIN, (density,) * 4, ORIGIN)
