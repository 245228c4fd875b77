"""Further sources of fixes, each of poses, of points or of GNSS."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ..models import Reading
from ..parameters import MOUNT, REQUIRED, STD, Numbers, parameter, table
from ._absolute_pose import AbsolutePoseSource, read_pose
from ._covariance import Noise
from ._gnss import NAV_SAT_FIX, GnssParameters, read_gnss
from ._labelled import LabelledSource, SourceSettings, row_conflicts
from ._source import Context


@dataclass(frozen=True)
class FixSettings(SourceSettings):
    """One topic of fixes."""

    topic: str = parameter(
        str,
        REQUIRED,
        "A topic of `PoseWithCovarianceStamped`, `PoseStamped`, `PointStamped` or `Odometry` in "
        "the map frame, or of `NavSatFix`.",
    )
    std: Numbers = parameter(
        float,
        (),
        "x, y, z and perhaps yaw noise, for axes on which a message states none.",
        lengths=(0, 3, 4),
        **STD,
    )
    mount: Numbers = parameter(
        float,
        (),
        "The frame that it locates: x, y, z, roll, pitch, yaw. Empty takes the frame of a "
        "`NavSatFix`, the child frame of an `Odometry`, or else the base.",
        **MOUNT,
    )


@dataclass(frozen=True)
class FixParameters(GnssParameters):
    """The parameters under `fixes`."""

    fixes: Mapping[str, FixSettings] = table(FixSettings)

    def conflicts(self) -> Iterator[str]:
        """What is wrong with the values together."""
        yield from super().conflicts()
        yield from row_conflicts("fixes", self.fixes, "topic")


class FixSource(LabelledSource):
    """One topic of fixes."""

    types = (*AbsolutePoseSource.types, NAV_SAT_FIX)
    latches = True
    patience = AbsolutePoseSource.patience

    def __init__(self, settings: FixParameters, label: str) -> None:
        self._settings, self._row = settings, settings.fixes[label]
        super().__init__(f"fixes.{label}", self._row.topic, self._row)

    def read(self, message: Any, context: Context) -> Reading:
        """A message of any of the types."""
        self.is_gnss = hasattr(message, "latitude")
        read = read_gnss if self.is_gnss else read_pose
        noise = Noise(self._row.std, f"{self.key}.std")
        return read(message, self._settings, noise, self._row.mount, context)
