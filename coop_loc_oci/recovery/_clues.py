"""Raw readings in one form, so that many of them can be tried against many poses at once.

Each is something seen from one frame of another. One of the two moves with the robot's unknown
pose, and the other is at a known place in the map.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._linalg import Array
from ..filter import Witness, counted_again
from ..models import (
    AXES,
    ORIGIN,
    YAW,
    Absolute,
    Bearing,
    Lag,
    Layout,
    Mount,
    Pose,
    Prediction,
    Range,
    RangeBearing,
    RelativePose,
    RelativePosition,
    compose,
    compose_jacobians,
    pose_rows,
    rotation,
)
from ._testimony import Key

_RANGE, _LEVEL_RANGE, _BEARING = 4, 5, 6  # what can be measured, after x, y, z and yaw
_NUDGE = 1e-4  # for derivatives by differences


class Clue(NamedTuple):
    """One reading. ``mine`` is on the robot's own path, and ``theirs`` is in the map."""

    time: float
    stream: Key | None
    neighbour: str
    looks: bool  # the robot is the observer
    mine: Pose
    theirs: Pose
    their_root: Array  # of a bound on the error of ``theirs``
    lean: Array  # from the observer's level frame to its sensor's
    features: list[int]
    value: Array
    covariance: Array


def clue_of(
    witness: Witness, stream: Key | None, time: float, me: Prediction, other_root: Array | None
) -> Clue | None:
    """The clue in a reading, for a robot that was at ``me`` on its path at the tick's time."""
    sighting, other, own = witness
    model = getattr(sighting.model, "model", sighting.model)  # less any calibration
    features = _features(model, me.layout if own or other is None else other.prediction.layout)
    if features is None:
        return None
    lag = sighting.lag or Lag(0.0)
    mount, far_mount = getattr(model, "mount", Mount()), getattr(model, "target_mount", Mount())
    mine = _earlier(me, lag, own) if me.layout.yaw else ORIGIN
    theirs, their_root = getattr(model, "landmark", None) or ORIGIN, np.zeros((4, 4))
    if other is not None:
        assert other_root is not None
        theirs = _earlier(other.prediction, lag, not own)
        offset = _offset(far_mount if own else mount)
        spread = _their_covariance(other.prediction, other_root, lag.age)
        values, vectors = np.linalg.eigh(spread)
        root = (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
        theirs, their_root = compose(theirs, offset), compose_jacobians(theirs, offset)[0] @ root
    elif not isinstance(model, Absolute):
        theirs = compose(theirs, _offset(far_mount))
    absolute = isinstance(model, Absolute)
    return Clue(
        time - lag.age,
        stream,
        other.name if other else "",
        own and not absolute,
        compose(mine, _offset(mount if own else far_mount)),
        theirs,
        their_root,
        np.eye(3) if absolute else rotation(mount.roll, mount.pitch, 0.0).T,
        features,
        sighting.value,
        sighting.noise_root @ sighting.noise_root.T - counted_again(sighting),
    )


def _features(model: object, observer: Layout) -> list[int] | None:
    if isinstance(model, RelativePosition) and observer.yaw:
        return None
    if isinstance(model, Absolute | RelativePose | RelativePosition):
        return [AXES.index(axis) for axis in model.axes]
    if isinstance(model, Range):
        return [_RANGE]
    if isinstance(model, Bearing):
        return [_BEARING]
    return [_LEVEL_RANGE, _BEARING] if isinstance(model, RangeBearing) else None


def _offset(mount: Mount) -> Pose:
    return mount.x, mount.y, mount.z, mount.yaw


def _earlier(robot: Prediction, lag: Lag, observes: bool) -> Pose:
    x, y, z, yaw = (-lag.age * rate for rate in (robot.drift.velocity if robot.drift else ORIGIN))
    return robot.earlier(lag.age, lag.step if observes else (x, y, z, yaw))[0].pose


def _their_covariance(other: Prediction, root: Array, age: float) -> Array:
    spread = pose_rows(other.layout, len(other.state)) @ root
    covariance = spread @ spread.T
    if other.drift is not None:
        slip = (0.5 * age * age * np.array(other.drift.acceleration)) ** 2
        covariance += np.diag(abs(age) * np.array(other.drift.density) + slip)
    return covariance


class Clues:
    """Clues in order of time, with a row for each number measured.

    ``drifts`` bounds, for each, how wrong the path since then may be, as an error of the state now
    in the robot's own axes. Derivatives by the state are in those axes too.
    """

    def __init__(
        self, clues: Sequence[Clue], here: Pose, now: float, drifts: Array, layout: Layout
    ) -> None:
        self.all, self.layout, self.drifts = clues, layout, drifts
        self.owner = np.repeat(np.arange(len(clues)), [len(one.features) for one in clues])
        self.features = np.concatenate([one.features for one in clues])
        self.values = np.concatenate([one.value for one in clues])
        self.is_angle = (self.features == YAW) | (self.features == _BEARING)
        self.noise = block_diag(*[one.covariance for one in clues])
        self.their_roots = np.array([one.their_root for one in clues])
        self.theirs = np.array([one.theirs for one in clues])
        self._mine = _between(np.array(here), np.array([one.mine for one in clues]))
        self._ages = now - np.array([one.time for one in clues])
        self._looks = np.array([[one.looks] for one in clues])
        self._leans = np.array([one.lean for one in clues])
        self._leaning = bool((self._leans != np.eye(3)).any())

    def moved(self, states: Array, steps: Array) -> Array:
        """States after steps in their own axes."""
        if not self.layout.yaw:
            return states + steps
        moved, yaw = states + steps, states[..., -1]
        c, s = np.cos(yaw), np.sin(yaw)
        moved[..., 0] = states[..., 0] + c * steps[..., 0] - s * steps[..., 1]
        moved[..., 1] = states[..., 1] + s * steps[..., 0] + c * steps[..., 1]
        return moved

    def frames(self, states: Array) -> Array:
        """For each state and clue, the robot's end of it in the map."""
        axes, count = list(self.layout.axes), self.layout.positions
        poses = np.zeros((*states.shape[:-1], 1, 4))
        poses[..., 0, axes] = states[..., : len(axes)]
        frames = _compose(poses, self._mine)
        if self.layout.velocities:
            frames[..., :count] -= states[..., None, count:] * self._ages[:, None]
        return frames

    def _residuals(self, mine: Array, theirs: Array) -> Array:
        looks = self._looks
        seen = _between(np.where(looks, mine, theirs), np.where(looks, theirs, mine))
        if self._leaning:
            seen[..., :3] = (self._leans @ seen[..., :3, None])[..., 0]
        x, y, z = seen[..., 0:1], seen[..., 1:2], seen[..., 2:3]
        level = x * x + y * y
        every = [seen, np.sqrt(level + z * z), np.sqrt(level), np.arctan2(y, x)]
        expected = np.concatenate(every, axis=-1)[..., self.owner, self.features]
        return self._wrapped(self.values - expected)

    def _wrapped(self, rows: Array) -> Array:
        return rows - self.is_angle * np.round(rows / (2.0 * np.pi)) * (2.0 * np.pi)

    def linearized(self, states: Array) -> tuple[Array, Array]:
        """For each state, the residuals and the derivatives of the expected values."""
        size = self.layout.size
        nudged = self.moved(states[..., None, :], _NUDGE * np.eye(size + 1, size, -1))
        return self._differences(self._residuals(self.frames(nudged), self.theirs))

    def by_neighbour(self, state: Array) -> Array:
        """For each row, the root of the variance that the error of the other end gives it."""
        nudged = self.theirs + _NUDGE * np.eye(5, 4, -1)[:, None, :]
        _, jacobian = self._differences(self._residuals(self.frames(state), nudged))
        return (jacobian[:, None, :] @ self.their_roots[self.owner])[:, 0]

    def _differences(self, residuals: Array) -> tuple[Array, Array]:
        slopes = self._wrapped(residuals[..., :1, :] - residuals[..., 1:, :]) / _NUDGE
        return residuals[..., 0, :], slopes.swapaxes(-1, -2)

    def reach(self, index: int) -> float | None:
        """The distance between a clue's two ends, if it measures that."""
        clue = self.all[index]
        lengths = [v for f, v in zip(clue.features, clue.value, strict=True) if f not in (3, 6)]
        return float(np.linalg.norm(lengths)) if lengths else None

    @property
    def give_a_place(self) -> bool:
        """Whether any one clue ties down a point, and not only a circle or a ray."""
        return any({0, _LEVEL_RANGE}.intersection(one.features) for one in self.all)


def _compose(poses: Array, steps: Array) -> Array:
    c, s = np.cos(poses[..., YAW]), np.sin(poses[..., YAW])
    result = poses + steps
    result[..., 0] = poses[..., 0] + c * steps[..., 0] - s * steps[..., 1]
    result[..., 1] = poses[..., 1] + s * steps[..., 0] + c * steps[..., 1]
    return result


def _between(starts: Array, ends: Array) -> Array:
    c, s = np.cos(starts[..., YAW]), np.sin(starts[..., YAW])
    result = ends - starts
    x, y = result[..., 0].copy(), result[..., 1].copy()
    result[..., 0], result[..., 1] = c * x + s * y, c * y - s * x
    return result
