"""Holds one neighbour's messages until their tick, and keeps the statistics of that link."""

import statistics
from collections import deque

from .._errors import MessageError
from ..filter import Message, decode
from ..parameters import NANO
from ..settings import Settings

_AHEAD = 4  # ticks; a message this far ahead of the local clock still waits for its turn
_DISTRUST = 10  # ticks for which a name is ignored after two robots have used it
_WINDOW = 100  # ticks over which loss and skew are measured


class Link:
    """The messages from one neighbour. Each is handed out at most once, and only on its tick."""

    def __init__(self, name: str, settings: Settings) -> None:
        self._name, self._settings = name, settings
        self._waiting: dict[int, Message] = {}
        self._taken: int | None = None
        self._recent: deque[tuple[int, int]] = deque(maxlen=2 * _AHEAD)  # tick, incarnation
        self._distrusted_until: int | None = None
        self._arrived: deque[bool] = deque(maxlen=_WINDOW)
        self._offsets: deque[float] = deque(maxlen=_WINDOW)

    def put(self, data: bytes, now: int) -> None:
        """Keep a message for its tick. Raises `MessageError` with the cause if it is refused."""
        message, current = decode(data), self._settings.tick_at(now)
        tick, mark = message.tick, (message.tick, message.incarnation)
        if message.name != self._name:
            raise MessageError(f"it is from {message.name!r}", "wrong_name")
        if mark in self._recent:
            raise MessageError(f"tick {tick} came twice", "duplicate")
        offset = (now - self._settings.start_of(tick)) / NANO
        self._offsets.append(offset)
        timing = f"it came {offset:+.3f} s from its tick's start; check clock sync and period"
        if tick > current + _AHEAD:
            raise MessageError(timing, "ahead")
        if tick < current - _AHEAD:
            raise MessageError(timing, "late")
        # After a restart the old incarnation stops for good. Two robots of one name overlap.
        first = min([t for t, run in self._recent if run == message.incarnation] + [tick])
        clash = any(run != message.incarnation and first <= t <= tick for t, run in self._recent)
        self._recent.append(mark)
        if clash:
            self._distrusted_until = current + _DISTRUST
            self._waiting.clear()
        if self._distrusted_until is not None and current <= self._distrusted_until:
            raise MessageError("two robots are using this name", "name_clash")
        if self._taken is not None and tick <= self._taken:
            raise MessageError(timing, "late")
        self._waiting = {t: one for t, one in self._waiting.items() if t >= current - _AHEAD}
        self._waiting[tick] = message

    def has(self, tick: int) -> bool:
        """Whether this tick's message is in."""
        return tick in self._waiting

    def take(self, tick: int) -> Message | None:
        """Close a tick, and give its message if that came."""
        self._taken = tick
        message = self._waiting.pop(tick, None)
        self._arrived.append(message is not None)
        return message

    @property
    def heard(self) -> bool:
        """Whether any of the last few ticks had its message."""
        return any(list(self._arrived)[-_DISTRUST:])

    @property
    def loss(self) -> float | None:
        """The share of recent ticks whose message was not in on time."""
        return 1.0 - sum(self._arrived) / len(self._arrived) if self._arrived else None

    @property
    def skew(self) -> float | None:
        """How far (s) the neighbour's clock is behind this robot's, plus the link's delay."""
        return statistics.median(self._offsets) if self._offsets else None
