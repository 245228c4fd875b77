"""Where a robot truly was, on those axes that its truth measures."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._errors import InputError
from ..._linalg import Array
from ...models import YAW, Mount, angles, rotation, wrap_angle
from ...parameters import NANO
from ...settings import Settings
from .._plane import turned

ALL_AXES = (0, 1, 2, YAW)
_GAP = 0.5  # seconds; the truth is not interpolated across a longer dropout
_DERIVED_HEADING_STD = 0.1  # radians, the least for a heading that was found by odometry


class Truth:
    """True poses (x, y, z, yaw) at times in seconds. Only ``axes`` are measured.

    Attributes:
        is_mounted: The user has said where the truth's frame is on the base.
        marker: The point on the base, as x + iy, that the positions are of. It is zero unless
            there is no heading by which to move them to the base.
    """

    def __init__(self, times: Array, poses: Array, axes: tuple[int, ...] = ALL_AXES) -> None:
        order = np.argsort(times, kind="stable")
        self.times, self.poses, self.axes = times[order], poses[order], axes
        self.poses[:, YAW] = np.unwrap(self.poses[:, YAW])
        self.is_mounted, self.marker = False, 0j

    @classmethod
    def of_frame(
        cls,
        times: Array,
        positions: Array,
        attitudes: Array,
        mount: Sequence[float],
        axes: tuple[int, ...] = ALL_AXES,
    ) -> "Truth":
        """The base's truth, from the positions and rotation matrices of a frame at ``mount``."""
        place, marker = Mount(*mount), 0j
        if YAW in axes:
            attitudes = attitudes @ rotation(*place[3:]).T
            yaws = [angles(attitude)[2] for attitude in attitudes]
            poses = np.column_stack([positions - attitudes @ place[:3], yaws])
        else:
            poses = np.column_stack([positions - [0.0, 0.0, place.z], np.zeros(len(times))])
            marker = complex(place.x, place.y)
        truth = cls(times, poses, axes)
        truth.is_mounted, truth.marker = bool(mount), marker
        return truth

    def at_base(self, mount: Sequence[float]) -> "Truth":
        """The base's truth, if this is that of a level frame at ``mount``."""
        if not mount:
            return self
        attitudes = np.array([rotation(0.0, 0.0, yaw) for yaw in self.poses[:, YAW]])
        return Truth.of_frame(self.times, self.poses[:, :3], attitudes, mount, self.axes)

    def shared(self, axes: Sequence[int]) -> list[int]:
        """Those of these axes that are measured."""
        return [axis for axis in axes if axis in self.axes]

    @property
    def is_whole(self) -> bool:
        """Whether it lacks no axis."""
        return self.axes == ALL_AXES

    def at(self, times: Array) -> Array:
        """The poses at these times, with NaN where the truth is missing."""
        poses = np.column_stack([np.interp(times, self.times, one) for one in self.poses.T])
        after = np.minimum(np.searchsorted(self.times, times), len(self.times) - 1)
        gaps = self.times[after] - self.times[np.maximum(after - 1, 0)]
        missing = (times < self.times[0]) | (times > self.times[-1]) | (gaps > _GAP)
        poses[missing & (times != self.times[after])] = np.nan
        poses[:, [axis for axis in ALL_AXES if axis not in self.axes]] = np.nan
        return poses

    def starting(self, settings: Settings, time: int, heading: float | None = None) -> Settings:
        """The settings, with the true pose nearest to ``time`` as the initial pose.

        If the truth has no heading, ``heading`` takes its place.
        """
        nearest = int(np.argmin(abs(self.times - time / NANO)))
        if abs(self.times[nearest] - time / NANO) > _GAP:
            raise InputError(
                f"{settings.name} has no true pose near its start, {time / NANO:.3f} s"
            )
        pose, std = self.poses[nearest].tolist(), settings.initial_std
        if settings.layout.yaw and YAW not in self.axes:
            if heading is None:
                raise InputError(
                    f"{settings.name}'s truth has no heading, and it moves too little to show one; "
                    "give it an initial_pose in place of start_from_truth"
                )
            offset = complex(turned(self.marker, heading))
            pose = [pose[0] - offset.real, pose[1] - offset.imag, pose[2], heading]
            std = (*std[:-1], math.hypot(std[-1], _DERIVED_HEADING_STD))
        pose[YAW] = wrap_angle(pose[YAW])
        state = [pose[axis] for axis in settings.layout.axes]
        state += [0.0] * (settings.layout.size - len(state))
        return replace(settings, initial_pose=tuple(state), initial_std=std)
