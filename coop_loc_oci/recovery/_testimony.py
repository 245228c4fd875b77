"""Sorts a tick's readings into streams, and keeps what is needed to judge the neighbours' part."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._linalg import Array
from ..filter import Message, Sighting, Witness, bound_root, witnesses
from ..models import Reading

_REFRESH = 0.5  # seconds for which a neighbour's bound is reused, since each costs a solve
_MOST_NEIGHBOURS = 256


class Key(NamedTuple):
    """Names a stream: one sensor's readings of one target."""

    topic: str
    neighbour: str
    landmark: object
    size: int
    angles: tuple[int, ...]


class Testimony(NamedTuple):
    """A reading in its stream. ``other_root`` is the root of a bound on the neighbour's error."""

    key: Key
    witness: Witness
    other_root: Array | None


def key_of(sighting: Sighting | Reading, topic: str, neighbour: str = "") -> Key:
    """The stream of a reading."""
    model = getattr(sighting.model, "model", sighting.model)  # less any calibration
    landmark = getattr(model, "landmark", None)
    return Key(topic, neighbour, landmark, len(sighting.value), tuple(model.angles))


class Clerk:
    """Takes down each tick's testimony about one robot."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._incarnations: dict[str, int] = {}
        self._roots: dict[str, tuple[float, Array]] = {}

    def restarted(self, messages: Sequence[Message]) -> list[str]:
        """The neighbours that have a new incarnation, so that what they said no longer holds."""
        found = []
        for message in messages:
            name = message.name
            if self._incarnations.pop(name, message.incarnation) != message.incarnation:
                found.append(name)
                self._roots.pop(name, None)
            self._incarnations[name] = message.incarnation
        while len(self._incarnations) > _MOST_NEIGHBOURS:
            oldest = next(iter(self._incarnations))
            del self._incarnations[oldest]
            self._roots.pop(oldest, None)
        return found

    def take(
        self,
        now: float,
        own: Sequence[Sighting],
        topics: Sequence[str],
        messages: Sequence[Message],
    ) -> Iterator[Testimony]:
        """The testimony in the robot's ``own`` readings, which came on these topics, and theirs."""
        for witness in witnesses(self._name, own, messages):
            sighting, other, is_own = witness
            if other is None:
                yield Testimony(key_of(sighting, topics[sighting.number]), witness, None)
            elif (root := self._root(now, other)) is not None:
                topic = topics[sighting.number] if is_own else f"/{other.name}/bound"
                yield Testimony(key_of(sighting, topic, other.name), witness, root)

    def _root(self, now: float, message: Message) -> Array | None:
        then, root = self._roots.get(message.name, (now, None))
        if root is None or now - then > _REFRESH or len(root) != len(message.prediction.state):
            root = bound_root(message)
            if root is not None:
                self._roots[message.name] = now, root
        return root
