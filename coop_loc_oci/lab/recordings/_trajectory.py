"""A robot's estimates over time, and their score against the truth."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._linalg import Array
from ...models import Layout, wrap_angle
from ...parameters import NANO
from ._recording import Truth


class Trajectory(NamedTuple):
    """One robot's estimates: stamps in nanoseconds, then x, y, z and yaw and their covariance."""

    stamps: list[int]
    poses: list[Array]
    covariances: list[Array]
    axes: tuple[int, ...]

    @classmethod
    def empty(cls, layout: Layout) -> "Trajectory":
        """A path with no estimates yet."""
        return cls([], [], [], layout.axes)

    def add(self, stamp: int, state: Array, bound: Array) -> None:
        """Append the pose part of a state."""
        size = len(self.axes)
        self.stamps.append(stamp)
        self.poses.append(state[:size].copy())
        self.covariances.append(bound[:size, :size].copy())

    @property
    def times(self) -> Array:
        """The stamps in seconds."""
        return np.array(self.stamps) / NANO

    def as_truth(self) -> Truth:
        """The poses, as a reference for readings where there is no truth."""
        poses = np.zeros((len(self.stamps), 4))
        poses[:, self.axes] = self.poses
        return Truth(self.times, poses)

    def errors(self, truth: Truth) -> Array:
        """The error at each stamp, NaN where the truth is missing."""
        errors = np.array(self.poses) - truth.at(self.times)[:, self.axes]
        if self.axes[-1] == 3:
            errors[:, -1] = [wrap_angle(yaw) for yaw in errors[:, -1]]
        return errors

    def scores(self, truth: Truth) -> tuple[Array, Array]:
        """The squared position error and the NEES at each stamp."""
        errors = self.errors(truth)
        weighted = (np.linalg.inv(np.array(self.covariances)) @ errors[:, :, None])[:, :, 0]
        return (errors[:, np.array(self.axes) < 3] ** 2).sum(1), (errors * weighted).sum(1)

    def position_variances(self) -> Array:
        """The trace of the position's covariance at each stamp."""
        size = len(self.axes)
        diagonals = np.reshape(self.covariances, (-1, size, size)).diagonal(axis1=1, axis2=2)
        return diagonals[:, np.array(self.axes) < 3].sum(1)


def score(paths: Mapping[str, Trajectory], truth: Mapping[str, Truth]) -> dict[str, Any]:
    """Position RMSE and mean NEES, of the team and of each robot; None where there is no truth."""

    def figures(squares: Array, nees: Array) -> dict[str, float | None]:
        known = np.isfinite(squares)
        if not known.any():
            return {"rmse": None, "mean_nees": None}
        return {
            "rmse": float(np.sqrt(squares[known].mean())),
            "mean_nees": float(nees[known].mean()),
        }

    scores = {
        name: np.array(path.scores(truth[name]) if name in truth and path.stamps else [[], []])
        for name, path in paths.items()
    }
    robots = {n: figures(*one) | {"estimates": len(paths[n].stamps)} for n, one in scores.items()}
    return figures(*np.hstack([np.zeros((2, 0)), *scores.values()])) | {"robots": robots}


def score_published(
    published: Mapping[str, Trajectory], truth: Mapping[str, Truth]
) -> dict[str, float | None]:
    """The RMSE, mean NEES and stated error of these robots' published estimates, taken together.

    The stated error is the RMSE that the covariance claims. It needs no truth.
    """
    figures = score(published, truth)
    variances = np.hstack([[], *(path.position_variances() for path in published.values())])
    return {
        "published_rmse": figures["rmse"],
        "published_mean_nees": figures["mean_nees"],
        "published_stated": float(np.sqrt(variances.mean())) if len(variances) else None,
    }
