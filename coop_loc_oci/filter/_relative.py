"""The tracked robots' poses in this robot's frame, from the joint bound.

A drift that the fleet has in common cancels in these, so they can be far tighter than the
difference of two robots' own bounds.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._linalg import Array, invert_lower, triangularize
from ..models import YAW, Pose, between, pose_rows, wrap_angle
from ._message import Message
from ._observations import Measurement


class NeighborPose(NamedTuple):
    """Where a neighbour is, in the robot's level base frame.

    Attributes:
        pose: x, y, z and yaw. A robot whose state has no yaw uses the map's axes.
        covariance: A 4 by 4 bound on the covariance of its error.
        axes: Which of those four both robots estimate. The others are zero in both fields.
    """

    pose: Pose
    covariance: Array
    axes: tuple[int, ...]


def neighbor_poses(
    tracked: Sequence[Message], root: Array, stacked: Measurement
) -> dict[str, NeighborPose]:
    """Update all ``tracked`` robots with the tick's readings, and take differences from the first.

    ``root`` is that of the joint bound on their prediction errors.
    """
    own, others = tracked[0].prediction, tracked[1:]
    if not others or not own.layout.positions:
        return {}
    start = own.pose
    predicted = np.array([between(start, message.prediction.pose) for message in others])
    poses, first = np.empty((len(tracked), 4, root.shape[1])), 0
    for rows, message in zip(poses, tracked, strict=True):
        state, layout, _ = message.prediction
        rows[:] = pose_rows(layout, len(state)) @ root[first : first + len(state)]
        first += len(state)
    c, s = math.cos(start[YAW]), math.sin(start[YAW])
    turn = np.array([[c, s, 0, 0], [-s, c, 0, 0], [0, 0, 1.0, 0], [0, 0, 0, 1.0]])
    errors = turn @ (poses[1:] - poses[0])
    errors[:, :2] += (predicted[:, 1::-1] * (1.0, -1.0))[:, :, None] * poses[0, YAW]
    if len(stacked.residual):
        seen = np.concatenate([stacked.C @ root, stacked.noise_root], axis=1)
        whitener = invert_lower(triangularize(seen))
        seen, width = whitener @ seen, root.shape[1]
        gain = errors @ seen[:, :width].T
        predicted += gain @ (whitener @ stacked.residual)
        explained = gain @ seen
        explained[:, :, :width] -= errors
        errors = explained
    covariances = errors @ errors.swapaxes(1, 2)
    found = {}
    for message, pose, covariance in zip(others, predicted.tolist(), covariances, strict=True):
        axes = tuple([axis for axis in own.layout.axes if axis in message.prediction.layout.axes])
        for axis in {0, 1, 2, YAW}.difference(axes):
            pose[axis] = covariance[axis] = covariance[:, axis] = 0.0
        if axes and math.isfinite(sum(pose) + covariance.trace()):
            x, y, z, yaw = pose
            found[message.name] = NeighborPose((x, y, z, wrap_angle(yaw)), covariance, axes)
    return found
