"""A continuous path of recent poses, and the noise along it."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from .._linalg import Array
from ..models import ORIGIN, Pose, between, compose, wrap_angle
from ..parameters import NANO
from ._odometry import OdometryParameters
from ._odometry_steps import SHORTEST_STEP, Timing

BRIEF = 150_000_000  # nanoseconds past its end for which the path still counts as measured


class Sample(NamedTuple):
    """One point of the path.

    Attributes:
        stamp: Its time.
        pose: In the path's own frame.
        density: The variance per second of x, y, z and yaw on the way to it.
        tilt: Roll and pitch.
        blind: The nanoseconds by which it was extrapolated, if it lies far past the newest message.
            The filter treats such a point as a frame fixed to the last measured pose, with no error
            of its own. Only the published estimate adds the error of extrapolating, which therefore
            never accumulates.
        wheels: With a gyro, the same moment on the path that the wheels alone give.
    """

    stamp: int
    pose: Pose
    density: Pose
    tilt: tuple[float, float] = (0.0, 0.0)
    blind: int = 0
    wheels: "Sample | None" = None

    def shifted(self, step: int) -> "Sample":
        """The same point, on a clock that has stepped by so many nanoseconds."""
        wheels = self.wheels and self.wheels.shifted(step)
        return self._replace(stamp=self.stamp + step, wheels=wheels)


class Path:
    """Add up the steps of odometry, in a frame of their own."""

    def __init__(self, settings: OdometryParameters, timing: Timing) -> None:
        self._settings, self.timing = settings, timing
        self._stamps: list[int] = []
        self.samples: list[Sample] = []
        self._velocity = ORIGIN

    def place(
        self, stamp: int, seconds: float, step: Pose | None, density: Pose
    ) -> tuple[Pose, Pose]:
        """Where a step leads, and the density on the way. A step of None is not known.

        The path then carries on at its last velocity, with noise for any motion that is possible.
        """
        if step is not None:
            return compose(self.samples[-1].pose, step) if self.samples else ORIGIN, density
        s = self._settings
        moved = min(s.acceleration_std * seconds, s.max_speed) + math.hypot(*self._velocity[:3])
        turned = min(s.yaw_acceleration_std * seconds + abs(self._velocity[3]), s.max_turn_rate)
        x, y, z = (value + moved * moved * seconds for value in density[:3])
        reach = min(stamp, self._stamps[-1] + round(self.timing.longest_gap * NANO))
        return self.at(reach).pose, (x, y, z, density[3] + turned * turned * seconds)

    def append(self, sample: Sample, seconds: float, *, replaces: bool) -> None:
        """Add the end of a step that took so long, in place of the last one if it ``replaces``."""
        if replaces:
            del self._stamps[-1], self.samples[-1]
        self._stamps.append(sample.stamp)
        self.samples.append(sample)
        first = bisect.bisect_right(self._stamps, sample.stamp - round(SHORTEST_STEP * NANO))
        before = self.samples[max(first - 1, 0)]
        if before is sample or seconds > self.timing.longest_gap:
            self._velocity = ORIGIN
        else:
            change = _difference(before.pose, sample.pose)
            self._velocity = _scaled(change, NANO / (sample.stamp - before.stamp))

    def tilt_at(self, stamp: int) -> tuple[float, float]:
        """Roll and pitch at a time."""
        index = min(bisect.bisect_left(self._stamps, stamp), len(self.samples) - 1)
        return self.samples[index].tilt if self.samples else (0.0, 0.0)

    def at(self, stamp: int) -> Sample:
        """The path at a time: interpolated, or carried on past its end at the last velocity."""
        index, blind = bisect.bisect_left(self._stamps, stamp), stamp - self._stamps[-1]
        if index == len(self.samples):
            near = self.samples[-1]
            share, change = (stamp - near.stamp) / NANO, self._velocity
        elif index == 0 or self._stamps[index] == stamp:
            near = self.samples[index]
            return Sample(stamp, near.pose, near.density, near.tilt)
        else:
            before, near = self.samples[index - 1 : index + 1]
            share = (near.stamp - stamp) / (near.stamp - before.stamp)
            change = _difference(near.pose, before.pose)
        (x, y, z, yaw), (dx, dy, dz, turn) = near.pose, change
        pose = x + share * dx, y + share * dy, z + share * dz, yaw + share * turn
        sparse = (self.timing.interval + self.timing.latency) * NANO > BRIEF
        blind = max(blind, 0) if sparse or blind > BRIEF else 0
        return Sample(stamp, pose, near.density, near.tilt, blind)

    def motion(self, start: Sample, end: Sample) -> tuple[Pose, Array]:
        """The step from ``start`` to ``end`` and its covariance, both in the frame of ``start``.

        Odometry that comes late can end before the last tick, which makes this a step back.
        """
        since = self.at(start.stamp - start.blind) if start.blind else start
        until = self.at(end.stamp - end.blind) if end.blind else end
        first = bisect.bisect_right(self._stamps, since.stamp)
        last = bisect.bisect_left(self._stamps, until.stamp)
        step = between(start.pose, end.pose)
        xx = xy = yy = zz = xa = ya = aa = 0.0
        stamp, here = since.stamp, between(start.pose, since.pose)
        for sample in [*self.samples[first:last], until]:
            x, y, z, a = _scaled(sample.density, abs(sample.stamp - stamp) / NANO)
            there = between(start.pose, sample.pose)
            c, s = math.cos(here[3]), math.sin(here[3])
            # A heading error rotates the rest of the step about the place where it was made.
            u, v = 0.5 * (here[1] + there[1]) - step[1], step[0] - 0.5 * (here[0] + there[0])
            xx += c * c * x + s * s * y + u * u * a
            xy += c * s * (x - y) + u * v * a
            yy += s * s * x + c * c * y + v * v * a
            zz, xa, ya, aa = zz + z, xa + u * a, ya + v * a, aa + a
            stamp, here = sample.stamp, there
        past_end = max(until.stamp - self._stamps[-1], 0) / NANO
        extra, _, _, extra_yaw = self.extrapolation_variances(past_end)
        aa += extra_yaw
        rows = [
            [xx + extra, xy, 0.0, xa],
            [xy, yy + extra, 0.0, ya],
            [0.0, 0.0, zz + extra, 0.0],
            [xa, ya, 0.0, aa],
        ]
        return step, np.array(rows)

    def extrapolation_variances(self, seconds: float) -> Pose:
        """The variances of x, y, z and yaw that come of assuming a steady velocity for so long."""
        s = self._settings
        distance = (0.5 * seconds * seconds * s.acceleration_std) ** 2
        return distance, distance, distance, (0.5 * seconds * seconds * s.yaw_acceleration_std) ** 2

    def shift(self, step: int) -> None:
        """Restamp the path, because the clock has stepped by so many nanoseconds."""
        self.samples = [sample.shifted(step) for sample in self.samples]
        self._stamps = [sample.stamp for sample in self.samples]

    def forget(self, before: int) -> None:
        """Drop the samples that no time from ``before`` on needs."""
        count = max(bisect.bisect_right(self._stamps, before) - 1, 0)
        del self._stamps[:count], self.samples[:count]


def _difference(a: Pose, b: Pose) -> Pose:
    return b[0] - a[0], b[1] - a[1], b[2] - a[2], wrap_angle(b[3] - a[3])


def _scaled(pose: Pose, factor: float) -> Pose:
    return pose[0] * factor, pose[1] * factor, pose[2] * factor, pose[3] * factor
