"""Drivers' own messages, which hold the ranges to many beacons or the poses of many tags."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from types import SimpleNamespace as Fields
from typing import Any

import numpy as np

from .._errors import InputError
from ..parameters import NANO, REQUIRED, CommonParameters, is_label, parameter, table, unknown
from ._checks import finite, header_at, posed, stamp_of
from ._fields import as_id, follow, is_path, number
from ._recipes import RECIPES
from ._source import Input, Reporter, Source

_TYPE = re.compile(r"([a-z]\w*)/(?:msg/)?([A-Z]\w*)", re.ASCII)
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_NANOSECONDS = {"s": NANO, "ms": 10**6, "us": 10**3, "ns": 1}
_NO_STAMP = "none"
_LONG_HELD = 25  # repeats of a distance that are no chance, nor just a radio slower than its driver
_LINEAR = np.outer([1, 1, 1, 0, 0, 0], [1] * 6)
_POWERS = (_LINEAR + _LINEAR.T).ravel()  # of the unit of length, in each covariance of a pose


@dataclass(frozen=True)
class DriverSettings:
    """One topic in a driver's own type. Rows of `ranges` or of `tags` take their IDs from it."""

    topic: str = parameter(str, REQUIRED, "A topic in a [driver's own type](drivers.md).")
    recipe: str = parameter(
        str, "", "Fills in `type`, `id` and `value` for a known driver.", choices=("", *RECIPES)
    )
    type: str = parameter(str, "", "Its message type, as `package/msg/Name`.")
    id: str = parameter(str, "", "The path of the IDs. Empty counts the values from 0.")
    value: str = parameter(str, "", "The path of the distances or the poses, such as `nodes.dis`.")
    unit: str = parameter(str, "m", "Their unit of length.", choices=tuple(_METRES))
    variance: str = parameter(str, "", "The path of their variances, in that unit squared.")
    stamp: str = parameter(
        str,
        "",
        "The path of the stamp, or `none` for the time of arrival. Empty takes the header's, if "
        "there is one.",
    )
    stamp_unit: str = parameter(
        str, "s", "The unit of a stamp that is a plain number.", choices=tuple(_NANOSECONDS)
    )
    latency: float = parameter(float, 0.0, "Subtracted (s) from each stamp.", low=0, high=10)
    holds_last: bool = parameter(
        bool,
        False,
        "The driver repeats a distance that it has lost, so only one that has changed is used.",
    )
    frame_id: str = parameter(str, "", "The camera's frame. Empty takes the header's.")
    ignored_ids: tuple[str, ...] = parameter(
        str, (), "IDs that are not reported as unknown.", lengths=range(257), whole=True
    )

    def completed(self) -> "DriverSettings":
        """These settings, with the paths of the recipe where none is given."""
        recipe = RECIPES.get(self.recipe)
        if recipe is None:
            return self
        paths = replace(self, id=self.id or recipe.id, value=self.value or recipe.value)
        return replace(paths, holds_last=self.holds_last or recipe.holds_last)


@dataclass(frozen=True)
class DriverParameters(CommonParameters):
    """The parameters under `drivers`."""

    drivers: Mapping[str, DriverSettings] = table(DriverSettings)

    def conflicts(self) -> Iterator[str]:
        """What is wrong with the values together."""
        yield from super().conflicts()
        for label, row in self.drivers.items():
            name = f"drivers.{label}"
            if not is_label(label):
                yield f"{name}: a label holds only letters, digits and underscores"
            if not row.topic or not (row.recipe or (row.type and row.value)):
                yield f"{name} needs a topic, and either a recipe or a type and a value"
            if row.type and not _TYPE.fullmatch(row.type):
                yield f"{name}.type must be as package/msg/Name, not {row.type!r}"
            for key in ("id", "value", "variance", "stamp"):
                if (path := getattr(row, key)) and not is_path(path):
                    yield f"{name}.{key} must be names of fields with dots between, not {path!r}"

    def driven_conflicts(self, name: str, rows: Mapping[str, Any]) -> Iterator[str]:
        """What is wrong with the rows of the table ``name`` that name a driver."""
        taken: dict[tuple[str, str], str] = {}
        for label, row in rows.items():
            if bool(row.driver) != bool(row.id):
                yield f"{name}.{label} needs both a driver and an id, or neither"
            elif row.driver and row.driver not in self.drivers:
                yield f"{name}.{label}: {unknown('driver', row.driver, self.drivers)}"
            elif row.driver:
                recipe = RECIPES.get(self.drivers[row.driver].recipe)
                if recipe and recipe.table != name:
                    yield f"{name}.{label}: drivers.{row.driver} gives {recipe.table}"
                if (first := taken.setdefault((row.driver, as_id(row.id)), label)) != label:
                    yield f"{name}.{first} and {name}.{label} have the same id"


