"""Check odometry's pose against its twist, since both measure the same motion."""

import math
from collections.abc import Callable

from ..models import ORIGIN, Pose, between, compose
from ._odometry import OdometryParameters
from ._odometry_faults import Jumps, TwistSign

CREEP = 0.01  # m/s and rad/s; a slower twist beside a still pose is the noise of a parked robot
# Metres and radians. A pose is frozen once the twist has moved this far without it, beyond CREEP.
# The second is for a pose that has moved before: a smoothed twist runs on after the robot stops.
STUCK, STUCK_AFTER_MOVING = 0.02, 0.15
_WINDOW = 4.0  # seconds over which differences are added up
_SMOOTHING = 0.3  # seconds over which a speed is taken
# A sum of differences may reach this much (m, rad), and the motion of so many seconds. That
# covers a twist that lags by half a second through a reversal, and a scale error of a quarter.
_SLACK, _LAG = 0.1, 1.0
_COVERED = 20.0  # seconds; counted as white noise, a difference is covered so long without a fix
_LASTING = 1.0  # seconds after which a fault is reported, and again


class _Part:
    """Compare the pose with the twist for the position, or for the heading.

    The motion is a complex number: x + iy for the position, and real for the heading.
    """

    def __init__(self) -> None:
        self.frozen = self.disagrees = False
        self._stuck, self._excess = STUCK, 0j
        self._differences = [0j, 0j]
        self._by_pose = self._by_twist = 0j  # velocities
        self._peak = self._twist_peak = 0.0
        self.by_pose = self.by_twist = ORIGIN  # the steps since this part last changed

    def watch(
        self, changed: bool, rate: complex, step: Pose, twisted: Pose, seconds: float
    ) -> None:
        """Note whether the pose stands still in this part, while the twist moves at ``rate``."""
        if changed:
            self.frozen, self._stuck, self._excess = False, STUCK_AFTER_MOVING, 0j
        elif not self.frozen:
            excess = self._excess + rate * seconds
            self._excess = excess * max(1.0 - CREEP * seconds / abs(excess), 0.0) if excess else 0j
            self.frozen = abs(self._excess) > self._stuck
        if self._excess:
            self.by_pose, self.by_twist = (
                compose(self.by_pose, step),
                compose(self.by_twist, twisted),
            )
        else:
            self.by_pose = self.by_twist = ORIGIN

    def compare(self, moved: complex, twisted: tuple[complex, complex], seconds: float) -> float:
        """The noise density that covers a lasting difference between the pose and the twist.

        ``twisted`` is the twist's step read in the base's frame and in the odometry's, and the one
        that fits better counts.
        """
        kept, share = math.exp(-seconds / _WINDOW), min(seconds / _SMOOTHING, 1.0)
        first, second = self._differences
        self._differences = [kept * first + moved - twisted[0], kept * second + moved - twisted[1]]
        self._by_pose += share * (moved / seconds - self._by_pose)
        self._by_twist += share * (twisted[0] / seconds - self._by_twist)
        self._twist_peak = max(kept * self._twist_peak, abs(self._by_twist))
        self._peak = max(kept * self._peak, abs(self._by_pose), self._twist_peak)
        difference = min(map(abs, self._differences))
        # A twist of zeros is one that the driver does not fill in.
        disagreed = self.disagrees
        self.disagrees = self._twist_peak > 0.0 and difference > _SLACK + _LAG * self._peak
        if not self.disagrees:
            return 0.0
        # The first step also covers what has added up unnoticed.
        return difference**2 * (_COVERED / _WINDOW**2 + (not disagreed) / seconds)


