"""Tags that a detector publishes: as frames on `/tf`, or by ID in a type of its own."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from .._errors import InputError
from ..models import Mount, Pose, Reading, compose, rotation
from ..parameters import MOUNT, REQUIRED, STD, Numbers, parameter, table
from ._checks import Posed, pose_of, posed
from ._covariance import NOT_MEASURED, Noise, without_round_off
from ._drivers import DriverParameters
from ._labelled import LabelledSource, SourceSettings, row_conflicts, target_conflicts
from ._plausible import check_axes, check_facing, check_height, lean_of
from ._relative_pose import RelativePoseParameters, RelativePoseSource
from ._shared_camera import Detection
from ._sighting import Observer, Target, on_landmark, sighted
from ._source import Context

_TURNS = [3, 4, 5]
_ASSUMED_TURN = 0.2  # radians; a small square seen head on says little of how it is turned


@dataclass(frozen=True)
class TagSettings(SourceSettings):
    """One tag."""

    frame: str = parameter(str, REQUIRED, "Its child frame on `/tf`. A `driver` takes its place.")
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
    driver: str = parameter(str, "", "The row of `drivers` whose messages hold this tag.")
    id: str = parameter(str, "", "The tag's ID in those messages.", whole=True)


@dataclass(frozen=True)
class TagParameters(RelativePoseParameters, DriverParameters):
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
        yield from row_conflicts("tags", self.tags, "target")
        yield from target_conflicts("tags", self.tags, self)
        yield from self.driven_conflicts("tags", self.tags)
        frames = [tag.frame.strip("/") for tag in self.tags.values() if tag.frame]
        if len(set(frames)) < len(frames):
            yield "two tags have the same frame, so one detection would count twice"
        assumed = self.relative_pose_std or any(self.relative_pose_noise)
        for label, tag in self.tags.items():
            if bool(tag.frame) == bool(tag.driver):
                yield f"tags.{label} needs a frame, or else a driver and an id"
            if tag.frame and not (tag.std or assumed):
                yield f"tags.{label} needs a std, since TF states no noise; or set self_calibration"

    @property
    def tags_on_tf(self) -> bool:
        """Whether any tag comes as a frame on `/tf`."""
        return any(tag.frame for tag in self.tags.values())


class TagSource(LabelledSource):
    """The detections of one tag. It has no topic of its own."""

    patience = RelativePoseSource.patience

    def __init__(self, settings: TagParameters, label: str) -> None:
        self._settings, self.tag = settings, settings.tags[label]
        super().__init__(f"tags.{label}", f"tags.{label}", self.tag)
        on_target, place = Mount(*self.tag.target_mount), settings.landmarks.get(self.tag.target)
        self._on_target = rotation(*on_target[3:])
        self._height = None  # above the ground, if that is given
        if place is None or len(place) > 2:
            self._height = on_target.z + (place[2] if place else 0.0)
        self._place = None if place is None else on_landmark(place, on_target)[:2]

    def detection(self, transform: Any, context: Context, odometry: Pose) -> Detection:
        """Where a transform puts the tag, for a robot at ``odometry``."""
        camera = context.placed(context.mount(transform.header.frame_id))
        seen = pose_of(posed(transform).pose)[0]
        x, y, z = (rotation(*camera[3:]) @ seen + camera[:3]).tolist()
        position = compose(odometry, (x, y, z, 0.0))[:2]
        return Detection(self.tag.frame, position, math.hypot(*seen), self._place)

    def read(self, message: Any, context: Context) -> Reading:
        """A transform or a pose from one of this robot's cameras."""
        s, tag = self._settings, self.tag
        if tag.target == s.name:
            raise InputError(
                f"{tag.frame or tag.id} is on this robot; if another saw it, their frames have "
                "the same names, so give each robot a TF topic or a frame prefix of its own",
                "own_tag",
            )
        if not s.is_robot(tag.target) and tag.target not in s.landmarks:
            raise InputError(f"{tag.target!r} is not a landmark or a neighbour", "unknown_target")
        frame, given = message.header.frame_id.strip("/"), posed(message)
        mount = context.mount(frame)
        noise = Noise(tag.std or s.relative_pose_std, f"{self.key}.std")
        covariance = without_round_off(given.covariance, 6).copy()
        if not self._gives_heading(given, frame, mount.tilted(*context.tilt), context):
            covariance[3:], covariance[:, 3:] = 0.0, 0.0
            covariance[_TURNS, _TURNS] = NOT_MEASURED
        elif not (noise.std or covariance[3:].any()):
            covariance[_TURNS, _TURNS] = _ASSUMED_TURN**2
        given = given._replace(covariance=covariance.ravel())
        sensor = Observer(
            context.placed(mount), s.relative_pose_model, noise, s.relative_pose_noise
        )
        return sighted(given, sensor, Target(tag.target, tag.target_mount), s)

    def _gives_heading(self, given: Posed, frame: str, mount: Mount, context: Context) -> bool:
        """Whether the tag's attitude puts its target the right way up. Nonsense is refused."""
        (position, attitude), q = pose_of(given.pose), given.pose.orientation
        camera, on_target = rotation(*mount[3:]), self._on_target
        lean = lean_of(camera, attitude, on_target)
        # A detector of positions alone leaves the attitude as a new message has it.
        unset = given.covariance[-1] < 0.0 or (lean and (q.x, q.y, q.z) == (0.0, 0.0, 0.0))
        if not (unset or lean):
            check_facing(frame, position, attitude, on_target)
            return True
        if not unset:
            check_axes(frame, camera, position, attitude, on_target)
        if context.level and self._height is not None:
            check_height(frame, mount, position, self._height)
        if not unset:
            context.health.report(
                f"tag_attitude.{self.key}",
                f"by {self.key}.target_mount, {self.tag.target} leans by "
                f"{math.degrees(lean):.0f}°, so only the tag's position is used; "
                "check its roll, pitch and yaw",
            )
        return False
