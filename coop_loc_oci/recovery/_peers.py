"""What the robot knows of how reliable each neighbour is, from its notes and from sightings."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..filter import Message, Note, note_of
from ..sensors import east_north_up
from ..settings import Settings
from ._innovation import Shift
from ._vote import Standing

_SILENT = 30.0  # seconds after which a neighbour is forgotten
_FAR = 0.5  # metres by which a neighbour's new start is another pose
_SAME_DATUM = 0.05  # metres
_IN_TOUCH = 2.5  # seconds for which its note holds


@dataclass
class _Peer:
    incarnation: int
    heard: float = -math.inf
    note: Note = Note()
    place: Sequence[float] = ()
    agreed: float = -math.inf
    agrees: bool = False  # its last sighting passed the gate

    @property
    def standing(self) -> Standing:
        note, confirmed = self.note, self.heard - self.note.evidence_age
        return Standing(confirmed, note.anchored, note.doubting, bool(note.disputed), self.agreed)


class Heard(NamedTuple):
    """One tick's messages, sorted by what can be done with them.

    Attributes:
        messages: Those of all the senders that have this robot's datum.
        in_map: Those of them whose senders are in this robot's map too.
        strangers: The senders that have another datum or are in another map.
        doubting: The senders that may be lost.
        restarted: The senders that have started again at another pose.
    """

    messages: Sequence[Message] = ()
    in_map: Sequence[Message] = ()
    strangers: frozenset[str] = frozenset()
    doubting: frozenset[str] = frozenset()
    restarted: Sequence[str] = ()


class Peers:
    """Remember each neighbour's last note, and how sightings of it fared. Times are in seconds."""

    def __init__(self, settings: Settings) -> None:
        self._datum, self._alone = settings.datum, settings.method == "alone"
        self._peers: dict[str, _Peer] = {}
        self._datums: dict[str, tuple[float, float]] = {}  # how far off, and when that was heard

    def hear(self, messages: Sequence[Message], map_number: int, now: float) -> Heard:
        """Take a tick's messages, for a robot that is in this map."""
        messages = () if self._alone else messages
        apart = _other_datums(self._datum, messages)
        self._datums = {name: one for name, one in self._datums.items() if now - one[1] < _IN_TOUCH}
        self._datums |= {name: (distance, now) for name, distance in apart.items()}
        strangers = frozenset(m.name for m in messages if m._map != map_number or m.name in apart)
        messages = [message for message in messages if message.name not in apart]
        in_map = [message for message in messages if message.name not in strangers]
        doubting = frozenset(m.name for m in messages if (note_of(m) or Note()).doubting)
        return Heard(messages, in_map, strangers, doubting, self._read_notes(in_map, now))

    @property
    def other_datums(self) -> dict[str, float]:
        """How far off (m) the datum is, of each neighbour in touch that has another."""
        return {name: distance for name, (distance, _) in self._datums.items()}

    def _read_notes(self, messages: Sequence[Message], now: float) -> list[str]:
        """Keep the notes. Gives the neighbours that have restarted at another pose."""
        restarted = []
        for message in messages:
            peer = self._peers.setdefault(message.name, _Peer(message.incarnation))
            if peer.incarnation != message.incarnation:
                peer.incarnation = message.incarnation
                if peer.note.doubting or math.dist(peer.place, message.prediction.pose[:2]) > _FAR:
                    restarted.append(message.name)
            peer.heard, peer.note = now, note_of(message) or Note()
            peer.place = message.prediction.pose[:2]
        if len(self._peers) > len(messages):
            self._peers = {
                n: one for n, one in self._peers.items() if abs(now - one.heard) < _SILENT
            }
        return restarted

    def sighted(self, name: str, now: float, *, agrees: bool) -> float:
        """Note how a sighting fared. Gives the time of the evidence that it passes on."""
        if (peer := self._peers.get(name)) is None:
            return -math.inf
        peer.agrees, peer.agreed = agrees, now if agrees else peer.agreed
        return peer.heard - peer.note.evidence_age if agrees else -math.inf

    def anchored(self) -> set[str]:
        """The neighbours that have fixes or landmarks, and do not doubt their poses."""
        notes = {name: peer.note for name, peer in self._peers.items()}
        return {name for name, note in notes.items() if note.anchored and not note.doubting}

    def standings(self) -> dict[str, Standing]:
        """What each neighbour's pose rests on, as it was last heard."""
        return {name: one.standing for name, one in self._peers.items()}

    def shared_doubts(
        self, place: Sequence[float], me: Standing, now: float
    ) -> Iterator[tuple[str, Shift, bool]]:
        """How far the robot may be out through each neighbour that it relies on and is disputed.

        With each comes whether that neighbour doubts its pose. If it only covers a disagreement,
        that counts where the neighbour has fixes or landmarks and the robot has none.
        """
        for name, peer in self._peers.items():
            note, newer = peer.note, peer.standing.confirmed + 1.0 >= me.confirmed
            relied_on = peer.agrees and newer and (note.doubting or note.anchored > me.anchored)
            if note.disputed and relied_on and now - peer.heard < _IN_TOUCH:
                (distance, turn), lever = note.disputed, math.dist(place, peer.place)
                yield (
                    name,
                    Shift(distance + 2.0 * lever * math.sin(turn / 2.0), turn),
                    note.doubting,
                )


def _other_datums(datum: Sequence[float], messages: Sequence[Message]) -> dict[str, float]:
    """How far (m) from this ``datum`` each sender's is, for those that have another."""
    found: dict[str, float] = {}
    for message in messages if datum else ():
        if theirs := (note_of(message) or Note()).datum:
            apart = math.hypot(*east_north_up((*theirs, datum[2]), datum)[:2])
            found |= {message.name: apart} if apart > _SAME_DATUM else {}
    return found
