"""The odometry of every simulated robot: steps with noise, added up and sent as messages."""

from collections.abc import Sequence
from types import SimpleNamespace as Fields

import numpy as np

from ..._linalg import Array
from ...models import ORIGIN, Pose, compose
from ._messages import pose_message


class Odometer:
    """Adds up steps from ``pose``. ``twist`` is the covariance that its messages state, if any."""

    def __init__(
        self,
        twist: Array | None = None,
        pose: Pose = ORIGIN,
        frames: tuple[str, str] = ("odom", "base_link"),
    ) -> None:
        self.pose, self._twist, self._frames = pose, twist, frames

    def advance(self, step: Pose, error: Sequence[float] = (0.0, 0.0, 0.0)) -> Pose:
        """Take a step, with an error in x, y and yaw, and return the new pose."""
        x, y, z, yaw = step
        self.pose = compose(self.pose, (x + error[0], y + error[1], z, yaw + error[2]))
        return self.pose

    def message(self, stamp: int) -> Fields:
        """A `nav_msgs/Odometry` of the present pose."""
        parent, child = self._frames
        return pose_message(stamp, parent, self.pose, np.zeros(36), child, self._twist)
