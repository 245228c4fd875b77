"""A robot's links: whom it hears, whom it waits for, and what the radio calls for."""

import math
from collections.abc import Callable, Iterable

from .._errors import InputError
from ..filter import Message, Note, encode, encode_copy, note_of
from ..parameters import NANO
from ..settings import Settings
from ..transport import Outgoing, Place, read_greeting
from ._health import Health
from ._link import Link
from ._roster import Roster

_TOLERATED = 0.012  # the share of messages that may be lost with all their copies
_MOST_WISHED = 3
_HEADROOM = 1.15  # on a period that is advised
_LONGEST_DELAY = 5.0  # seconds; any more is a clock or a period that is wrong, and not the radio
_INTRODUCTION = 5.0  # seconds, or three ticks if longer, for a listed neighbour to be heard


class Neighbours:
    """Receive and send one robot's messages. Times are nanoseconds on the ROS clock.

    Until its first message the robot greets from ``whereabouts``, so that its links are up by then.
    """

    def __init__(
        self, settings: Settings, health: Health, whereabouts: Callable[[], Place | None]
    ) -> None:
        self._settings, self._health = settings, health
        self.links = {name: Link(name, settings) for name in settings.neighbors}
        self._roster = Roster(settings) if settings.discover else None
        self._whereabouts, self._has_sent = whereabouts, False
        self._ticks = 0
        self._asked: dict[str, Note | None] = {}  # the last note of each that is heard

    def hear(self, name: str, data: bytes, now: int) -> None:
        """Take the bytes of a robot's message, and decode them only if it is listened to."""
        if name in self.links:
            try:
                self.links[name].put(data, now)
            except InputError as error:
                self._health.reject(f"/{name}/bound", error.cause, str(error))
            if self._roster and (tick := self.links[name].arrived_for) is not None:
                self._roster.heard(name, tick * self._settings.period)

    def greet(self, data: bytes, now: int) -> None:
        """Take the bytes of a greeting."""
        try:
            if self._roster:
                self._roster.meet(read_greeting(data), now / NANO)
        except InputError as error:
            self._health.reject("greetings", error.cause, str(error))

    def complete(self, tick: int) -> bool:
        """Whether every message is in. Where robots come and go, not all are worth waiting for."""
        # This is asked after every message, and those that are listed last tend to come last.
        for name, link in reversed(self.links.items()):
            if not link.has(tick) and self._awaits(name, tick):
                return False
        return True

    def _awaits(self, name: str, tick: int) -> bool:
        if self._roster is None:
            return True
        present = name in self._roster or name in self._settings.neighbors
        return present and self.links[name].is_due(tick)

    def take(self, tick: int) -> dict[str, Message]:
        """Close a tick, and give the messages that came for it."""
        heard = {name: one for name, link in self.links.items() if (one := link.take(tick))}
        self._ticks += 1
        self._asked = {
            name: note_of(heard[name]) if name in heard else self._asked[name]
            for name, link in self.links.items()
            if link.heard
        }
        if tick % math.ceil(1.0 / self._settings.period) == 0:
            self._advise()
        return heard

    def _advise(self) -> None:
        s = self._settings
        delays = {name: link.slow_delay for name, link in self.links.items()}
        name, share = max(delays, key=delays.__getitem__, default=""), s.deadline - s.input_delay
        if name and share * s.period < delays[name] < _LONGEST_DELAY:
            needed = math.ceil(20.0 * _HEADROOM * delays[name] / share) / 20.0
            self._health.report(
                "period_too_short",
                f"messages from {name} take up to {delays[name]:.3f} s, by delay and clock skew "
                f"together; a period of {needed:g} s for the whole fleet would do",
            )

    @property
    def unheard(self) -> list[str]:
        """The listed neighbours from which no usable message has come, in ample time for one."""
        if self._ticks < max(_INTRODUCTION / self._settings.period, 3):
            return []
        return [name for name in self._settings.neighbors if self.links[name].arrived_for is None]

    @property
    def copies_wanted(self) -> int:
        """How many copies of each message would make up for the worst link's losses."""
        loss = max((link.radio_loss for link in self.links.values() if link.heard), default=0.0)
        return next((n for n in range(_MOST_WISHED) if loss ** (n + 1) <= _TOLERATED), _MOST_WISHED)

    def outgoing(self, now: int, message: Message | None, sighted: Iterable[str] = ()) -> Outgoing:
        """What to hand to the transport as a tick starts."""
        messages: tuple[bytes, ...] = ()
        if message is not None:
            notes = list(self._asked.values())
            # A neighbour that sends no note knows no copies, and would report them as bad bytes.
            wanted = max((note.copies for note in filter(None, notes)), default=0)
            count = 0 if None in notes else min(wanted, self._settings.max_copies)
            messages = (encode(message), *([encode_copy(message)] * count if count else ()))
        if self._roster is None:
            return Outgoing(messages, self._settings.neighbors)
        self._has_sent |= message is not None
        self._roster.advance(now / NANO, self._place(message), sighted)
        self._listen([*self._settings.neighbors, *self._roster.choose(now / NANO, self.links)])
        greeting, addressed = self._roster.greeting(now / NANO)
        return Outgoing(messages, tuple(self.links), greeting, tuple(addressed))

    def _place(self, message: Message | None) -> Place | None:
        if message is not None:
            return message.prediction.pose[:3]
        return None if self._has_sent else self._whereabouts()

    def _listen(self, names: list[str]) -> None:
        if names == list(self.links):
            return
        for name in self.links.keys() - names:
            self._health.fold(f"{name}/bound", "departed/bound")
        self.links = {name: self.links.get(name) or Link(name, self._settings) for name in names}

    def farewell(self) -> Outgoing:
        """What to hand to the transport before it closes."""
        if self._roster is None:
            return Outgoing()
        greeting, addressed = self._roster.farewell()
        return Outgoing((), (), greeting, tuple(addressed))

    def figures(self) -> dict[str, object]:
        """The links' values of `/diagnostics`."""
        values: dict[str, object] = {"neighbors_heard": sum(k.heard for k in self.links.values())}
        for name, link in self.links.items():
            for key, value in (("loss", link.loss), ("clock_skew_s", link.skew)):
                values[f"neighbor.{name}.{key}"] = "unknown" if value is None else f"{value:.3f}"
        return values
