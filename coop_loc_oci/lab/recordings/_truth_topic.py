"""A robot's truth from its messages, which may have no heading or no height."""

import contextlib
import math
import statistics
from collections.abc import Callable, Iterator
from types import SimpleNamespace as Fields
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ..._linalg import Array
from ...models import YAW
from ...parameters import NANO
from ...sensors import UNMEASURED, pose_of, posed, stamp_of
from ...settings import FleetRobot
from ._raw import Steps
from ._truth import ALL_AXES, Truth
from ._truth_frame import holds_its_heading

_OTHER_CLOCK = 5 * NANO  # truth that is stamped further from the robots' clock is not on it
_UPRIGHT = Fields(x=0.0, y=0.0, z=0.0, w=1.0)


class _Sample(NamedTuple):
    arrival: int
    stamp: int
    position: tuple[float, float, float]
    attitude: Array
    has_height: bool
    has_heading: bool


class TruthTopic:
    """Collects one robot's truth. Motion capture marks a dropout with NaN or zeros."""

    def __init__(self, robot: FleetRobot) -> None:
        self._robot, self._samples = robot, list[_Sample]()

    def add(self, arrival: int, message: Any) -> None:
        """Take a message, unless it has no position."""
        pose, covariance = posed(message)
        height, heading = (
            not (v < 0.0 or v >= UNMEASURED) for v in (covariance[14], covariance[35])
        )
        for orientation in pose.orientation, _UPRIGHT:
            with contextlib.suppress(InputError):
                usable = Fields(position=pose.position, orientation=orientation)
                position, attitude = pose_of(usable, flat=True)
                height &= not math.isnan(pose.position.z)
                sample = _Sample(arrival, stamp_of(message), position, attitude, height, heading)
                self._samples.append(sample)
                return
            heading = False

    def truth(self, odometry: Callable[[], Steps | None], notes: list[str]) -> Truth | None:
        """The truth of the base, if any message had one. What was assumed is added to ``notes``.

        ``odometry`` is asked only about an attitude that never changes.
        """
        samples = list(self._complete())
        axes: tuple[int, ...] = ALL_AXES
        if not samples:
            return None
        name, layout = self._robot.settings.name, self._robot.settings.layout
        arrivals, stamps, positions, attitudes, heights, headings = map(
            np.array, zip(*samples, strict=True)
        )
        if abs(statistics.median((arrivals - stamps).tolist())) > _OTHER_CLOCK:
            notes.append(f"{name}'s truth is stamped on another clock, so it is timed by arrival")
            stamps = arrivals
        if 2 in layout.axes and not (heights.all() and positions[:, 2].any()):
            notes.append(f"{name}'s truth has no height, so that is not scored")
            axes = (0, 1, YAW)
        frame = np.array([stamp / NANO for stamp in stamps.tolist()]), positions, attitudes
        truth = Truth.of_frame(*frame, self._robot.truth_mount, axes)
        if headings.all():
            steps = None if np.ptp(attitudes, axis=0).any() else odometry()
            if steps is None or holds_its_heading(steps, truth):
                return truth
        if layout.yaw:
            notes.append(f"{name}'s truth has no heading, so only its position is scored")
        return Truth.of_frame(*frame, self._robot.truth_mount, axes[:-1])

    def _complete(self) -> Iterator[_Sample]:
        """The samples that are no dropouts: those that have what any of them has."""
        heading = any(sample.has_heading for sample in self._samples)
        height = any(sample.has_height for sample in self._samples)
        for sample in self._samples:
            located = sample.has_heading or any(sample.position)
            if located and (sample.has_height, sample.has_heading) == (height, heading):
                yield sample
