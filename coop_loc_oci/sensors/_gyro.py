"""Replace the wheels' turns by those of a gyro."""

import math
from collections import deque

from .._errors import InputError
from ..models import Pose, wrap_angle
from ..parameters import NANO
from ._gyro_bias import GyroBias
from ._source import Tilt

_KEPT = 2048  # samples; seconds at any usual rate, for odometry that comes late
_LONGEST_GAP = NANO // 4  # a rate is not held for longer
_BIAS_SECONDS = 60.0  # counted as white noise, a bias is covered for this long without a fix
_SCALE = 0.02**2 * math.tau  # rad²/rad; a scale error of 2%, covered for a whole turn
_CARRIED = 0.05  # rad/s; a robot that turns faster while its wheels stand is being moved


class Gyro:
    """Integrate yaw rates. Where there are none, the wheels' turn is kept."""

    def __init__(self, bias_std: float) -> None:
        self.bias = GyroBias(bias_std)
        self._samples: deque[tuple[int, float, float]] = deque(maxlen=_KEPT)  # stamp, angle, rate
        self._white = 0.0  # rad²/s
        self._last_step: tuple[int, float] | None = None  # the stamp and the angle of the last step
        self.tilt: tuple[int, Tilt] | None = None  # the latest, with its stamp

    def add(self, stamp: int, rate: float, variance: float) -> None:
        """Take a yaw rate."""
        last, angle, before = self._samples[-1] if self._samples else (0, 0.0, 0.0)
        if abs(stamp - last) > _LONGEST_GAP:
            self._samples.clear()
            self._last_step = None
        elif stamp <= last:
            raise InputError("the stamp is not after the last one", "out_of_order")
        else:
            seconds = (stamp - last) / NANO
            angle += 0.5 * (before + rate) * seconds
            self._white = max(variance * seconds, 0.9 * self._white)  # stamps come in bursts
        self._samples.append((stamp, angle, rate))

    def _angle(self, stamp: int) -> float | None:
        samples = self._samples
        index = len(samples)  # the stamp is near the end, where a deque is quick
        while index and samples[index - 1][0] > stamp:
            index -= 1
        if not index or stamp - samples[-1][0] > _LONGEST_GAP:
            return None
        start, angle, rate = samples[index - 1]
        if index < len(samples):
            rate = (samples[index][1] - angle) * NANO / (samples[index][0] - start)
        return angle + rate * (stamp - start) / NANO

    def _turn(self, stamp: int, seconds: float) -> float | None:
        """The turn over the ``seconds`` up to a stamp, or None if the gyro does not cover them.

        Each turn starts where the last ended, so that extrapolating leaves no lasting error.
        """
        since, last, end = stamp - round(seconds * NANO), self._last_step, self._angle(stamp)
        start = last[1] if last and last[0] == since else self._angle(since)
        self._last_step = None if end is None else (stamp, end)
        return None if start is None or end is None else end - start

    def tilt_at(self, stamp: int) -> Tilt | None:
        """The IMU's roll and pitch, if it gave them near a time."""
        return self.tilt[1] if self.tilt and abs(stamp - self.tilt[0]) <= NANO else None

    def amend(self, stamp: int, seconds: float, step: Pose, density: Pose) -> tuple[Pose, Pose]:
        """A step of the wheels and its noise density, with the gyro's turn in place of theirs."""
        if not seconds or (turn := self._turn(stamp, seconds)) is None:
            return step, density
        measured, turn = turn / seconds, turn - self.bias.rate * seconds
        rate = turn / seconds
        if not any(step) and abs(rate) < _CARRIED:
            self.bias.rested(measured, seconds)
            return step, density
        self.bias.moved(seconds)
        x, y, z, by_wheels = step
        half_gap = 0.5 * wrap_angle(turn - by_wheels)  # a chord lies halfway round its arc
        c, s = math.cos(half_gap), math.sin(half_gap)
        bias = self.bias.variance(self._white)
        turning = self._white + bias * _BIAS_SECONDS + _SCALE * abs(rate)
        return (c * x - s * y, s * x + c * y, z, turn), (*density[:3], turning)
