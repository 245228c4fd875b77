"""Odometry as increments: a continuous path of recent poses, and the noise along it."""

import bisect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._linalg import Array
from ..models import ORIGIN, Pose, angles, between, compose, wrap_angle
from ..parameters import NANO
from ._checks import pose_of
from ._covariance import ROS_AXES, covariance_of
from ._odometry import OdometryParameters

_SHORTEST_STEP = 0.05  # seconds; stamps come in bursts, so speed is judged over at least this
_NEAR_ORIGIN = 0.05  # metres and radians; a restarted driver reports a pose this near zero
_MAX_SAMPLES = 8192
_JUMP = (
    "odom jumped by {:.2f} m and {:.2f} rad in {:.3f} s, which was ignored; "
    "if that was real, raise max_speed or max_turn_rate"
)


class Sample(NamedTuple):
    """A point of the path. ``density`` is the variance a second on the way to it."""

    stamp: int
    pose: Pose
    density: Pose
    tilt: tuple[float, float] = (0.0, 0.0)


class Track:
    """The robot's path in a frame of its own, in which the jumps of the odometry do not show."""

    def __init__(self, settings: OdometryParameters, warn: Callable[[str, str], None]) -> None:
        self._settings, self._warn = settings, warn
        self._stamps: list[int] = []
        self.samples: list[Sample] = []
        self._velocity = ORIGIN
        self.reported: Pose = ORIGIN  # the last message's own pose

    def add(self, message: Any, stamp: int) -> None:
        """Extend the path by a `nav_msgs/Odometry`."""
        (x, y, z), attitude = pose_of(message.pose.pose)
        roll, pitch, yaw = angles(attitude)
        spatial = self._settings.model == "spatial"
        pose, tilt = (x, y, z * spatial, yaw), (roll * spatial, pitch * spatial)
        if self.samples and stamp <= self._stamps[-1]:
            raise InputError("the stamp is not after the last one", "out_of_order")
        seconds = (stamp - self._stamps[-1]) / NANO if self.samples else 0.0
        density = self._density(message, seconds)
        place = ORIGIN
        if self.samples:
            step = between(self.reported, pose)
            if self._is_jump(step, pose, seconds):
                self._warn("odom_jump", _JUMP.format(math.hypot(*step[:3]), step[3], seconds))
                place, density = self._bridge(stamp, seconds, density)
            else:
                place = compose(self.samples[-1].pose, step)
        self.reported = pose
        self._stamps.append(stamp)
        self.samples.append(Sample(stamp, place, density, tilt))
        self._velocity = (
            ORIGIN if seconds > self._settings.odom_timeout else self._latest_velocity()
        )
        if len(self.samples) > _MAX_SAMPLES:
            self.forget(self._stamps[_MAX_SAMPLES // 2])

    def _density(self, message: Any, seconds: float) -> Pose:
        s = self._settings
        density = [s.odom_position_noise] * 3 + [s.odom_yaw_noise]
        if s.odom_use_covariance:
            wanted = [ROS_AXES[axis] for axis in s.layout.axes]
            covariance, measured, _ = covariance_of(message.twist.covariance, (None,) * 6, wanted)
            rows = covariance.tolist()
            for axis in measured:
                # Gershgorin's bound, in correlation units, makes the covariance diagonal.
                variance = sum(
                    abs(rows[axis][k]) * math.sqrt(rows[axis][axis] / rows[k][k]) for k in measured
                )
                density[min(axis, 3)] = variance * max(seconds, s.odom_correlation_time)
        return density[0], density[1], density[2], density[3]

    def _is_jump(self, step: Pose, pose: Pose, seconds: float) -> bool:
        s, distance = self._settings, math.hypot(*step[:3])
        seconds = max(seconds, _SHORTEST_STEP)
        if distance > s.max_speed * seconds or abs(step[3]) > s.max_turn_rate * seconds:
            return True
        # Across a gap any distance is possible, but not to land on the origin by chance.
        expected = math.hypot(*self._velocity[:3]) * min(seconds, s.odom_timeout)
        return max(map(abs, pose)) < _NEAR_ORIGIN and distance > 2.0 * (_NEAR_ORIGIN + expected)

    def _bridge(self, stamp: int, seconds: float, density: Pose) -> tuple[Pose, Pose]:
        """Carry on over a jump at the last velocity, with noise for any motion that is possible."""
        s = self._settings
        moved = min(s.acceleration_std * seconds, s.max_speed) + math.hypot(*self._velocity[:3])
        turned = min(s.yaw_acceleration_std * seconds + abs(self._velocity[3]), s.max_turn_rate)
        x, y, z = (one + moved * moved * seconds for one in density[:3])
        reach = min(stamp, self._stamps[-1] + round(s.odom_timeout * NANO))
        return self.at(reach).pose, (x, y, z, density[3] + turned * turned * seconds)

    def _latest_velocity(self) -> Pose:
        """The latest velocity, in the path's frame."""
        first = bisect.bisect_right(self._stamps, self._stamps[-1] - round(_SHORTEST_STEP * NANO))
        a, b = self.samples[max(first - 1, 0)], self.samples[-1]
        return ORIGIN if a is b else _scaled(_difference(a, b), NANO / (b.stamp - a.stamp))

    def at(self, stamp: int) -> Sample:
        """The path at a time: interpolated, or carried on past its end at the last velocity."""
        index = bisect.bisect_left(self._stamps, stamp)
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
        return Sample(stamp, (x, y, z, yaw), near.density, near.tilt)

    def motion(self, start: Sample, end: Sample) -> tuple[Pose, Array]:
        """The step from ``start`` to ``end`` and its covariance, both in the frame of ``start``.

        Odometry that comes late can end before the last tick, which makes this a step back.
        """
        first = bisect.bisect_right(self._stamps, start.stamp)
        last = bisect.bisect_left(self._stamps, end.stamp)
        step = between(start.pose, end.pose)
        xx = xy = yy = zz = xa = ya = aa = 0.0
        stamp, here = start.stamp, ORIGIN
        for sample in [*self.samples[first:last], end]:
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
        blind = max(end.stamp - self._stamps[-1], 0) / NANO
        slip = (0.5 * blind * blind * self._settings.acceleration_std) ** 2
        aa += (0.5 * blind * blind * self._settings.yaw_acceleration_std) ** 2
        rows = [
            [xx + slip, xy, 0, xa],
            [xy, yy + slip, 0, ya],
            [0, 0, zz + slip, 0],
            [xa, ya, 0, aa],
        ]
        return step, np.array(rows)

    def forget(self, before: int) -> None:
        """Drop the samples that no time from ``before`` on needs."""
        count = max(bisect.bisect_right(self._stamps, before) - 1, 0)
        del self._stamps[:count], self.samples[:count]


def _difference(a: Sample, b: Sample) -> Pose:
    (x, y, z, yaw), to = a.pose, b.pose
    return to[0] - x, to[1] - y, to[2] - z, wrap_angle(to[3] - yaw)


def _scaled(pose: Pose, factor: float) -> Pose:
    return pose[0] * factor, pose[1] * factor, pose[2] * factor, pose[3] * factor
