"""Odometry as increments: a continuous path of recent poses, and the noise along it."""

import bisect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._linalg import Array
from ..models import AXES, ORIGIN, Pose, between, compose, wrap_angle
from ..parameters import NANO
from ._assumed import AssumedOdometry
from ._covariance import UNMEASURED
from ._odometry import OdometryParameters
from ._odometry_report import read_report, twist_variances
from ._odometry_steps import SHORTEST_STEP, Steps, Timing

BRIEF = 150_000_000  # nanoseconds; so far past its end, the path still counts as measured
_LATE = 0.4  # seconds of latency that are worth a warning
_MAX_SAMPLES = 8192


class Sample(NamedTuple):
    """A point of the path. ``density`` is the variance a second on the way to it.

    A point far past the newest message is ``blind`` for so many nanoseconds. It is then no guess
    at the robot's pose, but a frame fixed to the last measured one, and so has no error of its
    own. Only what is published adds the error of that guess, which therefore never piles up.
    """

    stamp: int
    pose: Pose
    density: Pose
    tilt: tuple[float, float] = (0.0, 0.0)
    blind: int = 0


Amend = Callable[[Sample, float], Sample]  # gets a step in place of a pose, and its seconds


class Track:
    """The robot's path in a frame of its own, in which the jumps of the odometry do not show."""

    def __init__(self, settings: OdometryParameters, warn: Callable[[str, str], None]) -> None:
        self._settings, self._warn = settings, warn
        self._assumed = AssumedOdometry(settings)
        self._stamps: list[int] = []
        self.samples: list[Sample] = []
        self._velocity = ORIGIN
        self.timing = Timing(settings)
        self.steps = Steps(settings, self.timing, warn)

    def add(self, message: Any, stamp: int, now: int, amend: Amend | None = None) -> None:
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
        density = self._density(message, step or ORIGIN, seconds)
        tilt = report.tilt
        if amend and step is not None:  # an IMU knows the turn and the tilt better
            _, step, density, tilt, _ = amend(Sample(stamp, step, density, tilt), seconds)
        if step is None:
            place, density = self._bridge(stamp, seconds, density)
        else:
            place = compose(last.pose, step) if last else ORIGIN
        if strayed:
            del self._stamps[-1], self.samples[-1]
        elif last:
            self.timing.advanced(seconds)
        self._stamps.append(stamp)
        self.samples.append(Sample(stamp, place, density, tilt))
        self._velocity = ORIGIN if seconds > self.timing.longest_gap else self._latest_velocity()
        if len(self.samples) > _MAX_SAMPLES:
            self.forget(self._stamps[_MAX_SAMPLES // 2])

    def _has_strayed(self, stamp: int, now: int) -> bool:
        """Whether the last stamp is the one out of order, being still in the future."""
        *earlier, last = self._stamps[-2:]
        return max(stamp, now) < last and all(other < stamp for other in earlier)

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
        return density[0], density[1], density[2], density[3]

    def _bridge(self, stamp: int, seconds: float, density: Pose) -> tuple[Pose, Pose]:
        """Carry on over a jump at the last velocity, with noise for any motion that is possible."""
        s = self._settings
        moved = min(s.acceleration_std * seconds, s.max_speed) + math.hypot(*self._velocity[:3])
        turned = min(s.yaw_acceleration_std * seconds + abs(self._velocity[3]), s.max_turn_rate)
        x, y, z = (one + moved * moved * seconds for one in density[:3])
        reach = min(stamp, self._stamps[-1] + round(self.timing.longest_gap * NANO))
        return self.at(reach).pose, (x, y, z, density[3] + turned * turned * seconds)

    def _latest_velocity(self) -> Pose:
        """The latest velocity, in the path's frame."""
        first = bisect.bisect_right(self._stamps, self._stamps[-1] - round(SHORTEST_STEP * NANO))
        a, b = self.samples[max(first - 1, 0)], self.samples[-1]
        return ORIGIN if a is b else _scaled(_difference(a, b), NANO / (b.stamp - a.stamp))

    def at(self, stamp: int) -> Sample:
        """The path at a time: interpolated, or carried on past its end at the last velocity."""
        index, blind = bisect.bisect_left(self._stamps, stamp), stamp - self._stamps[-1]
        if index == len(self.samples):
            near = self.samples[-1]
            offset = _scaled(self._velocity, (stamp - near.stamp) / NANO)
        elif index == 0 or self._stamps[index] == stamp:
            return self.samples[index]._replace(stamp=stamp)
        else:
            before, near = self.samples[index - 1 : index + 1]
            share = (near.stamp - stamp) / (near.stamp - before.stamp)
            offset = _scaled(_difference(near, before), share)
        x, y, z, yaw = (a + b for a, b in zip(near.pose, offset, strict=True))
        sparse = (self.timing.interval + self.timing.latency) * NANO > BRIEF
        blind = max(blind, 0) if sparse or blind > BRIEF else 0
        return Sample(stamp, (x, y, z, yaw), near.density, near.tilt, blind)

    def motion(self, start: Sample, end: Sample) -> tuple[Pose, Array]:
        """The step from ``start`` to ``end`` and its covariance, both in the frame of ``start``.

        Odometry that comes late can end before the last tick, which makes this a step back.
        """
        since, until = (self.at(p.stamp - p.blind) if p.blind else p for p in (start, end))
        first = bisect.bisect_right(self._stamps, since.stamp)
        last = bisect.bisect_left(self._stamps, until.stamp)
        step = between(start.pose, end.pose)
        xx = xy = yy = zz = xa = ya = aa = 0.0
        stamp, here = since.stamp, between(start.pose, since.pose)
        for sample in [*self.samples[first:last], until]:
            x, y, z, a = _scaled(sample.density, abs(sample.stamp - stamp) / NANO)
            there = between(start.pose, sample.pose)
            c, s = math.cos(here[3]), math.sin(here[3])
            # A heading error swings the rest of the way about the place where it was made.
            u, v = 0.5 * (here[1] + there[1]) - step[1], step[0] - 0.5 * (here[0] + there[0])
            xx += c * c * x + s * s * y + u * u * a
            xy += c * s * (x - y) + u * v * a
            yy += s * s * x + c * c * y + v * v * a
            zz, xa, ya, aa = zz + z, xa + u * a, ya + v * a, aa + a
            stamp, here = sample.stamp, there
        slip, _, _, swerve = self.slip(max(until.stamp - self._stamps[-1], 0) / NANO)
        aa += swerve
        rows = [
            [xx + slip, xy, 0, xa],
            [xy, yy + slip, 0, ya],
            [0, 0, zz + slip, 0],
            [xa, ya, 0, aa],
        ]
        return step, np.array(rows)

    def slip(self, seconds: float) -> Pose:
        """The variances that come of taking the velocity as steady for so long."""
        s = self._settings
        distance = (0.5 * seconds * seconds * s.acceleration_std) ** 2
        return distance, distance, distance, (0.5 * seconds * seconds * s.yaw_acceleration_std) ** 2

    def shift(self, step: int) -> None:
        """Restamp the path, because the clock has stepped by so many nanoseconds."""
        self.samples = [sample._replace(stamp=sample.stamp + step) for sample in self.samples]
        self._stamps = [sample.stamp for sample in self.samples]

    def forget(self, before: int) -> None:
        """Drop the samples that no time from ``before`` on needs."""
        count = max(bisect.bisect_right(self._stamps, before) - 1, 0)
        del self._stamps[:count], self.samples[:count]


def _difference(a: Sample, b: Sample) -> Pose:
    (x, y, z, yaw), to = a.pose, b.pose
    return to[0] - x, to[1] - y, to[2] - z, wrap_angle(to[3] - yaw)


def _scaled(pose: Pose, factor: float) -> Pose:
    return pose[0] * factor, pose[1] * factor, pose[2] * factor, pose[3] * factor
