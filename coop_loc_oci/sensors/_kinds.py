"""The list of the kinds of input. A new one is a module of its own, entered here or a plug-in."""

from collections.abc import Iterator
from dataclasses import dataclass

from ._absolute_pose import AbsolutePoseParameters, AbsolutePoseSource
from ._drivers import DriverInput
from ._fields import as_id
from ._fixes import FixParameters, FixSource
from ._gnss import GnssSource
from ._imu import ImuParameters, ImuSource
from ._odometry import OdometryInput, OdometryParameters
from ._plugins import PluginParameters
from ._range import RangeParameters, RangeSource
from ._relative_pose import RelativePoseSource
from ._sightings import SightingParameters, SightingSource
from ._source import Input, Source
from ._tags import TagSource
from ._tf import TfParameters, tf_inputs


@dataclass(frozen=True)
class SensorParameters(
    PluginParameters,
    ImuParameters,
    RangeParameters,
    TfParameters,
    SightingParameters,
    FixParameters,
    AbsolutePoseParameters,
    OdometryParameters,
):
    """The parameters of every kind of input. The manual lists them from the last to the first."""

    def inputs(self) -> dict[str, Input]:
        """The robot's inputs by key, made anew, since a source may remember what it has read."""
        found: list[Input] = [OdometryInput()] if self.layout.yaw else []
        found += AbsolutePoseSource(self), GnssSource(self), RelativePoseSource(self)
        found += [RangeSource(self, label) for label in self.ranges]
        found += [FixSource(self, label) for label in self.fixes]
        found += [SightingSource(self, label) for label in self.sightings]
        found += [TagSource(self, label) for label in self.tags]
        found += [ImuSource(self)] if self.use_imu else []
        found += self.plugins()
        found += [self._driver(label, found) for label in self.drivers]
        found += tf_inputs(self)
        for source in found:
            source.on_arrival = self.is_timed_by_arrival(source.key)
            if isinstance(source, Source) and source.key != "imu":
                source.floor = self.floor_of(source.key)
        # A row may take over a default topic such as `fix`, which must not count twice.
        taken = {source.topic.removeprefix(f"/{self.name}/") for source in found if source.required}
        return {
            source.key: source for source in found if source.required or source.topic not in taken
        }

    def _driver(self, label: str, inputs: list[Input]) -> DriverInput:
        rows = {f"ranges.{name}": (row.driver, row.id) for name, row in self.ranges.items()}
        rows |= {f"tags.{name}": (row.driver, row.id) for name, row in self.tags.items()}
        sources = {
            as_id(rows[source.key][1]): source
            for source in inputs
            if isinstance(source, Source) and source.key in rows and rows[source.key][0] == label
        }
        return DriverInput(label, self.drivers[label], sources)

    def topics(self) -> list[Input]:
        """The inputs that are topics of their own."""
        return [source for source in self.inputs().values() if source.types]

    def conflicts(self) -> Iterator[str]:
        """What is wrong with the values together."""
        yield from super().conflicts()
        ranging = {row.driver for row in self.ranges.values() if row.driver}
        for label in ranging & {row.driver for row in self.tags.values()}:
            yield f"drivers.{label} cannot give both ranges and tags"
        yield from self.unknown_inputs(self.inputs())
        keys: dict[str, str] = {}
        for source in self.topics():
            topic = source.topic.removeprefix(f"/{self.name}/")
            if (first := keys.setdefault(topic, source.key)) != source.key:
                yield f"{first} and {source.key} have the same topic, so it would count twice"

    @property
    def mutual_with(self) -> tuple[str, ...]:
        """The neighbours that may report the same samples as this robot."""
        sources = [source for source in self.inputs().values() if isinstance(source, Source)]
        return tuple(sorted({name for source in sources for name in source.mutual_with}))
