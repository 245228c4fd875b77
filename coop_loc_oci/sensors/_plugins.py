"""Kinds of sensor from other packages, found by entry points."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from typing import ClassVar

from .._errors import InputError
from ..parameters import (
    MOUNT,
    REQUIRED,
    STD,
    CommonParameters,
    Numbers,
    family,
    parameter,
    table,
    unknown,
)
from ._labelled import LabelledSource, SourceSettings, row_conflicts, unknown_targets
from ._source import TERMS

GROUP = "coop_loc_oci.sensors"


@dataclass(frozen=True)
class SensorSettings(SourceSettings):
    """One row of `sensors`."""

    kind: str = parameter(str, REQUIRED, "A [plug-in](sensors.md#a-new-kind-of-sensor).")
    topic: str = parameter(str, REQUIRED, "Its topic.")
    target: str = parameter(str, "", "The neighbour or landmark that it senses, if any.")
    std: Numbers = parameter(float, (), "Its noise.", lengths=range(7), **STD)
    mount: Numbers = parameter(float, (), "Where it sits on the base.", **MOUNT)
    options: Mapping[str, Numbers] = family(
        "name",
        float,
        "An option of that plug-in: one number or a list.",
        lengths=range(1, 65),
    )


class Sensor(LabelledSource):
    """The base of a plug-in, which sets `types` and writes `read`.

    Attributes:
        types: The names of the message types that it takes, such as ``sensor_msgs/msg/Range``.
        terms: Its errors, out of white, lasting, bias, scale, yaw and delay.
        defaults: Its own options, each a number or a tuple of numbers.
        options: Those, with the values of the user's ``row.options``.
        row: Its row of the table `sensors`.
        robot: The parameters of the robot, such as ``landmarks``.
    """

    defaults: ClassVar[Mapping[str, float | Numbers]] = {}

    def __init__(self, label: str, row: SensorSettings, robot: CommonParameters) -> None:
        """Raise `InputError` here if the row does not suit the sensor."""
        super().__init__(f"sensors.{label}", row.topic, row)
        self.row, self.robot, self.options = row, robot, dict(self.defaults)
        for name, value in row.options.items():
            if name not in self.defaults:
                raise InputError(unknown("option", name, self.defaults))
            if isinstance(self.defaults[name], tuple):
                self.options[name] = value
            elif len(value) == 1:
                self.options[name] = value[0]
            else:
                raise InputError(f"options.{name} must be one number")


@dataclass(frozen=True)
class PluginParameters(CommonParameters):
    """The parameters under `sensors`."""

    sensors: Mapping[str, SensorSettings] = table(SensorSettings)

    def conflicts(self) -> Iterator[str]:
        """What is wrong with the values together."""
        yield from super().conflicts()
        yield from row_conflicts("sensors", self.sensors, "kind", "topic")
        yield from unknown_targets("sensors", self.sensors, self)

    def plugins(self) -> Iterator[Sensor]:
        """A source for each row."""
        for label, row in self.sensors.items():
            try:
                yield _kind(row.kind)(label, row, self)
            except InputError as error:
                raise InputError(f"sensors.{label}: {error}") from error


@cache
def _kind(name: str) -> type[Sensor]:
    found = {entry.name: entry for entry in entry_points(group=GROUP)}
    if name not in found:
        installed = unknown("kind", name, found) if found else f"unknown kind {name!r}"
        raise InputError(f"{installed}; is its package installed, with an entry point in {GROUP}?")
    try:
        kind = found[name].load()
    except Exception as error:  # it is another package's code
        raise InputError(f"{found[name].value} cannot be loaded: {error!r}") from error
    if not (isinstance(kind, type) and issubclass(kind, Sensor)) or kind.__abstractmethods__:
        raise InputError(f"{found[name].value} must be a subclass of Sensor that has `read`")
    if not (isinstance(kind.types, tuple) and kind.types):
        raise InputError(f"{found[name].value} needs `types`, a tuple of message types")
    for term in kind.terms:
        if term not in TERMS:
            raise InputError(f"{found[name].value}: {unknown('error term', term, TERMS)}")
    return kind
