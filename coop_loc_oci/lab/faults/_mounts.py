"""Sensors that are not where the robot believes, and what they read from there."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..._linalg import Array
from ...models import angles, rotation
from ._flaws import flaw_size

_LEAST_SHIFT, _LEAST_TURN = 0.1, 0.04  # metres and radians, at a flaw size of 1


class Misplacement(NamedTuple):
    """The true ``mount`` of a sensor on the base, and the turn of its ``world``, as 4 x 4."""

    mount: Array
    world: Array


def misplacement(flaw: str, rng: np.random.Generator, *, flying: bool) -> Misplacement:
    """Draw the size and direction of a `mount`, `tilt` or `world_tilt`. Others move nothing."""
    mount, world, size, direction = np.eye(4), np.eye(4), flaw_size(rng), rng.normal(size=3)
    if flaw == "world_tilt" or (flaw == "mount" and not flying):
        direction[2] = 0.0
    direction /= np.linalg.norm(direction)
    if flaw == "mount":
        mount[:3, 3] = _LEAST_SHIFT * size * direction
    elif flaw in ("tilt", "world_tilt"):
        turned = mount if flaw == "tilt" else world
        turned[:3, :3] = Rotation.from_rotvec(_LEAST_TURN * size * direction).as_matrix()
    return Misplacement(mount, world)


def as_matrices(poses: Array) -> Array:
    """The 4 x 4 matrix of each row of x, y, z, yaw, roll and pitch."""
    matrices = np.tile(np.eye(4), (len(poses), 1, 1))
    matrices[:, :3, :3] = [rotation(roll, pitch, yaw) for yaw, roll, pitch in poses[:, 3:].tolist()]
    matrices[:, :3, 3] = poses[:, :3]
    return matrices


def as_poses(matrices: Array) -> Array:
    """The inverse of `as_matrices`."""
    attitudes = np.array([angles(matrix[:3, :3]) for matrix in matrices])
    return np.column_stack([matrices[:, :3, 3], attitudes[:, [2, 0, 1]]])


def flight(path: Array, times: Array, rng: np.random.Generator) -> Array:
    """A level path as a drone flies it: it climbs, sinks, and leans by a few degrees."""
    paces, phases = rng.uniform([0.2, 0.6, 0.6], [0.5, 1.2, 1.2]), rng.uniform(0.0, math.tau, 3)
    flown = path.copy()
    flown[:, [2, 4, 5]] = [1.0, 0.05, 0.05] * np.sin(times[:, None] * paces + phases)
    flown[:, 2] += 2.0
    return flown
