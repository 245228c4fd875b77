"""Each robot's poses of its neighbours, in its own frame, and their score against the truth."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ...robot import Finished
from ._recording import Truth
from ._trajectory import Trajectory, score


def add_neighbors(seen: dict[str, Trajectory], event: Finished) -> None:
    """Extend a robot's paths of its neighbours by a tick."""
    for name, (pose, covariance, axes) in event.neighbor_poses().items():
        if name not in seen:
            seen[name] = Trajectory([], [], [], axes)
        block = covariance.take(axes, 0).take(axes, 1)
        seen[name].add(event.estimate.stamp, np.take(pose, axes), block)


def score_neighbors(
    seen: Mapping[tuple[str, str], Trajectory],
    truth: Mapping[str, Truth],
    without_yaw: Collection[str] = (),
) -> dict[str, Any]:
    """The position RMSE and mean NEES of these paths together, each by observer and neighbour.

    An observer ``without_yaw`` gives its neighbours in the map's axes.
    """
    paths, true = {}, {}
    for (name, other), path in seen.items():
        if name not in truth or other not in truth:
            continue
        here, there = truth[name].at(path.times), truth[other].at(path.times)
        poses = there - here
        if name not in without_yaw:
            offsets = (poses[:, 0] + 1j * poses[:, 1]) * np.exp(-1j * here[:, 3])
            poses[:, 0], poses[:, 1] = offsets.real, offsets.imag
        known = np.isfinite(poses).all(axis=1)
        if known.any():
            paths[f"{name} {other}"] = path
            true[f"{name} {other}"] = Truth(path.times[known], poses[known])
    figures = score(paths, true)
    return {"relative_rmse": figures["rmse"], "relative_mean_nees": figures["mean_nees"]}
