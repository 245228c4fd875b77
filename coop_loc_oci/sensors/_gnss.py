"""Fixes from a GNSS receiver."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from ..models import Absolute, Mount, Reading
from ..parameters import STD, CommonParameters, Numbers, parameter
from ._checks import finite
from ._covariance import Noise, axis_names, covariance_of, reading_on_axes
from ._geodesy import east_north_up
from ._source import Context, Source

NAV_SAT_FIX = "sensor_msgs/msg/NavSatFix"
_COVARIANCE_UNKNOWN = 0  # sensor_msgs/NavSatFix
_STATUS_UNKNOWN = -2  # what a driver that never sets the status sends, from Jazzy on


@dataclass(frozen=True)
class GnssParameters(CommonParameters):
    """The parameters of `fix`."""

    datum: Numbers = parameter(
        float,
        (),
        "Latitude, longitude (degrees) and altitude (m) of the origin of the map, whose axes are "
        "then east, north and up. `fix` needs it.",
        lengths=(0, 3),
        low=-1e4,
        high=1e5,
    )
    fix_std: Numbers = parameter(
        float,
        (),
        "East, north, up noise for a `fix` of unknown covariance.",
        lengths=(0, 3),
        **STD,
    )

    def conflicts(self) -> Iterator[str]:
        """What is wrong with the values together."""
        yield from super().conflicts()
        if self.datum and (abs(self.datum[0]) > 90.0 or abs(self.datum[1]) > 360.0):
            yield f"datum {list(self.datum)} does not start with a latitude and a longitude"


class GnssSource(Source):
    """The topic `fix`."""

    types = (NAV_SAT_FIX,)
    is_gnss = True

    def __init__(self, settings: GnssParameters) -> None:
        super().__init__("fix", "fix")
        self._settings = settings

    def read(self, message: Any, context: Context) -> Reading:
        """A `sensor_msgs/NavSatFix`."""
        return read_gnss(
            message, self._settings, Noise(self._settings.fix_std, "fix_std"), (), context
        )


def has_fix(message: Any) -> bool:
    """Whether the status of a `sensor_msgs/NavSatFix` allows that its position is good."""
    return bool(message.status.status >= 0 or message.status.status == _STATUS_UNKNOWN)


def read_gnss(
    message: Any, settings: GnssParameters, noise: Noise, antenna: Numbers, context: Context
) -> Reading:
    """Read a fix of ``antenna`` on the robot, or else of the message's frame."""
    if not has_fix(message):
        raise InputError("the receiver has no fix", "no_fix")
    if not settings.datum:
        raise InputError("a GNSS fix needs the parameter datum", "no_datum")
    flat = math.isnan(message.altitude)  # how the message says that it has no altitude
    place = message.latitude, message.longitude, settings.datum[2] if flat else message.altitude
    finite(place, "the position")
    if abs(place[0]) > 90.0 or abs(place[1]) > 360.0:
        raise InputError(f"{place[:2]} is no latitude and longitude", "out_of_range")
    if place[:2] == (0.0, 0.0) and math.hypot(*settings.datum[:2]) > 1.0:
        raise InputError("0° N, 0° E is what a receiver reports with no fix", "no_fix")
    known = message.position_covariance_type != _COVARIANCE_UNKNOWN
    covariance, measured, unknown = covariance_of(
        message.position_covariance if known else np.zeros(9),
        noise.std[:3] or (None,) * 3,
        range(min(settings.layout.positions, 2 if flat else 3)),
    )
    on_base = Mount(*antenna) if antenna else context.mount(message.header.frame_id, strict=False)
    mount = Mount(*context.placed(on_base)[:3])
    model = Absolute(axis_names(measured, unknown, noise.parameter), mount)
    return reading_on_axes(
        model, east_north_up(place, settings.datum).tolist(), covariance, measured
    )
