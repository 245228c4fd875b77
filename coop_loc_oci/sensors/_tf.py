"""The topics `/tf` and `/tf_static`, which hold both mounts and the detections of tags."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from ..parameters import parameter
from ._checks import pose_of, posed, stamp_of
from ._frames import Frames
from ._source import Input, Reporter
from ._tags import TagParameters, TagSource
from ._tf_tree import Rigid

TF_MESSAGE = "tf2_msgs/msg/TFMessage"
_TAG_NAME = re.compile(r"(?<![a-z])(april)?tag(?![a-z])|tagstandard|tagc|aruco|marker|fiducial")


@dataclass(frozen=True)
class TfParameters(TagParameters):
    """The parameters of `/tf` and `/tf_static` as inputs."""

    read_tf: str = parameter(
        str,
        "all",
        "Which TF topics to read. Tags and moving mounts need `all`; `static` spares a robot the "
        "cost of a busy `/tf`.",
        choices=("all", "static", "none"),
    )

    def conflicts(self) -> Iterator[str]:
        """What is wrong with the values together."""
        yield from super().conflicts()
        if self.tags_on_tf and self.read_tf != "all":
            yield "tags come on /tf, so they need read_tf: all"


class TfInput(Input):
    """The topic `/tf`, or `/tf_static`."""

    types = (TF_MESSAGE,)

    def __init__(self, *, static: bool, required: bool = False) -> None:
        key = "tf_static" if static else "tf"
        super().__init__(key, f"/{key}", required=required)
        self.static = static

    def stamp(self, message: Any) -> int:
        """The time of the first transform. Static ones hold at any time."""
        return stamp_of(message.transforms[0]) if message.transforms and not self.static else 0


def tf_inputs(settings: TfParameters) -> list[Input]:
    """The TF topics that a robot reads."""
    both: list[Input] = [TfInput(static=True), TfInput(static=False, required=settings.tags_on_tf)]
    return both[: ("none", "static", "all").index(settings.read_tf)]


def looks_like_a_tag(frame: str) -> bool:
    """Whether a frame is named as detectors name theirs."""
    return bool(_TAG_NAME.search(frame.rpartition("/")[2].lower()))


class TfReader:
    """Sort transforms into this robot's frames, its detections, and those that it ignores."""

    def __init__(
        self, settings: TfParameters, inputs: Iterable[Input], frames: Frames, health: Reporter
    ) -> None:
        self._frames, self._health = frames, health
        tags = (source for source in inputs if isinstance(source, TagSource) and source.tag.frame)
        self._tags = {frames.bare(source.tag.frame): source for source in tags}
        self._ignored = {frames.bare(frame) for frame in settings.ignored_tags}
        self._camera = ""  # whatever else moves in the frame of a detection is a detection too

    def detections(self, source: TfInput, message: Any) -> Iterator[tuple[TagSource, Any]]:
        """Take a `tf2_msgs/TFMessage`, and give the known tags that this robot saw in it."""
        for transform in message.transforms:
            try:
                if tag := self._take(transform, source.static):
                    yield tag, transform
            except InputError as error:
                self._health.reject(source.topic, error.cause, str(error))

    def _take(self, transform: Any, static: bool) -> TagSource | None:
        frames = self._frames
        parent, child = transform.header.frame_id.strip("/"), transform.child_frame_id.strip("/")
        name = frames.bare(child)
        if not static and (name in self._tags or self._is_other_tag(parent, child)):
            # A tag is no part of the tree: on a shared topic, it has a parent on each robot.
            if name in self._ignored or frames.is_foreign(parent):
                return None
            if name not in self._tags:
                raise InputError(f"{child} is in neither tags nor ignored_tags", "unknown_tag")
            self._camera = parent
            return self._tags[name]
        if child and not frames.has_foreign_prefix(child):
            position, attitude = pose_of(posed(transform).pose)
            pose = Rigid(np.array(position), attitude)
            frames.tree.add(parent, child, stamp_of(transform), pose, static=static)
        return None

    def _is_other_tag(self, parent: str, child: str) -> bool:
        if not self._tags:
            return False
        return looks_like_a_tag(child) or (parent == self._camera and parent != self._frames.base())
