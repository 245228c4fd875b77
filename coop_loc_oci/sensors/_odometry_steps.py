"""Turn odometry messages into one stream of steps, despite jumps, gaps and second publishers."""

import math
import statistics
from collections import deque
from collections.abc import Callable

from .._errors import InputError
from ..models import ORIGIN, Pose, between, compose
from ..parameters import NANO
from ._odometry import OdometryParameters
from ._odometry_check import CREEP, STUCK, STUCK_AFTER_MOVING, CrossCheck
from ._odometry_report import Report

SHORTEST_STEP = 0.05  # seconds; stamps come in bursts, so speed is judged over at least this
_NEAR_ORIGIN = 0.05  # metres and radians; a restarted driver reports a pose this near zero
_STUCK_SECONDS = 1.0  # a pose that is frozen for this long is worth a warning
_REMEMBERED = 9  # messages over which rate and latency are judged
_STRAY = 0.15  # seconds, beyond a period, by which a stamp may be earlier than usual
_SLOWEST = 2.0  # seconds; a longer interval is a gap, and not a rate
_JUMP = (
    "odom jumped by {:.2f} m and {:.2f} rad in {:.3f} s, which was ignored; "
    "if that was real, raise max_speed or max_turn_rate"
)


class Timing:
    """Track the rate and the latency of odometry."""

    def __init__(self, settings: OdometryParameters) -> None:
        self._settings = settings
        self._latencies: deque[float] = deque(maxlen=_REMEMBERED)
        self._intervals: deque[float] = deque(maxlen=_REMEMBERED)
        self.latency = self.interval = 0.0
        self.longest_gap = max(settings.odom_timeout, _SLOWEST)  # until the rate is known

    def arrived(self, stamp: int, now: int) -> None:
        """Note a message's latency, and refuse a stamp that is far ahead of the others.

        If it were used, every message would be out of order until its time came.
        """
        latency, usual = (now - stamp) / NANO, self.latency
        self._latencies.append(latency)
        self.latency = statistics.median_high(self._latencies)
        if latency < min(usual, self.latency, 0.0) - self._settings.period - _STRAY:
            raise InputError(f"one stamp is {-latency:.3f} s ahead of the clock", "stray_stamp")

    def advanced(self, seconds: float) -> None:
        """Note the time between two messages that were used."""
        self._intervals.append(min(seconds, _SLOWEST))
        self.interval = statistics.median_low(self._intervals)
        self.longest_gap = max(self._settings.odom_timeout, 2.0 * self.interval)

    @property
    def patience(self) -> float:
        """How old (s) the newest message may be before odometry counts as stopped."""
        return self.longest_gap + max(self.latency, 0.0)


