"""Choose which of the messages that a robot hears it fuses."""

from collections.abc import Collection, Iterable, Mapping

from ._labels import robot_label
from ._message import Message

_MEMORY = 256  # names whose last sighting is remembered


def usable(
    own: Message, messages: Iterable[Message]
) -> tuple[dict[str, Message], list[tuple[str, str]]]:
    """The one usable message from each robot, and the cause of every refusal."""
    heard: dict[str, Message] = {}
    ignored = []
    for message in messages:
        if message.tick != own.tick:
            ignored.append((message.name, "wrong_tick"))
        elif message.name == own.name:
            if message.incarnation != own.incarnation:
                ignored.append((message.name, "name_clash"))
        elif message.name not in heard:
            heard[message.name] = message
        elif message.incarnation == heard[message.name].incarnation:
            ignored.append((message.name, "duplicate"))
        else:
            ignored.append((message.name, "name_clash"))
    for name, cause in ignored:
        if cause == "name_clash":  # a sighting of that name could be of either robot
            heard.pop(name, None)
    return heard, ignored


def problem_size(message: Message) -> int:
    """Estimate how many numbers a message adds to the program."""
    level = message._levels[0]
    return level.matrix.size + sum(
        [len(bound.rows) ** 2 + len(level.errors) for bound in level.bounds]
    )


class Tracker:
    """Choose up to ``limit`` neighbours to fuse.

    Those that last saw this robot, or were seen by it, come first. Ties go to those already
    tracked. Unless ``heard_too``, only the robots measured on this tick are candidates.
    """

    def __init__(self, name: str, limit: int | None, heard_too: bool) -> None:
        self._label = robot_label(name)
        self._limit = limit
        self._heard_too = heard_too
        self._last_sighted: dict[str, int] = {}
        self._tracked: Collection[str] = ()

    def choose(self, heard: Mapping[str, Message], measured: Collection[str]) -> list[Message]:
        """The messages to fuse, in order of name."""
        names = sorted(heard if self._heard_too else (name for name in heard if name in measured))
        if self._limit is not None:
            for name in names:
                message = heard[name]
                if name in measured or any(self._label in s.targets for s in message._sightings):
                    self._last_sighted.pop(name, None)
                    self._last_sighted[name] = message.tick
            while len(self._last_sighted) > _MEMORY:
                del self._last_sighted[next(iter(self._last_sighted))]
            if len(names) > self._limit:
                names = sorted(sorted(names, key=self._rank)[: self._limit])
            self._tracked = names
        return [heard[name] for name in names]

    def _rank(self, name: str) -> tuple[bool, int, bool]:
        last = self._last_sighted.get(name)
        return last is None, -(last or 0), name not in self._tracked
