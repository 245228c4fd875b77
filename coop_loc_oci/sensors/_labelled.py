"""What the rows of the tables `fixes`, `sightings`, `tags` and `sensors` have in common."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ..parameters import CommonParameters, is_label, parameter
from ._source import Source


@dataclass(frozen=True)
class SourceSettings:
    """How one source's readings are weighed."""

    gate: float = parameter(
        float, 0.0, "As `gate`, for this source alone. 0 takes the robot's.", low=0, high=1
    )
    correlation_time: float = parameter(
        float, -1.0, "How long (s) its errors last. -1 takes that of its kind.", low=-1, high=3600
    )


class LabelledSource(Source):
    """The source of one row."""

    def __init__(self, key: str, topic: str, row: SourceSettings) -> None:
        super().__init__(key, topic, required=True)
        self.gate, self.correlation_time = row.gate or None, row.correlation_time


def row_conflicts(name: str, rows: Mapping[str, Any], *needed: str) -> Iterator[str]:
    """What is wrong with any row of the table ``name``, whose fields ``needed`` must be given."""
    for label, row in rows.items():
        if not is_label(label):
            yield f"{name}.{label}: a label holds only letters, digits and underscores"
        yield from (f"{name}.{label} needs a {key}" for key in needed if not getattr(row, key))
        if 0.0 < row.gate < 0.5:
            yield f"{name}.{label}.gate must be 0, or from 0.5 to 1, not {row.gate:g}"


def unknown_targets(name: str, rows: Mapping[str, Any], robot: CommonParameters) -> Iterator[str]:
    """Name the rows whose target is neither a robot nor a landmark."""
    for label, row in rows.items():
        if row.target and not (robot.is_robot(row.target) or row.target in robot.landmarks):
            yield f"{name}.{label}.target {row.target!r} is in neither neighbors nor landmarks"


def target_conflicts(name: str, rows: Mapping[str, Any], robot: CommonParameters) -> Iterator[str]:
    """Name the rows that offset something from a landmark whose heading is not known."""
    for label, row in rows.items():
        place = robot.landmarks.get(row.target)
        if place and len(place) < 4 and any(row.target_mount[:2]):
            yield f"{name}.{label}.target_mount needs landmarks.{row.target} as x, y, z, yaw"