class CrossCheck:
    """Choose each step from the pose or the twist, and add noise while they disagree."""

    def __init__(self, settings: OdometryParameters, warn: Callable[[str, str], None]) -> None:
        self._warn = warn
        self._jumps = Jumps(settings.acceleration_std), Jumps(settings.yaw_acceleration_std)
        self._sign = TwistSign()
        self._unsigned = 0.0  # seconds for which the twist has lacked its sign
        self._has_twist = False  # a twist of zeros is one that the driver does not fill in
        self._position, self._heading = _Part(), _Part()
        self._fault_seconds = 0.0  # seconds since the last report
        self.extra_density = 0.0, 0.0  # of the last step's noise: for position, and for yaw

    def step(self, before: Pose, after: Pose, twisted: Pose, seconds: float) -> Pose:
        """The step to use between two poses, given the step ``twisted`` that the twist implies."""
        position, heading, step = self._position, self._heading, between(before, after)
        was_frozen, ahead = position.frozen or heading.frozen, complex(*twisted[:2])
        position.watch(before[:2] != after[:2], ahead / seconds, step, twisted, seconds)
        heading.watch(before[3] != after[3], twisted[3] / seconds, step, twisted, seconds)
        frozen = heading if heading.frozen else position if position.frozen else None
        if frozen:
            name = "orientation" if frozen is heading else "position"
            self._report(
                f"odom's {name} never changes though its twist does, so that is used", seconds
            )
            if not was_frozen:  # make up for the steps that were taken from the pose meanwhile
                return compose(step, between(frozen.by_pose, frozen.by_twist))
        if frozen or was_frozen:
            return twisted
        # Many drivers give the twist in the odometry's frame, against the message's definition.
        in_world = complex(*between((0.0, 0.0, 0.0, before[3]), twisted)[:2])
        twisted = self._signed(step, twisted, seconds)
        if self._is_jump(step, twisted, seconds):
            return twisted
        self.extra_density = (
            position.compare(complex(*step[:2]), (complex(*twisted[:2]), in_world), seconds),
            heading.compare(step[3], (twisted[3], twisted[3]), seconds),
        )
        if position.disagrees or heading.disagrees:
            name = "turn" if heading.disagrees else "speed"
            self._report(
                f"odom's pose and its twist disagree on its {name}, so the noise is raised to "
                "cover both; check their signs and units in the driver",
                seconds,
            )
        else:
            self._fault_seconds = 0.0
        return step

    def _signed(self, step: Pose, twisted: Pose, seconds: float) -> Pose:
        """The twist's step, with the pose's sign if it has none of its own."""
        twisted = self._sign.corrected(step, twisted)
        self._unsigned = self._unsigned + seconds if self._sign.lacking else 0.0
        if self._unsigned > _LASTING:
            self._unsigned = 0.0
            self._warn(
                "suspect.odom",
                "odom's twist stays positive while its pose backs up, so the pose is followed; "
                "give the speed its sign in the driver",
            )
        return twisted

    def _is_jump(self, step: Pose, twisted: Pose, seconds: float) -> bool:
        """Whether the pose has jumped. A jump is counted, and sets the noise of its step."""
        self._has_twist |= twisted != ORIGIN
        moved = self._jumps[0].variance(step[:3], twisted[:3], seconds)
        turned = self._jumps[1].variance(step[3:], twisted[3:], seconds)
        if not self._has_twist or (moved is None and turned is None):
            return False
        # The part that did not jump tells how good the twist is for that part.
        moved = math.dist(step[:3], twisted[:3]) ** 2 if moved is None else moved
        turned = (step[3] - twisted[3]) ** 2 if turned is None else turned
        self.extra_density = moved / seconds, turned / seconds
        self._warn(
            "odom_jump",
            f"odom's pose jumped by {math.hypot(*step[:3]):.2f} m and {step[3]:.2f} rad in "
            f"{seconds:.3f} s and its twist did not, so the twist was used for that step",
        )
        return True

    def _report(self, text: str, seconds: float) -> None:
        self._fault_seconds += seconds
        if self._fault_seconds > _LASTING:
            self._fault_seconds = 0.0
            self._warn("suspect.odom", text)
