"""Tags that a detector publishes as frames on `/tf`, as apriltag_ros and ArUco nodes do."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from ..models import Mount, Reading, rotation
from ..parameters import MOUNT, REQUIRED, STD, Numbers, parameter, table
from ._checks import pose_of, posed
from ._covariance import NOT_MEASURED, Noise
from ._labelled import LabelledSource, SourceSettings, row_conflicts, target_conflicts
from ._relative_pose import RelativePoseParameters, RelativePoseSource
from ._sighting import Sensor, Target, sighted
from ._source import Context

_MOST_LEAN = math.radians(45)  # no target leans further, so the tag's attitude is then wrong
_ASSUMED_TURN = 0.2  # radians; a small square seen head on says little of how it is turned


@dataclass(frozen=True)
class TagSettings(SourceSettings):
    """One tag."""

    frame: str = parameter(str, REQUIRED, "The child frame that the detector gives this tag.")
    target: str = parameter(str, REQUIRED, "The robot or landmark that it is on.")
    target_mount: Numbers = parameter(
        float, (), "The tag's frame on the target: x, y, z, roll, pitch, yaw.", **MOUNT
    )
    std: Numbers = parameter(
        float,
        (),
        "x, y, z noise along the camera's axes, and perhaps yaw noise. Empty takes "
        "`relative_pose_std`, or else `relative_pose_noise` and 0.2 rad.",
        lengths=(0, 3, 4),
        **STD,
    )


@dataclass(frozen=True)
class TagParameters(RelativePoseParameters):
    """The parameters of tags."""

    ignored_tags: tuple[str, ...] = parameter(
        str,
        (),
        "Frames of tags that serve something else, and so are not reported as unknown.",
        lengths=range(257),
    )
    tags: Mapping[str, TagSettings] = table(TagSettings)

    def conflicts(self) -> Iterator[str]:
        """What is wrong with the values together."""
        yield from super().conflicts()
        yield from row_conflicts("tags", self.tags, "frame", "target")
        yield from target_conflicts("tags", self.tags, self)
        if len({tag.frame.strip("/") for tag in self.tags.values()}) < len(self.tags):
            yield "two tags have the same frame, so one detection would count twice"
        for label, tag in self.tags.items():
            if not (tag.std or self.relative_pose_std or any(self.relative_pose_noise)):
                yield f"tags.{label} needs a std, since TF states no noise; or set self_calibration"


class TagSource(LabelledSource):
    """The detections of one tag. They come in `/tf`, so it has no topic of its own."""

    types = ()
    patience = RelativePoseSource.patience

    def __init__(self, settings: TagParameters, label: str) -> None:
        self._settings, self.tag = settings, settings.tags[label]
        super().__init__(f"tags.{label}", f"tags.{label}", self.tag)

    def read(self, message: Any, context: Context) -> Reading:
        """A `geometry_msgs/TransformStamped` from one of this robot's cameras."""
        s, tag = self._settings, self.tag
        if tag.target == s.name:
            raise InputError(
                f"{tag.frame} is on this robot; if another saw it, their frames have the same "
                "names, so give each robot a TF topic or a frame prefix of its own",
                "own_tag",
            )
        if not s.is_robot(tag.target) and tag.target not in s.landmarks:
            raise InputError(f"{tag.target!r} is not a landmark or a neighbour", "unknown_target")
        mount, given = context.placed(context.mount(message.header.frame_id)), posed(message)
        noise = Noise(tag.std or s.relative_pose_std, f"{self.key}.std")
        turn = 0.0 if noise.std else _ASSUMED_TURN**2
        if not self._is_upright(given.pose, mount, context):
            turn = NOT_MEASURED
        given = given._replace(covariance=np.diag([0.0] * 3 + [turn] * 3).ravel())
        sensor = Sensor(mount, s.relative_pose_model, noise, s.relative_pose_noise)
        return sighted(given, sensor, Target(tag.target, tag.target_mount), s)

    def _is_upright(self, pose: Any, mount: Mount, context: Context) -> bool:
        """Whether the tag's attitude puts its target the right way up, and so gives its heading."""
        on_target = rotation(*Mount(*self.tag.target_mount)[3:])
        up = (rotation(*mount[3:]) @ pose_of(pose)[1] @ on_target.T)[2, 2]
        if up < math.cos(_MOST_LEAN):
            context.health.report(
                f"tag_attitude.{self.key}",
                f"by {self.key}.target_mount, {self.tag.target} leans by "
                f"{math.degrees(math.acos(max(up, -1.0))):.0f}°, so only the tag's position is "
                "used; check its roll, pitch and yaw",
            )
        return bool(up >= math.cos(_MOST_LEAN))
