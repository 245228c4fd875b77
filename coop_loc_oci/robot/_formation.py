"""The neighbours' relative poses, as a robot publishes them."""

import math

import numpy as np

from .._linalg import Array
from ..filter import NeighborPose, Update
from ..models import YAW, Layout, pose_rows


def neighbor_poses(update: Update, layout: Layout, extra: Array) -> dict[str, NeighborPose]:
    """The neighbours' poses, widened by the ``extra`` covariance that the robot adds to its bound.

    That is the robot's alone, so it does not cancel as the fleet's common drift does.
    """
    found = update.neighbor_poses()
    if not extra.any():
        return found
    rows, yaw = pose_rows(layout, len(extra)), layout.pose(update.state)[YAW]
    own, c, s = rows @ extra @ rows.T, math.cos(yaw), math.sin(yaw)
    for name, (pose, covariance, axes) in found.items():
        J = np.array([[c, s, 0, -pose[1]], [-s, c, 0, pose[0]], [0, 0, 1, 0], [0, 0, 0, 1.0]])
        J[[axis for axis in range(4) if axis not in axes]] = 0.0
        found[name] = NeighborPose(pose, covariance + J @ own @ J.T, axes)
    return found
