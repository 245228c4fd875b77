"""Notice when the detections on `/tf` in one camera's frame come from two robots.

`/tf` does not say who sent a transform. But two images that a camera takes a moment apart show
the same scene, so images that keep switching between two scenes are from two cameras. Only the
tags' positions are compared, since the attitude of a healthy tag can flip between images.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..parameters import NANO

_ONE_IMAGE = NANO // 200  # detections whose stamps are closer are of one image
_RECENT = 3 * NANO // 2  # images further apart are not compared
_KEPT = 32  # images
_FAMILIAR = 2  # recent images that must have shown a scene before a switch to it counts
_MOST_TAGS = 8  # of one image that are compared
_SLACK, _SLACK_BY_RANGE = 0.3, 0.15  # the error of a healthy detection: metres, and metres a metre
_ENOUGH, _MOST_SWITCHES = 3.5, 8.0  # the count that shows two cameras, and its cap
_FADING = 5.0  # seconds; the time constant of that count
# The other robot's detections would pass for this one's whenever only its camera sees a tag.
_REFUSED_FOR = 60 * NANO


class Detection(NamedTuple):
    """Where one tag was seen.

    Attributes:
        tag: Its frame.
        position: Its x and y in the odometry's frame.
        distance: How far it is from the camera.
        place: Its x and y in the map, or None if it is on a robot.
    """

    tag: str
    position: Sequence[float]
    distance: float
    place: Sequence[float] | None


@dataclass
class _Image:
    stamp: int
    detections: list[Detection] = field(default_factory=list)


class Camera:
    """The recent images in one frame. ``max_speed`` is that of a robot that carries a tag."""

    def __init__(self, max_speed: float) -> None:
        self._max_speed = max_speed
        self._images: deque[_Image] = deque(maxlen=_KEPT)
        self._switches = 0.0
        self._shown: int | None = None  # when the count last showed two cameras

    def is_shared(self, stamp: int, detection: Detection) -> bool:
        """Take a detection, and say whether this frame has lately been that of two cameras."""
        images = self._images
        if not images or abs(stamp - images[-1].stamp) > _ONE_IMAGE:
            if images:
                self._count(stamp)
            images.append(_Image(stamp))
        if len(images[-1].detections) < _MOST_TAGS:
            images[-1].detections.append(detection)
        return self._shown is not None and stamp - self._shown < _REFUSED_FOR

    def _count(self, stamp: int) -> None:
        """Count the last image, which is now complete."""
        *earlier, image = self._images
        earlier = [other for other in earlier if abs(other.stamp - image.stamp) <= _RECENT]
        change = 0.0
        if self._doubled_tags(image) > 1:  # simulated cameras share their stamps too
            change = 1.0
        elif earlier and self._agree(image, earlier[-1]) is False:
            # An outlier shows a scene that is hardly ever seen, which cancels the switch back.
            alike = sum(bool(self._agree(image, other)) for other in earlier[:-1])
            change = 1.0 if alike >= _FAMILIAR else -1.0
        kept = math.exp(-abs(stamp - image.stamp) / NANO / _FADING)
        self._switches = min(max(self._switches + change, -1.0), _MOST_SWITCHES)
        if change > 0.0 and self._switches > _ENOUGH:
            self._shown = stamp
        self._switches *= kept

    def _doubled_tags(self, image: _Image) -> int:
        """How many tags an image has in two places. A single one may have been printed twice."""
        pairs = ((a, b) for a in image.detections for b in image.detections if a.tag == b.tag)
        return len({a.tag for a, b in pairs if not self._fit(a, b, 0.0)})

    def _agree(self, image: _Image, other: _Image) -> bool | None:
        """Whether two images can be of one scene, or None if their tags cannot tell."""
        pairs = [(a, b) for a in image.detections for b in other.detections]
        telling = [(a, b) for a, b in pairs if a.tag == b.tag]
        telling = telling or [(a, b) for a, b in pairs if a.place and b.place]
        seconds = abs(image.stamp - other.stamp) / NANO
        return any(self._fit(a, b, seconds) for a, b in telling) if telling else None

    def _fit(self, a: Detection, b: Detection, seconds: float) -> bool:
        """Whether two detections are as far apart as their tags are."""
        apart, slack = 0.0, _SLACK + _SLACK_BY_RANGE * max(a.distance, b.distance)
        if a.place and b.place:
            apart = math.dist(a.place, b.place)
        else:
            slack += self._max_speed * seconds
        return abs(math.dist(a.position, b.position) - apart) < slack
