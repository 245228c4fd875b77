"""The parameters that every part of a robot reads: who it is, its state, its clock and its map."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from .._errors import InputError
from ..filter import MAX_NAME_BYTES
from ..models import Layout, PlanarOdometry, SpatialOdometry
from ._declare import DENSITY, MOUNT, PLACE, Numbers, family, parameter
from ._spec import unknown

NANO = 10**9
_NAME = re.compile(r"[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


@dataclass(frozen=True)
class CommonParameters:
    """The base of each group of parameters. `Settings` inherits from all the groups."""

    name: str = parameter(str, "", "The robot's name in the fleet. Empty means its namespace.")
    neighbors: tuple[str, ...] = parameter(
        str, (), "The robots to listen to, each on `/<name>/bound`.", lengths=range(257)
    )
    discover: bool = parameter(
        bool, False, "[Find neighbours](network.md#discovery) with no list, beyond any listed."
    )
    period: float = parameter(
        float, 0.1, "Seconds between ticks. The whole fleet must agree on it.", low=1e-3, high=3600
    )
    model: str = parameter(
        str,
        "planar",
        "The state: x, y, yaw; x, y, z, yaw; positions and velocities; or positions. The last two "
        "take no odometry.",
        choices=("planar", "spatial", "constant_velocity", "random_walk"),
    )
    dimensions: int = parameter(int, 2, "Axes of the two linear models.", low=1, high=3)
    noise_density: float = parameter(
        float, 0.1, "Process noise of the two linear models (m²/s³ or m²/s).", **DENSITY
    )
    map_frame: str = parameter(str, "map", "The frame that the fleet shares.")
    odom_frame: str = parameter(str, "", "Empty takes the frame of the `odom` messages.")
    base_frame: str = parameter(
        str,
        "",
        "The frame that is located. Empty takes the child frame of the `odom` messages. If it is "
        "another, the odometry is moved to it.",
    )
    max_lateness: float = parameter(
        float, 1.0, "How long (s) after its own tick a reading is still used.", low=0, high=10
    )
    max_stamp_offset: float = parameter(
        float, 5.0, "Messages stamped further (s) from the clock are refused.", low=0.01, high=1e5
    )
    landmarks: Mapping[str, Numbers] = family(
        "name",
        float,
        "A landmark or beacon in the map: x, y; x, y, z; or x, y, z, yaw.",
        lengths=(2, 3, 4),
        **PLACE,
    )
    landmark_std: Mapping[str, Numbers] = family(
        "name",
        float,
        "How well that place is known: one number (m) for each of its position axes, or one for "
        "each of its entries. Without this it is taken as exact.",
        lengths=(1, 2, 3, 4),
        low=0,
        high=1e4,
    )
    mounts: Mapping[str, Numbers] = family(
        "frame",
        float,
        "Where the sensor with this `frame_id` sits on the base: x, y, z, and perhaps roll, pitch, "
        "yaw. It wins over TF. Leave out the robot's prefix.",
        **MOUNT,
    )

    @cached_property
    def period_ns(self) -> int:
        """The period in nanoseconds."""
        return round(self.period * NANO)

    @cached_property
    def layout(self) -> Layout:
        """The layout of the state."""
        if self.model in ("planar", "spatial"):
            return (PlanarOdometry if self.model == "planar" else SpatialOdometry).layout
        return Layout(self.dimensions, velocities=self.model == "constant_velocity")

    def is_robot(self, name: str) -> bool:
        """Whether a name is, or with `discover` could be, a neighbour's."""
        if not self.discover or name in self.neighbors:
            return name in self.neighbors
        valid = _NAME.fullmatch(name) and len(name) <= MAX_NAME_BYTES
        return bool(valid) and name != self.name and name not in self.landmarks

    def std_of_landmark(self, name: str) -> Numbers:
        """The standard deviation of each entry of a landmark's place. Zero is exact."""
        size, std = len(self.landmarks[name]), self.landmark_std.get(name, (0.0,))
        return std if len(std) > 1 else (*std * 3, 0.0)[:size]

    def conflicts(self) -> Iterator[str]:
        """What is wrong with the values together. Each group adds its own checks."""
        for name in self.landmarks.keys() & {self.name, *self.neighbors}:
            yield f"landmarks.{name} has the name of a robot"
        for name, std in self.landmark_std.items():
            if name not in self.landmarks:
                yield f"landmark_std.{name}: {unknown('landmark', name, self.landmarks)}"
            elif len(std) not in (1, size := len(self.landmarks[name])):
                yield f"landmark_std.{name} must have 1 or {size} numbers, as landmarks.{name} has"


def check_name(name: str, what: str) -> str:
    """A robot's name without slashes around it, if it can be a ROS namespace."""
    name = name.strip("/")
    if not _NAME.fullmatch(name) or len(name) > MAX_NAME_BYTES:
        raise InputError(f"{what} {name!r} is not a ROS name of up to {MAX_NAME_BYTES} characters")
    return name


def is_label(text: str) -> bool:
    """Whether a table's label can be a part of a topic's name."""
    return bool(_NAME.fullmatch(f"_{text}"))
