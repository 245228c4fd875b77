"""Each robot's poses of its neighbours, in its own frame, and their score against the truth."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ...filter import NeighborPose
from ...models import YAW, between, pose_rows, rotation
from ...robot import Finished
from ...settings import Settings
from .._plane import seen_from
from ..baselines import Step
from ._trajectory import Trajectory, score
from ._truth import Truth


def add_neighbors(seen: dict[str, Trajectory], event: Finished) -> None:
    """Extend a robot's paths of its neighbours by a tick."""
    for name, found in event.neighbor_poses().items():
        _add(seen, name, event.estimate.stamp, found)


def add_joint_neighbors(
    seen: dict[str, Trajectory], name: str, stamp: int, step: Step, robots: Mapping[str, Settings]
) -> None:
    """The same, for a baseline that knows the covariance between robots."""
    own, cross = robots[name].layout, step.cross
    for other in robots[name].neighbors:
        if cross is None or other == name or other not in step.estimates:
            continue
        pair, layout = (name, other), robots[other].layout
        start = own.pose(step.estimates[name][0])
        pose = between(start, layout.pose(step.estimates[other][0]))
        turn = np.eye(4)
        turn[:3, :3] = rotation(0.0, 0.0, -start[YAW])
        jacobians = [-turn, turn]
        jacobians[0][:2, YAW] = pose[1], -pose[0]
        rows = {
            one: jacobian @ pose_rows(robots[one].layout, len(cross(one, one)))
            for one, jacobian in zip(pair, jacobians, strict=True)
        }
        covariance = np.sum([rows[a] @ cross(a, b) @ rows[b].T for a in pair for b in pair], 0)
        axes = tuple(axis for axis in own.axes if axis in layout.axes)
        _add(seen, other, stamp, NeighborPose(pose, covariance, axes))


def _add(seen: dict[str, Trajectory], name: str, stamp: int, found: NeighborPose) -> None:
    pose, covariance, axes = found
    if name not in seen:
        seen[name] = Trajectory([], [], [], axes)
    seen[name].add(stamp, np.take(pose, axes), covariance.take(axes, 0).take(axes, 1))


def score_neighbors(
    seen: Mapping[tuple[str, str], Trajectory],
    truth: Mapping[str, Truth],
    without_yaw: Collection[str] = (),
) -> dict[str, Any]:
    """The position RMSE and mean NEES of these paths together, each by observer and neighbour.

    An observer ``without_yaw`` gives its neighbours in the map's axes. Any other is scored only
    if its truth has a heading.
    """
    paths, true = {}, {}
    for (name, other), path in seen.items():
        if name not in truth or other not in truth:
            continue
        turns = name not in without_yaw
        if truth[name].marker or truth[other].marker or (turns and YAW not in truth[name].axes):
            continue
        axes = tuple(truth[name].shared(truth[other].axes))
        here, there = truth[name].at(path.times), truth[other].at(path.times)
        poses = there - here
        if turns:
            offsets = seen_from(here, there)
            poses[:, 0], poses[:, 1] = offsets.real, offsets.imag
        known = np.isfinite(poses[:, axes]).all(axis=1)
        if known.any():
            paths[f"{name} {other}"] = path
            true[f"{name} {other}"] = Truth(path.times[known], np.nan_to_num(poses[known]), axes)
    figures = score(paths, true)
    return {"relative_rmse": figures["rmse"], "relative_mean_nees": figures["mean_nees"]}
