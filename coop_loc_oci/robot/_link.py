"""Holds one neighbour's messages until their tick, and keeps the statistics of that link."""

import statistics
from collections import deque
from itertools import islice

from .._errors import MessageError
from ..filter import Message, copy_mark, decode
from ..parameters import NANO
from ..settings import Settings

_AHEAD = 4  # ticks; a message this far ahead of the local clock still waits for its turn
_DISTRUST = 10  # ticks for which a name is ignored after two robots have used it
_LONGEST_LOSS = 3  # ticks; a longer silence is an outage, which copies would not mend
_WINDOW = 100  # ticks over which loss and skew are measured
_SETTLING = 10  # messages; the first of a link are slow while the middleware connects its ends
_ENOUGH = 30  # messages, before anything is concluded about clocks


class Link:
    """The messages from one neighbour. Each is handed out at most once, and only on its tick."""

    def __init__(self, name: str, settings: Settings) -> None:
        self._name, self._settings = name, settings
        self._period, self._first_start = settings.period_ns, settings.start_of(0)
        self._waiting: dict[int, Message] = {}
        self._taken: int | None = None
        self._timed = 0
        self.heard = False  # whether any of the last few ticks had its message
        self._recent: deque[tuple[int, int]] = deque(maxlen=2 * _AHEAD)  # tick, incarnation
        self._distrusted_until: int | None = None
        self._arrived: deque[bool] = deque(maxlen=_WINDOW)
        self._offsets: deque[float] = deque(maxlen=_WINDOW)
        self._whole: dict[int, bool] = {}  # by tick, whether the message itself came, however late
        self.arrived_for: int | None = None  # the latest tick of any message, on time or not

    def put(self, data: bytes, now: int) -> None:
        """Keep a message for its tick. Raises `MessageError` with the cause if it is refused."""
        copy = copy_mark(data)
        if copy in self._recent:
            return
        message, current = decode(data), (now - self._first_start) // self._period
        tick, mark = message.tick, (message.tick, message.incarnation)
        if message.name != self._name:
            raise MessageError(f"it is from {message.name!r}", "wrong_name")
        known = mark in self._recent
        if known and self._whole.get(tick, True):
            raise MessageError(f"tick {tick} came twice", "duplicate")
        offset = (now - self._first_start - tick * self._period) / NANO
        if copy is None:
            self._offsets.append(offset)
            self._timed += 1
        if known:  # it has been overtaken by its copy
            self._whole[tick] = True
            return
        if tick > current + _AHEAD:
            raise self._mistimed(offset, "ahead")
        if tick < current - _AHEAD:
            raise self._mistimed(offset, "late")
        clash = self._clashes(*mark)
        self._recent.append(mark)
        self._count(tick, whole=copy is None)
        if clash:
            self._distrusted_until = current + _DISTRUST
            self._waiting.clear()
        if self._distrusted_until is not None and current <= self._distrusted_until:
            raise MessageError("two robots are using this name", "name_clash")
        if self._taken is not None and tick <= self._taken:
            if now < self._settings.deadline_of(tick):
                return  # it is on time, but the robot had no reason to wait for it
            raise self._mistimed(offset, "late")
        if self._waiting:
            self._waiting = {t: one for t, one in self._waiting.items() if t >= current - _AHEAD}
        self._waiting[tick] = message

    def _clashes(self, tick: int, incarnation: int) -> bool:
        """Whether two robots use this name. They overlap in time, which a restart does not."""
        if not (others := [t for t, run in self._recent if run != incarnation]):
            return False
        first = min([t for t, run in self._recent if run == incarnation] + [tick])
        return any(first <= t <= tick for t in others)

    def _mistimed(self, offset: float, cause: str) -> MessageError:
        """Why a message is late. Clocks are blamed only if no recent message was on time."""
        s, recent = self._settings, list(self._offsets)[-_ENOUGH:]
        usable = (-_AHEAD * s.period, (s.deadline - s.input_delay) * s.period)
        lasting = len(recent) == _ENOUGH and not any(usable[0] < t < usable[1] for t in recent)
        advice = "; check clock sync and period" if lasting else ""
        return MessageError(f"it came {offset:+.3f} s from its tick's start{advice}", cause)

    def _count(self, tick: int, *, whole: bool) -> None:
        last = tick if self.arrived_for is None else self.arrived_for
        if 1 < tick - last <= _LONGEST_LOSS + 1:
            self._whole |= dict.fromkeys(range(last + 1, tick), False)
        self._whole[tick], self.arrived_for = whole, max(tick, last)
        while len(self._whole) > _WINDOW:
            del self._whole[next(iter(self._whole))]

    def is_due(self, tick: int) -> bool:
        """Whether there is reason to expect this tick's message: the last came, or none has yet."""
        return self._taken is None or self.arrived_for == tick - 1

    def has(self, tick: int) -> bool:
        """Whether this tick's message is in."""
        return tick in self._waiting

    def take(self, tick: int) -> Message | None:
        """Close a tick, and give its message if that came."""
        self._taken = tick
        message = self._waiting.pop(tick, None)
        self._arrived.append(message is not None)
        self.heard = message is not None or any(islice(reversed(self._arrived), _DISTRUST))
        return message

    @property
    def loss(self) -> float | None:
        """The share of recent ticks whose message was not in on time."""
        return 1.0 - sum(self._arrived) / len(self._arrived) if self._arrived else None

    @property
    def radio_loss(self) -> float:
        """The share of recent messages that never came, copies aside."""
        return 0.0 if all(self._whole.values()) else 1.0 - statistics.fmean(self._whole.values())

    @property
    def slow_delay(self) -> float:
        """The delay plus skew (s) that one message in ten exceeds, or zero if few have come."""
        count = min(self._timed - _SETTLING, _WINDOW)
        if count < _ENOUGH:
            return 0.0
        return sorted(islice(reversed(self._offsets), count))[count * 9 // 10]

    @property
    def skew(self) -> float | None:
        """How far (s) the neighbour's clock is behind this robot's, plus the link's delay."""
        return statistics.median(self._offsets) if self._offsets else None
