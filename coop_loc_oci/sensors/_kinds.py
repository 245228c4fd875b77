"""The list of the kinds of input. A new kind is a module of its own, and is entered only here."""

from dataclasses import dataclass

from ._absolute_pose import AbsolutePoseParameters, AbsolutePoseSource
from ._gnss import GnssParameters, GnssSource
from ._odometry import OdometryInput, OdometryParameters
from ._range import RangeParameters, RangeSource
from ._relative_pose import RelativePoseParameters, RelativePoseSource
from ._source import Input, Source


@dataclass(frozen=True)
class SensorParameters(
    RangeParameters,
    RelativePoseParameters,
    GnssParameters,
    AbsolutePoseParameters,
    OdometryParameters,
):
    """The parameters of every kind of input. The manual lists them from the last to the first."""

    def inputs(self) -> dict[str, Input]:
        """The robot's inputs by key, made anew, since a source may remember what it has read."""
        found: list[Input] = [OdometryInput()] if self.layout.yaw else []
        found += AbsolutePoseSource(self), GnssSource(self), RelativePoseSource(self)
        found += [RangeSource(self, label) for label in self.ranges]
        return {source.key: source for source in found}

    @property
    def mutual_with(self) -> tuple[str, ...]:
        """The neighbours that may report the same samples as this robot."""
        sources = [source for source in self.inputs().values() if isinstance(source, Source)]
        return tuple(n for n in self.neighbors if any(n in s.mutual_with for s in sources))
