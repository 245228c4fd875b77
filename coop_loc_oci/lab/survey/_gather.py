"""A recording's odometry and readings, as the node's own inputs give them."""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ..._linalg import Array
from ...models import (
    Absolute,
    Bearing,
    Range,
    RangeBearing,
    Reading,
    RelativePose,
    RelativePosition,
)
from ...parameters import NANO
from ...robot import Health
from ...sensors import Input, Intake, Rigid, Source, Track, pose_of, posed
from ...settings import Settings
from .. import Progress
from ..recordings import Recording

_SPACING = 0.09  # seconds; closer readings of one link add little but work
_MODELS = Absolute, Bearing, Range, RangeBearing, RelativePose, RelativePosition
_REVIEW = NANO // 5  # how often readings that wait for TF are tried again


class Odometry(NamedTuple):
    """A robot's path in its own frame: x, y, z and unwrapped yaw, and their summed variances."""

    times: Array
    poses: Array
    variances: Array

    def at(self, times: Array) -> Array:
        """The poses at these times."""
        return np.column_stack([np.interp(times, self.times, one) for one in self.poses.T])

    def variances_at(self, times: Array) -> Array:
        """The variances that have been added up to these times."""
        return np.column_stack([np.interp(times, self.times, one) for one in self.variances.T])


class Observation(NamedTuple):
    """A reading of ``target``, which is a robot, a landmark, or empty for a fix."""

    time: float
    robot: str
    source: str
    target: str
    reading: Reading
    is_gnss: bool


class Detection(NamedTuple):
    """A tag's pose in the level frame of the robot that saw it."""

    time: float
    robot: str
    pose: Rigid
    has_attitude: bool  # a detector of positions leaves it as a new message has it


@dataclass
class Gathered:
    """What a survey works from. Times are seconds from the recording's start."""

    robots: Mapping[str, Settings]
    odometry: dict[str, Odometry] = field(default_factory=dict)
    observations: list[Observation] = field(default_factory=list)
    detections: dict[str, list[Detection]] = field(default_factory=lambda: defaultdict(list))
    dropped: list[str] = field(default_factory=list)  # why a source gave little or nothing


class _Listener(Intake):
    """One robot's inputs. With ``tags_only``, it gives detections in place of readings."""

    def __init__(self, settings: Settings, start: int, gathered: Gathered, tags_only: bool) -> None:
        self._problems = Health()
        self._odometry = Track(settings, self._problems.report)
        super().__init__(settings, self._problems, self._odometry, self._observe)
        self._name, self._start, self._gathered = settings.name, start, gathered
        self._tags_only, self._reviewed = tags_only, start
        self._path: list[tuple[float, ...]] = []
        self._last: dict[tuple[str, ...], int] = {}
        self._kept: Counter[str] = Counter()

    def hear(self, key: str, message: Any, now: int) -> None:
        if key in self.inputs and self.take(self.inputs[key], message, now) and key == "odom":
            sample = self._odometry.samples[-1]
            time = (sample.stamp - self._start) / NANO
            while self._path and self._path[-1][0] >= time:
                self._path.pop()
            self._path.append((time, *sample.pose, *sample.density))
        if now - self._reviewed > _REVIEW:
            self.review(now)
            self._reviewed = now

    def take(self, source: Input, message: Any, now: int) -> bool:
        if not source.key.startswith("tags."):
            skipped = self._tags_only and isinstance(source, Source) and source.key != "imu"
            return skipped or super().take(source, message, now)
        stamp = now if source.on_arrival else source.stamp(message)
        if self._too_soon(stamp, source.key):
            return True
        if not self._tags_only:
            return super().take(source, message, now)
        with contextlib.suppress(InputError):  # the reading of it will say what is wrong
            context = self.context(stamp)
            camera = Rigid.of(context.mount(message.header.frame_id).tilted(*context.tilt))
            position, attitude = pose_of(posed(message).pose)
            pose = camera.then(Rigid(np.array(position), attitude))
            turned = not np.array_equal(attitude, np.eye(3))
            found = Detection((stamp - self._start) / NANO, self._name, pose, turned)
            self._gathered.detections[source.key.removeprefix("tags.")].append(found)
        return True

    def _too_soon(self, stamp: int, *link: str) -> bool:
        if link in self._last and abs(stamp - self._last[link]) < _SPACING * NANO:
            return True
        self._last[link] = stamp
        return False

    def _observe(self, source: Source, _message: Any, stamp: int, reading: Reading) -> None:
        target = "".join(reading.targets) or reading.landmark
        if type(reading.model) not in _MODELS or not (
            target or isinstance(reading.model, Absolute)
        ):
            raise InputError("a survey cannot use this kind of reading", "unknown_model")
        self._kept[source.topic.strip("/")] += 1
        if not self._too_soon(stamp, source.key, target):
            time = (stamp - self._start) / NANO
            one = Observation(time, self._name, source.key, target, reading, source.is_gnss)
            self._gathered.observations.append(one)

    def finish(self) -> None:
        if len(self._path) > 1:
            table = np.array(self._path)
            table[:, 4] = np.unwrap(table[:, 4])
            seconds = np.diff(table[:, 0], prepend=table[0, 0])
            variances = np.cumsum(table[:, 5:] * seconds[:, None], axis=0)
            self._gathered.odometry[self._name] = Odometry(table[:, 0], table[:, 1:5], variances)
        self._kept["odom"] = len(self._path)
        for key, count in self._problems.counts.items():
            topic = key.removeprefix("rejected.").rpartition(".")[0]
            if key.startswith("rejected.") and count > self._kept[topic]:
                text = self._problems.texts[key]
                self._gathered.dropped.append(f"{self._name}: {text} ({count} times)")


def gather(recording: Recording, progress: Progress, *, tags_only: bool = False) -> Gathered:
    """Read the whole recording once. With ``tags_only``, for odometry and detections alone."""
    gathered, start = Gathered(recording.robots), recording.start
    robots = {n: _Listener(one, start, gathered, tags_only) for n, one in recording.robots.items()}
    for count, (time, robot, key, message) in enumerate(recording.events()):
        robots[robot].hear(key, message, time)
        if not count % 1024:
            progress(time - start, recording.end - start + 1)
    for listener in robots.values():
        listener.finish()
    return gathered
