"""Scores a fleet that has no map in common with the truth."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...models import ORIGIN, Pose, between, compose
from ..recordings import Trajectory, Truth, score


def score_formation(
    seen: Mapping[tuple[str, str], Trajectory], truth: Mapping[str, Truth]
) -> dict[str, Any]:
    """The position RMSE and mean NEES of each robot's poses of its neighbours, all together."""
    paths, true = {}, {}
    for (name, other), path in seen.items():
        ends = zip(*(truth[one].at(path.times).tolist() for one in (name, other)), strict=True)
        poses = np.array([between(*pair) for pair in ends])
        known = np.isfinite(poses).all(axis=1)
        if known.any():
            paths[f"{name} {other}"] = path
            true[f"{name} {other}"] = Truth(path.times[known], poses[known])
    figures = score(paths, true)
    return {"relative_rmse": figures["rmse"], "relative_mean_nees": figures["mean_nees"]}


def in_map_of(path: Trajectory, name: str, truth: Mapping[str, Truth]) -> dict[str, Truth]:
    """The fleet's truth, moved rigidly so that this planar robot's last estimate is exact."""
    (x, y, yaw), own = path.poses[-1].tolist(), truth[name]
    time = np.clip(path.times[-1:], own.times[0], own.times[-1])
    origin: Pose = compose((x, y, 0.0, yaw), between(own.at(time)[0].tolist(), ORIGIN))
    return {
        robot: Truth(one.times, np.array([compose(origin, pose) for pose in one.poses.tolist()]))
        for robot, one in truth.items()
    }
