"""Moves the truth into the map of a fleet that has none in common with it."""

from collections.abc import Mapping

import numpy as np

from ...models import ORIGIN, Pose, between, compose
from ..recordings import Trajectory, Truth


def in_map_of(path: Trajectory, name: str, truth: Mapping[str, Truth]) -> dict[str, Truth]:
    """The fleet's truth, moved rigidly so that this planar robot's last estimate is exact."""
    (x, y, yaw), own = path.poses[-1].tolist(), truth[name]
    time = np.clip(path.times[-1:], own.times[0], own.times[-1])
    origin: Pose = compose((x, y, 0.0, yaw), between(own.at(time)[0].tolist(), ORIGIN))
    return {
        robot: Truth(one.times, np.array([compose(origin, pose) for pose in one.poses.tolist()]))
        for robot, one in truth.items()
    }
