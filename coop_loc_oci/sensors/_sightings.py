"""Topics that each hold the sightings of one target."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ..models import Mount, Reading
from ..parameters import MOUNT, REQUIRED, STD, Numbers, parameter, table
from ._checks import posed
from ._covariance import Noise
from ._labelled import (
    LabelledSource,
    SourceSettings,
    row_conflicts,
    target_conflicts,
    unknown_targets,
)
from ._relative_pose import RelativePoseParameters, RelativePoseSource
from ._sighting import MODELS, Observer, Target, sighted
from ._source import POINT, POSE, POSE_WITH_COVARIANCE, Context


@dataclass(frozen=True)
class SightingSettings(SourceSettings):
    """One topic of sightings."""

    topic: str = parameter(
        str,
        REQUIRED,
        "A topic of `PoseStamped`, `PoseWithCovarianceStamped`, `PointStamped` or "
        "`Vector3Stamped`, in the sensor's frame.",
    )
    target: str = parameter(str, REQUIRED, "The neighbour or landmark that it sees.")
    target_mount: Numbers = parameter(
        float, (), "Where on the target that is: x, y, z, roll, pitch, yaw.", **MOUNT
    )
    mount: Numbers = parameter(
        float, (), "The sensor on this robot. Empty takes the message's frame.", **MOUNT
    )
    model: str = parameter(str, "pose", "As `relative_pose_model`.", choices=MODELS)
    std: Numbers = parameter(
        float,
        (),
        "x, y, z and perhaps yaw noise, for axes on which a message states none. Empty takes "
        "`relative_pose_noise`.",
        lengths=(0, 3, 4),
        **STD,
    )
    bearing_std: float = parameter(
        float,
        0.0,
        "For the model `bearing`, its noise (rad). The message's length then does not matter.",
        low=0,
        high=3,
    )


@dataclass(frozen=True)
class SightingParameters(RelativePoseParameters):
    """The parameters under `sightings`."""

    sightings: Mapping[str, SightingSettings] = table(SightingSettings)

    def conflicts(self) -> Iterator[str]:
        """What is wrong with the values together."""
        yield from super().conflicts()
        yield from row_conflicts("sightings", self.sightings, "topic", "target")
        yield from target_conflicts("sightings", self.sightings, self)
        yield from unknown_targets("sightings", self.sightings, self)
        for label, row in self.sightings.items():
            if row.bearing_std and row.model != "bearing":
                yield f"sightings.{label}.bearing_std needs the model bearing"


class SightingSource(LabelledSource):
    """One topic of sightings, all of the same target."""

    types = (POSE, POSE_WITH_COVARIANCE, POINT, "geometry_msgs/msg/Vector3Stamped")
    patience = RelativePoseSource.patience

    def __init__(self, settings: SightingParameters, label: str) -> None:
        self._settings, self._row = settings, settings.sightings[label]
        super().__init__(f"sightings.{label}", self._row.topic, self._row)

    def read(self, message: Any, context: Context) -> Reading:
        """A message of any of the types."""
        row, settings = self._row, self._settings
        mount = Mount(*row.mount) if row.mount else context.mount(message.header.frame_id)
        noise, assumed = Noise(row.std, f"{self.key}.std"), settings.relative_pose_noise
        sensor = Observer(context.placed(mount), row.model, noise, assumed, row.bearing_std)
        return sighted(posed(message), sensor, Target(row.target, row.target_mount), settings)
