"""Build the robot's path from odometry messages, and from a gyro if there is one."""

import math
from collections.abc import Callable
from typing import Any

from .._errors import InputError
from ..models import AXES, ORIGIN, Pose
from ..parameters import NANO
from ._assumed import AssumedOdometry
from ._covariance import UNMEASURED
from ._gyro import Gyro
from ._odometry import OdometryParameters
from ._odometry_report import read_report, twist_variances
from ._odometry_steps import SHORTEST_STEP, Steps, Timing
from ._overrides import NO_FLOOR
from ._path import Path, Sample

_LATE = 0.4  # seconds of latency that are worth a warning
_MAX_SAMPLES = 8192


class Track(Path):
    """The robot's path, in which the jumps of the odometry do not show.

    With a gyro, this path turns as the gyro says, and ``wheels`` turns as the odometry says.
    """

    def __init__(self, settings: OdometryParameters, warn: Callable[[str, str], None]) -> None:
        super().__init__(settings, Timing(settings))
        self._warn, self._assumed = warn, AssumedOdometry(settings)
        self._floor = settings.floor_of("odom")
        self.steps = Steps(settings, self.timing, warn)
        self.wheels = Path(settings, self.timing)

    def add(self, message: Any, stamp: int, now: int, gyro: Gyro | None = None) -> None:
        """Extend the path by a `nav_msgs/Odometry`."""
        report = read_report(message, self._settings, self.steps.pose is not None)
        last = self.samples[-1] if self.samples else None
        seconds = (stamp - last.stamp) / NANO if last else 0.0
        self.steps.check_source(report, stamp, seconds)
        latency = self.timing.latency
        self.timing.arrived(stamp, now)
        if self.timing.latency > _LATE >= latency:
            self._warn("odom_late", f"odom comes {self.timing.latency:.2f} s after its stamps")
        strayed = last is not None and self._has_strayed(stamp, now)
        if last and seconds <= 0.0 and not strayed:
            raise InputError("the stamp is not after the last one", "out_of_order")
        seconds = SHORTEST_STEP if strayed else seconds
        step = self.steps.step(report, stamp, seconds, math.hypot(*self._velocity[:3]))
        density, tilt, wheels = self._density(message, step or ORIGIN, seconds), report.tilt, None
        if gyro:
            tilt = gyro.tilt_at(stamp) or tilt
            wheels = Sample(stamp, *self.wheels.place(stamp, seconds, step, density), tilt)
            if step is not None:
                step, density = gyro.amend(stamp, seconds, step, density)
        sample = Sample(stamp, *self.place(stamp, seconds, step, density), tilt, 0, wheels)
        if last and not strayed:
            self.timing.advanced(seconds)
        self.append(sample, seconds, replaces=strayed)
        if wheels:
            self.wheels.append(wheels, seconds, replaces=strayed)
        if len(self.samples) > _MAX_SAMPLES:
            self.forget(self._stamps[_MAX_SAMPLES // 2])

    def _has_strayed(self, stamp: int, now: int) -> bool:
        """Whether the last stamp is the one out of order, being still in the future."""
        stamps = self._stamps
        return max(stamp, now) < stamps[-1] and (len(stamps) == 1 or stamps[-2] < stamp)

    def _density(self, message: Any, step: Pose, seconds: float) -> Pose:
        s = self._settings
        density = self._assumed.density(step, seconds)
        for axis, variance in twist_variances(message, s).items() if s.odom_use_covariance else ():
            density[axis] = variance * max(seconds, s.odom_correlation_time)
            if variance >= UNMEASURED:
                self._warn(
                    "odom_disowned",
                    f"odom's twist covariance marks {AXES[axis]} as not measured, so the bound "
                    "grows fast; if it is measured, set odom_use_covariance: false",
                )
        if self._floor != NO_FLOOR:
            speed, turn = (std * std * max(seconds, s.odom_correlation_time) for std in self._floor)
            density = [*(max(value, speed) for value in density[:3]), max(density[3], turn)]
        moving, turning = self.steps.check.extra_density
        return density[0] + moving, density[1] + moving, density[2], density[3] + turning

    def at(self, stamp: int) -> Sample:
        """Both paths at a time."""
        sample = super().at(stamp)
        return sample._replace(wheels=self.wheels.at(stamp)) if self.wheels.samples else sample

    def shift(self, step: int) -> None:
        """Restamp both paths."""
        super().shift(step)
        self.wheels.shift(step)

    def forget(self, before: int) -> None:
        """Drop the samples of both paths that no time from ``before`` on needs."""
        super().forget(before)
        self.wheels.forget(before)
