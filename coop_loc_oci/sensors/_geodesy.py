"""WGS 84 coordinates as east, north and up about a datum."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .._linalg import Array

_RADIUS = 6378137.0
_FLATTENING = 1.0 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2.0 - _FLATTENING)
_ITERATIONS = 5  # each gains over two digits of the latitude


@lru_cache(maxsize=4)  # the datum's is wanted for every fix
def _frame(latitude: float, longitude: float, altitude: float) -> tuple[Array, Array]:
    """A place's Earth-fixed position, and its east, north and up as rows."""
    sin, cos = math.sin(math.radians(latitude)), math.cos(math.radians(latitude))
    east = np.array([-math.sin(math.radians(longitude)), math.cos(math.radians(longitude)), 0.0])
    up = np.array([cos * east[1], -cos * east[0], sin])
    normal = _RADIUS / math.sqrt(1.0 - _ECCENTRICITY_SQUARED * sin * sin)
    position = (normal + altitude) * up
    position[2] -= _ECCENTRICITY_SQUARED * normal * sin
    return position, np.array([east, [-sin * east[1], sin * east[0], cos], up])


def east_north_up(place: Sequence[float], datum: Sequence[float]) -> Array:
    """Where a latitude, longitude and altitude lies in the datum's tangent frame."""
    origin, axes = _frame(*datum)
    return axes @ (_frame(*place)[0] - origin)


def latitude_longitude_altitude(offset: Sequence[float], datum: Sequence[float]) -> list[float]:
    """The inverse of `east_north_up`."""
    origin, axes = _frame(*datum)
    x, y, z = (origin + axes.T @ offset).tolist()
    reach, latitude = math.hypot(x, y), math.radians(datum[0])
    for _ in range(_ITERATIONS):
        sin = math.sin(latitude)
        root = math.sqrt(1.0 - _ECCENTRICITY_SQUARED * sin * sin)
        latitude = math.atan2(z + _ECCENTRICITY_SQUARED * _RADIUS / root * sin, reach)
    altitude = reach * math.cos(latitude) + z * math.sin(latitude) - _RADIUS * root
    return [math.degrees(latitude), math.degrees(math.atan2(y, x)), altitude]