class Steps:
    """Follow one publisher's pose, or its twist while that pose stands still."""

    def __init__(
        self, settings: OdometryParameters, timing: Timing, warn: Callable[[str, str], None]
    ) -> None:
        self._settings, self._timing, self._warn = settings, timing, warn
        self.last: Report | None = None
        self.pose: Pose | None = None  # the last that was reported
        self._before_jump: tuple[Pose, int] | None = None
        self._other_publisher: tuple[Pose, int] | None = None  # its last pose and stamp
        self._stuck = STUCK
        self.check = CrossCheck(settings, warn)
        self._follow_pose()

    def _follow_pose(self) -> None:
        self._missed = ORIGIN  # what the twist has added up to since the pose last changed
        self._excess = self._frozen_seconds = 0.0
        self._on_twist = False

    def check_source(self, report: Report, stamp: int, seconds: float) -> None:
        """Refuse a message of a second publisher, as long as the first keeps on."""
        if self.last is None or seconds > self._timing.longest_gap:
            return
        if report.frames != self.last.frames:
            raise InputError(
                "it is from {} to {}, but the source in use is from {} to {}; ".format(
                    *report.frames, *self.last.frames
                )
                + "give each publisher its own topic",
                "second_source",
            )
        pose = report.pose
        if pose and self._continues(self._other_publisher, pose, stamp):
            assert self.pose is not None
            if self._is_too_fast(between(self.pose, pose), seconds):
                self._other_publisher = pose, stamp
                raise InputError(
                    "two publishers alternate in the same frames; give each its own topic",
                    "second_source",
                )

    def step(self, report: Report, stamp: int, seconds: float, speed: float) -> Pose | None:
        """The motion since the last message, or None if that is not known."""
        last, before = self.last, self.pose
        self.last, self.pose = report, report.pose or before
        self.check.extra_density = 0.0, 0.0
        if last is None:
            return ORIGIN
        if report.frames != last.frames:
            self._warn("odom_jump", "odom now comes from {} to {}".format(*report.frames))
            self._follow_pose()
            return None
        if report.resets != last.resets:
            self._follow_pose()
            return None
        twisted = _integrated(report.twist, seconds)
        if report.pose is None or before is None or report.pose == before:
            return self._by_twist(twisted, seconds)
        step = between(before, report.pose)
        if self._on_twist:  # a pose that moves again either catches up, or goes on from there
            choices = step, between(self._missed, step)
            step = min(choices, key=lambda choice: math.dist(choice, twisted))
        # The twist covers one interval, but the step of a pose that has stood still covers several.
        comparable = self._missed == ORIGIN and seconds <= self._timing.longest_gap
        self._follow_pose()
        self._stuck = STUCK_AFTER_MOVING
        if not self._is_jump(step, report.pose, seconds, speed):
            return self.check.step(before, report.pose, twisted, seconds) if comparable else step
        self._warn("odom_jump", _JUMP.format(math.hypot(*step[:3]), step[3], seconds))
        if self._continues(self._before_jump, report.pose, stamp):
            self._other_publisher = before, stamp
        self._before_jump = before, stamp - round(seconds * NANO)
        return None

    def _by_twist(self, twisted: Pose, seconds: float) -> Pose | None:
        too_long = seconds > self._timing.longest_gap
        if self._is_too_fast(twisted, seconds) or (too_long and self._on_twist):
            return None
        if too_long:
            return ORIGIN
        self._missed = compose(self._missed, twisted)
        beyond_creep = max(math.hypot(*twisted[:3]), abs(twisted[3])) - CREEP * seconds
        if self._on_twist:
            before = self._frozen_seconds
            self._frozen_seconds += seconds * (beyond_creep > 0.0)
            if before <= _STUCK_SECONDS < self._frozen_seconds:
                self._warn("odom_twist_only", "odom's pose stands still, so its twist is used")
            return twisted
        self._excess += beyond_creep
        if self._excess <= 0.0:
            self._follow_pose()
        self._on_twist = self._excess > self._stuck
        return self._missed if self._on_twist else ORIGIN

    def _continues(self, earlier: tuple[Pose, int] | None, pose: Pose, stamp: int) -> bool:
        if earlier is None:
            return False
        seconds = abs(stamp - earlier[1]) / NANO
        near = not self._is_too_fast(between(earlier[0], pose), seconds)
        return near and seconds <= self._timing.longest_gap

    def _is_too_fast(self, step: Pose, seconds: float) -> bool:
        s, seconds = self._settings, max(seconds, SHORTEST_STEP)
        far = math.hypot(*step[:3]) > s.max_speed * seconds
        return far or abs(step[3]) > s.max_turn_rate * seconds

    def _is_jump(self, step: Pose, pose: Pose, seconds: float, speed: float) -> bool:
        if self._is_too_fast(step, seconds):
            return True
        # Across a gap any distance is possible, but not to land on the origin by chance.
        expected = speed * min(max(seconds, SHORTEST_STEP), self._timing.longest_gap)
        far = math.hypot(*step[:3]) > 2.0 * (_NEAR_ORIGIN + expected)
        return far and max(map(abs, pose)) < _NEAR_ORIGIN


def _integrated(twist: Pose, seconds: float) -> Pose:
    """The chord of the arc that a steady twist drives."""
    forward, left, up, turn = (rate * seconds for rate in twist)
    c, s = math.cos(turn / 2), math.sin(turn / 2)
    chord = s / (turn / 2) if turn else 1.0
    return chord * (c * forward - s * left), chord * (s * forward + c * left), up, turn
