"""A reading of any of the node's models, as scalar rows between two level frames."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._linalg import Array
from ...models import (
    AXES,
    Absolute,
    Bearing,
    Mount,
    Pose,
    Range,
    RangeBearing,
    Reading,
    rotation,
)
from ._graph import BEARING, HEADING, PROJECTION, RANGE

Vector = tuple[float, float, float]
_NONE: Vector = 0.0, 0.0, 0.0


class Part(NamedTuple):
    """One row. ``axis`` names it among those whose noise is alike."""

    kind: int
    axis: str
    value: float
    std: float
    direction: Vector = _NONE


def arms(reading: Reading) -> tuple[Pose, Pose]:
    """The sensor's level frame on its robot, and that of what it saw on the target.

    Landmarks must have been placed at the origin, so that what is left of a place is an offset.
    """
    model: Any = reading.model
    mount, other = getattr(model, "mount", Mount()), getattr(model, "target_mount", Mount())
    if place := getattr(model, "landmark", None):
        other = Mount(*place[:3])
    own, far = ((one.x, one.y, one.z, one.yaw) for one in (mount, other))
    return (far, own) if isinstance(model, Absolute) else (own, far)


def parts(reading: Reading) -> list[Part]:
    """The rows. A position is split along and across the line of sight, as its noise is."""
    model: Any = reading.model
    value, covariance = reading.value.tolist(), reading.covariance
    std = np.sqrt(covariance.diagonal()).tolist()
    if isinstance(model, Range):
        return [Part(RANGE, "range", value[0], std[0])]
    if isinstance(model, Bearing):
        return [Part(BEARING, "bearing", value[0], std[0])]
    mount = Mount() if isinstance(model, Absolute) else getattr(model, "mount", Mount())
    lean = rotation(mount.roll, mount.pitch, 0.0)
    if isinstance(model, RangeBearing):
        x, y, z = (lean @ rotation(0.0, 0.0, value[1])).tolist()
        return [
            Part(PROJECTION, "along", value[0], std[0], (x[0], y[0], z[0])),
            Part(PROJECTION, "across", 0.0, std[1] * value[0], (x[1], y[1], z[1])),
        ]
    found = [Part(HEADING, "heading", value[-1], std[-1])] if model.angles else []
    axes = [AXES.index(axis) for axis in model.axes if axis != "yaw"]
    size, sensed = len(axes), lean[:, axes]
    if isinstance(model, Absolute) or not (size == 3 or (axes == [0, 1] and lean[2, 2] > 0.999)):
        return found + [
            Part(PROJECTION, AXES[axis], value[row], std[row], _vector(sensed[:, row]))
            for row, axis in enumerate(axes)
        ]
    x, y, z = (sensed @ value[:size]).tolist()
    sight = rotation(0.0, -math.atan2(z, math.hypot(x, y)), math.atan2(y, x))[:, :size]
    turn = sight.T @ sensed
    spread = np.sqrt((turn @ covariance[:size, :size] @ turn.T).diagonal()).tolist()
    seen = ("along", math.hypot(x, y, z)), ("across", 0.0), ("above", 0.0)
    return found + [
        Part(PROJECTION, *seen[row], spread[row], _vector(sight[:, row])) for row in range(size)
    ]


def _vector(column: Array) -> Vector:
    x, y, z = column.tolist()
    return x, y, z
