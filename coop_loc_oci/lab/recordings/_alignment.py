"""Tells a truth that is in another frame from estimates that are wrong."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._plane import best_turn, plane, turned
from ._trajectory import Trajectory, score
from ._truth import Truth

_EXPLAINED = 0.5  # of the RMSE; a move that leaves more of it is not what was wrong


def score_if_moved(paths: Mapping[str, Trajectory], truth: Mapping[str, Truth]) -> Any:
    """The `score` after one shift and turn of the whole truth, or None if that explains little.

    Frames that differ do so from the first estimate on, while a robot's own error grows.
    """
    names = [name for name in truth if paths[name].stamps]
    pairs = [(paths[name].as_truth().poses, truth[name].at(paths[name].times)) for name in names]
    ours, theirs = (np.vstack([np.zeros((0, 4)), *(one[i] for one in pairs)]) for i in range(2))
    known = np.isfinite(theirs[:, :2]).all(1)
    if not known.any():
        return None
    ours, theirs = ours[known], theirs[known]
    to, of = plane(ours), plane(theirs)
    turn = best_turn(of, to)
    heights = (ours - theirs)[np.isfinite(theirs[:, 2]), 2]
    moved, lift = {}, heights.mean() if len(heights) else 0.0
    for name in names:
        z, yaw = truth[name].poses[:, 2:].T
        flat = turned(plane(truth[name].poses) - of.mean(), turn) + to.mean()
        moved[name] = copy.copy(truth[name])
        moved[name].poses = np.column_stack([flat.real, flat.imag, z + lift, yaw + turn])
    before, after = score(paths, truth)["rmse"], score(paths, moved)
    from_the_start = abs(to[0] - of[0]) > 2.0 * after["rmse"]
    return after if from_the_start and after["rmse"] < _EXPLAINED * before else None
