"""The parameters that override an input's stamps, or put a floor under its noise."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from .._linalg import root
from ..models import Reading
from ..parameters import CommonParameters, Numbers, family, parameter, unknown

Floor = tuple[float, float]  # the least standard deviation of a length, and of an angle
NO_FLOOR: Floor = (0.0, 0.0)
_TABLES = ("ranges", "fixes", "sightings", "tags", "drivers", "sensors")
_TOPICS = ("odom", "imu", "absolute_pose", "fix", "relative_pose")


@dataclass(frozen=True)
class OverrideParameters(CommonParameters):
    """The parameters `stamp_on_arrival` and `min_std`.

    They name an input as `fix`, as a row such as `ranges.door`, or as a table such as `tags`.
    """

    stamp_on_arrival: tuple[str, ...] = parameter(
        str,
        (),
        "Inputs whose stamps are zero or on another clock, and are timed by arrival instead: "
        "`odom`, `fix`, a row such as `ranges.door`, or a whole table such as `tags`.",
        lengths=range(257),
    )
    min_std: Mapping[str, Numbers] = family(
        "input",
        float,
        "The least noise of an input, whatever it states: of lengths (m), and perhaps of angles "
        "(rad). For `odom` these are m/s and rad/s, and `imu` takes one number in rad/s.",
        lengths=(1, 2),
        low=0,
        high=1e4,
    )

    def floor_of(self, key: str) -> Floor:
        """The floor of an input: its own, or else that of its table."""
        given = self.min_std.get(key) or self.min_std.get(key.partition(".")[0], ())
        length, angle = (*given, *NO_FLOOR)[:2]
        return length, angle

    def is_timed_by_arrival(self, key: str) -> bool:
        """Whether an input's stamps are ignored."""
        return key in self.stamp_on_arrival or key.partition(".")[0] in self.stamp_on_arrival

    def unknown_inputs(self, keys: Iterable[str]) -> Iterator[str]:
        """Name the entries of these parameters that match none of the inputs' ``keys``."""
        known = list(dict.fromkeys([*_TOPICS, *_TABLES, *(key for key in keys if "." in key)]))
        for what, names in (("min_std", self.min_std), ("stamp_on_arrival", self.stamp_on_arrival)):
            yield from (f"{what}: {unknown('input', n, known)}" for n in names if n not in known)
        if len(self.min_std.get("imu", ())) > 1:
            yield "min_std.imu is one number, for the gyro; imu_heading_std is that of the heading"


def raise_to_floor(reading: Reading, floor: Floor) -> None:
    """Add the noise that a reading lacks to reach a floor, in every direction."""
    if reading.sources:  # its noise is shared with other readings, and so cannot change alone
        return
    covariance, angles = reading.covariance, list(reading.model.angles)
    lengths = [row for row in range(len(covariance)) if row not in angles]
    for rows, least in zip((lengths, angles), floor, strict=True):
        if rows and least:
            block = np.ix_(rows, rows)
            values, vectors = np.linalg.eigh(covariance[block])
            covariance[block] += vectors * np.maximum(least * least - values, 0.0) @ vectors.T
    reading.noise_root = root(covariance)
