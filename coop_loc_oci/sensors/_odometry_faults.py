"""Two faults that one step of odometry can show: a jump, and a twist with no sign."""

import math
from collections.abc import Sequence

from ..models import Pose

# A step may differ from the twist's by this much (m, rad), and by the motion of so many seconds,
# since stamps come in bursts.
_STEP_SLACK, _STAMP_JITTER = 0.2, 0.25
_NOISY = 4.0  # it may also differ by this many times its usual difference
_SIGNED = 0.1  # metres driven forward, or back, that show what sign the twist has there
_WINDOW = 4.0  # seconds over which the usual difference is taken


class Jumps:
    """Find the steps of the position, or of the heading, that the robot did not make.

    A jump fits neither the twist nor the pose's own last velocity. So a twist that is wrong, or
    only partly filled, cannot make one.
    """

    def __init__(self, acceleration: float) -> None:
        self._acceleration = acceleration
        self._velocity: Sequence[float] | None = None  # of the last step that was no jump
        self._usual = 0.0  # the mean square of the recent differences

    def variance(
        self, step: Sequence[float], twisted: Sequence[float], seconds: float
    ) -> float | None:
        """If a step is a jump, the variance of the twist's step in its place. Otherwise None."""
        carried_on = [rate * seconds for rate in self._velocity] if self._velocity else step
        difference = min(math.dist(step, twisted), math.dist(step, carried_on))
        speed = min(math.hypot(*twisted), math.hypot(*carried_on)) / seconds
        speeding_up = self._acceleration * seconds * seconds
        limit = _STEP_SLACK + _STAMP_JITTER * speed + speeding_up + _NOISY * math.sqrt(self._usual)
        self._usual += min(seconds / _WINDOW, 1.0) * (min(difference, limit) ** 2 - self._usual)
        if difference > limit:
            return math.dist(twisted, carried_on) ** 2 + speeding_up**2
        self._velocity = [value / seconds for value in step]
        return None


class TwistSign:
    """Find a twist that gives the speed without its sign, as some wheel drivers do."""

    def __init__(self) -> None:
        self._forward = self._backward = 0.0  # metres, by both the pose and the twist
        self.lacking = False  # the last step was backward, and the twist has no sign

    def corrected(self, step: Pose, twisted: Pose) -> Pose:
        """The twist's step, reversed if the robot backs up and the twist has never shown that."""
        self._forward += max(min(step[0], twisted[0]), 0.0)
        self._backward += max(-twisted[0], 0.0)
        # A twist that has never agreed with the pose may be the one that is right.
        self.lacking = step[0] < 0.0 < twisted[0] and self._backward < _SIGNED < self._forward
        return (-twisted[0], *twisted[1:]) if self.lacking else twisted
