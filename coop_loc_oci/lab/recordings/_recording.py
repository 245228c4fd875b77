"""What a replay needs of a recording, whatever its format."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ..._linalg import Array
from ...models import wrap_angle
from ...parameters import NANO
from ...settings import FleetRobot, Settings
from ..worlds import Event

INITIAL_POSE = "initialpose"  # the key of the events that are for `Localizer.set_pose`
MAX_TICKS = 2_000_000
_TRUTH_GAP = 0.5  # seconds; the truth is not interpolated across a longer dropout


class Truth:
    """True poses (x, y, z, yaw) at times in seconds."""

    def __init__(self, times: Array, poses: Array) -> None:
        order = np.argsort(times, kind="stable")
        self.times, self.poses = times[order], poses[order]
        self.poses[:, 3] = np.unwrap(self.poses[:, 3])

    def at(self, times: Array) -> Array:
        """The poses at these times, with NaN where the truth is missing."""
        poses = np.column_stack([np.interp(times, self.times, one) for one in self.poses.T])
        after = np.minimum(np.searchsorted(self.times, times), len(self.times) - 1)
        gaps = self.times[after] - self.times[np.maximum(after - 1, 0)]
        missing = (times < self.times[0]) | (times > self.times[-1]) | (gaps > _TRUTH_GAP)
        poses[missing & (times != self.times[after])] = np.nan
        return poses

    def starting(self, settings: Settings, time: int) -> Settings:
        """The settings, with the true pose nearest to ``time`` as the initial pose."""
        nearest = int(np.argmin(abs(self.times - time / NANO)))
        if abs(self.times[nearest] - time / NANO) > _TRUTH_GAP:
            raise InputError(
                f"{settings.name} has no true pose near its start, {time / NANO:.3f} s"
            )
        pose = [*self.poses[nearest, :3].tolist(), wrap_angle(self.poses[nearest, 3])]
        state = [pose[axis] for axis in settings.layout.axes]
        state += [0.0] * (settings.layout.size - len(state))
        return replace(settings, initial_pose=tuple(state))


class Channel(NamedTuple):
    """The radio of a replay, apart from its share of losses.

    Attributes:
        delay: The shortest and the longest time (s) that a transmission takes.
        burst: The mean length (s) of a link's outages, or 0 for independent losses.
        reach: How far apart (m) robots may truly be and hear each other.
    """

    delay: tuple[float, float] = (0.0, 0.0)
    burst: float = 0.0
    reach: float = math.inf


@dataclass(frozen=True)
class Recording:
    """A team, its messages in order of time, and the truth for those robots that have it."""

    name: str
    robots: Mapping[str, Settings]
    start: int
    end: int
    events: Callable[[], Iterator[Event]]
    truth: Mapping[str, Truth]
    notes: Sequence[str] = ()  # what the reader had to assume
    # The message type of each robot's input, by both names, if the reader knows it.
    types: Mapping[tuple[str, str], str] = field(default_factory=dict)
    channel: Channel = field(default_factory=Channel)

    def __post_init__(self) -> None:
        if len(self.ticks) > MAX_TICKS:
            raise InputError(f"{self.name}: it spans more than the limit of {MAX_TICKS} ticks")

    @property
    def clock(self) -> Settings:
        """The settings that time the ticks."""
        return next(iter(self.robots.values()))

    @property
    def ticks(self) -> range:
        """The ticks within the recording. Time zero is left out: to ROS, it is no time yet."""
        period = self.clock.period_ns
        return range(max(-(-self.start // period), 1), self.end // period + 1)

    def by_tick(self) -> Iterator[tuple[int, list[Event]]]:
        """Each tick, with the messages that arrive before it starts."""
        events = self.events()
        upcoming = next(events, None)
        for tick in self.ticks:
            due, start = [], self.clock.start_of(tick)
            while upcoming is not None and upcoming.time <= start:
                due.append(upcoming)
                upcoming = next(events, None)
            yield tick, due

    def overridden(self, **changes: Any) -> "Recording":
        """The same recording with these settings changed on every robot."""
        return replace(self, robots={n: replace(s, **changes) for n, s in self.robots.items()})


def starting_settings(robot: FleetRobot, truth: Truth | None, time: int) -> Settings:
    """A fleet file's settings for a robot, started from the truth if the file asks for that."""
    if not robot.start_from_truth:
        return robot.settings
    if truth is None:
        raise InputError(f"{robot.settings.name} has start_from_truth, but no truth")
    return truth.starting(robot.settings, time)
