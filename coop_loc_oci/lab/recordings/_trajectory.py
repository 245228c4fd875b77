"""A robot's estimates over time, and their score against the truth."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._linalg import Array
from ...models import YAW, Layout, wrap_angle
from ...parameters import NANO
from .._plane import turned
from ._truth import Truth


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

    def without(self, stamps: Collection[int]) -> "Trajectory":
        """The path, less its estimates at these stamps."""
        kept = [number for number, stamp in enumerate(self.stamps) if stamp not in stamps]
        columns: list[Any] = [[column[number] for number in kept] for column in self[:3]]
        return Trajectory._make([*columns, self.axes])

    def as_truth(self) -> Truth:
        """The poses, as a reference for readings where there is no truth."""
        poses = np.zeros((len(self.stamps), 4))
        poses[:, self.axes] = self.poses
        return Truth(self.times, poses)

    def errors(self, truth: Truth) -> Array:
        """The error at each stamp, NaN where the truth is missing."""
        errors = np.array(self.poses) - truth.at(self.times)[:, self.axes]
        if self.axes[-1] == YAW:
            errors[:, -1] = [wrap_angle(yaw) for yaw in errors[:, -1]]
            errors[:, :2] += self._lever_arms(truth)
        return errors

    def _lever_arms(self, truth: Truth) -> Array:
        """From the base to the point that the truth is of, in the map's axes."""
        arms = turned(truth.marker, np.array(self.poses)[:, -1])
        return np.column_stack([arms.real, arms.imag])

    def scores(self, truth: Truth) -> tuple[Array, Array]:
        """The squared position error and the NEES at each stamp, on the axes of the truth."""
        covariances, scored = np.array(self.covariances), np.isin(self.axes, truth.axes)
        if truth.marker and self.axes[-1] == YAW:
            jacobians = np.tile(np.eye(len(self.axes)), (len(covariances), 1, 1))
            jacobians[:, :2, -1] = self._lever_arms(truth)[:, ::-1] * [-1.0, 1.0]
            covariances = jacobians @ covariances @ jacobians.swapaxes(1, 2)
        errors, covariances = self.errors(truth)[:, scored], covariances[:, scored][:, :, scored]
        weighted = (np.linalg.inv(covariances) @ errors[:, :, None])[:, :, 0]
        lengths = np.array(self.axes)[scored] < YAW
        return (errors[:, lengths] ** 2).sum(1), (errors * weighted).sum(1)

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
    published: Mapping[str, Trajectory],
    truth: Mapping[str, Truth],
    unscored: Mapping[str, Collection[int]] | None = None,
) -> dict[str, float | None]:
    """The RMSE, mean NEES and stated error of these robots' published estimates, taken together.

    The stated error is the RMSE that the covariance claims. It needs no truth. Estimates at the
    ``unscored`` stamps count towards it alone.
    """
    skipped = unscored or {}
    figures = score({n: path.without(skipped.get(n, ())) for n, path in published.items()}, truth)
    variances = np.hstack([[], *(path.position_variances() for path in published.values())])
    return {
        "published_rmse": figures["rmse"],
        "published_mean_nees": figures["mean_nees"],
        "published_stated": float(np.sqrt(variances.mean())) if len(variances) else None,
    }
