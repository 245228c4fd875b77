"""What a replay needs of a recording, whatever its format."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ..._errors import InputError
from ...settings import FleetRobot, Settings
from ..worlds import Event
from ._truth import Truth

INITIAL_POSE = "initialpose"  # the key of the events that are for `Localizer.set_pose`
MAX_TICKS = 2_000_000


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

    @property
    def whole_truth(self) -> dict[str, Truth]:
        """The truth of those robots for which it has every axis."""
        return {name: truth for name, truth in self.truth.items() if truth.is_whole}

    def overridden(self, **changes: Any) -> "Recording":
        """The same recording with these settings changed on every robot."""
        return replace(self, robots={n: replace(s, **changes) for n, s in self.robots.items()})


def starting_settings(
    robot: FleetRobot, truth: Truth | None, time: int, heading: float | None = None
) -> Settings:
    """A fleet file's settings for a robot, started from the truth if the file asks for that."""
    if not robot.start_from_truth:
        return robot.settings
    if truth is None:
        raise InputError(f"{robot.settings.name} has start_from_truth, but no truth")
    return truth.starting(robot.settings, time, heading)