class DriverInput(Input):
    """Splits each message into standard ones, one for each of ``sources``, which are by ID."""

    def __init__(self, label: str, row: DriverSettings, sources: Mapping[str, Source]) -> None:
        super().__init__(f"drivers.{label}", row.topic, required=True)
        self._row, self._sources = row.completed(), sources
        self._ignored = {as_id(one) for one in row.ignored_ids}
        self._metres = _METRES[row.unit]
        self._last: dict[str, tuple[Any, int]] = {}  # by ID: a distance, and its repeats
        named = _TYPE.fullmatch(row.type)
        self.types = ("{}/msg/{}".format(*named.groups()),) if named else RECIPES[row.recipe].types
        self.patience = max((source.patience for source in sources.values()), default=self.patience)

    def stamp(self, message: Any) -> int:
        """The first stamp in a message, or zero if it has none."""
        stamps = self._stamps(message)
        return next(iter(stamps), 0) if isinstance(stamps, list) else stamps or 0

    def _stamps(self, message: Any) -> int | list[int] | None:
        path = self._row.stamp
        if self.on_arrival or path == _NO_STAMP or not (path or hasattr(message, "header")):
            return None
        found = follow(message, path or "header.stamp")
        return [*map(self._time, found)] if isinstance(found, list) else self._time(found)

    def _time(self, value: Any) -> int:
        if hasattr(value, "nanosec"):
            return stamp_of(Fields(header=Fields(stamp=value)))
        unit = _NANOSECONDS[self._row.stamp_unit]
        finite([number(value, self._row.stamp) * unit * 1e-12], "the stamp")
        return int(value) * unit + round(float(value % 1) * unit)

    def split(self, message: Any, now: int, health: Reporter) -> list[tuple[Source, Any]]:
        """The sources of which a message holds a value, each with a message of its own."""
        row = self._row
        values = follow(message, row.value)
        values = values if isinstance(values, list) else [values]
        ids = follow(message, row.id) if row.id else list(range(len(values)))
        variances = follow(message, row.variance) if row.variance else 0.0
        stamps = self._stamps(message)
        columns = (
            [as_id(one) for one in _column(ids, values, row.id)],
            _column(variances, values, row.variance),
            _column(now if stamps is None else stamps, values, row.stamp),
        )
        frame = row.frame_id or getattr(getattr(message, "header", None), "frame_id", "")
        counts, found = Counter(columns[0]), []
        for value, name, variance, stamp in zip(values, *columns, strict=True):
            source = self._sources.get(name)
            is_distance = isinstance(value, int | float | np.number)
            if source and is_distance and row.holds_last and not self._is_new(name, value, health):
                continue
            if name in self._ignored or (is_distance and not value):
                continue  # a fixed array holds zero for a beacon that was never heard
            if source is None:
                health.reject(self.topic, "unknown_id", f"{name[:40]} has no row, nor is ignored")
            elif counts[name] > 1:
                health.reject(self.topic, "duplicate_id", f"one message holds {name} twice")
            else:
                header = header_at(stamp and stamp - round(row.latency * NANO), frame)
                variance = number(variance, row.variance) * self._metres**2
                convert = self._range if source.key.startswith("ranges.") else self._pose
                found.append((source, convert(header, value, variance)))
        return found

    def _is_new(self, name: str, distance: Any, health: Reporter) -> bool:
        """Whether a distance differs from the last. The first may have been held for any time."""
        last, repeats = self._last.get(name, (distance, 0))
        repeats = repeats + 1 if distance == last else 0
        self._last[name] = distance, repeats
        if distance and repeats == _LONG_HELD:
            health.reject(self.topic, "held", f"{name} keeps its last distance, so it is lost")
        return not repeats

    def _range(self, header: Any, value: Any, variance: float) -> Any:
        distance = number(value, self._row.value) * self._metres
        return Fields(
            header=header, range=distance, min_range=0.0, max_range=0.0, variance=variance
        )

    def _pose(self, header: Any, value: Any, variance: float) -> Any:
        pose, covariance = _any_pose(value, self._row.value)
        covariance = np.array(covariance, float) * self._metres**_POWERS
        if variance:
            covariance[[0, 7, 14]] = variance
        at, metres = pose.position, self._metres
        position = Fields(x=at.x * metres, y=at.y * metres, z=at.z * metres)
        pose = Fields(position=position, orientation=pose.orientation)
        return Fields(header=header, pose=Fields(pose=pose, covariance=covariance))


def _column(found: Any, values: list[Any], path: str) -> list[Any]:
    """One entry for each value. A single one serves for all."""
    if not isinstance(found, list):
        return [found] * len(values)
    if len(found) != len(values):
        raise InputError(f"{path} has {len(found)} entries for {len(values)} values", "no_field")
    return found


def _any_pose(value: Any, path: str) -> tuple[Any, Any]:
    """A pose, a transform or a point, stamped or not, and its covariance."""
    for field, part in (("pose", "position"), ("pose", "covariance"), ("transform", "rotation")):
        if hasattr(value, part):
            return posed(Fields(**{field: value}))
    if hasattr(value, "z") and not hasattr(value, "w"):
        return posed(Fields(point=value))
    for field in ("pose", "transform", "point", "vector"):
        if hasattr(value, field):
            return _any_pose(getattr(value, field), path)
    raise InputError(f"{path} is not a pose, a transform or a point", "no_field")
