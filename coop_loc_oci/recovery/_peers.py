"""What the robot knows of each neighbour's standing, from its notes and from sightings."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from ..filter import Message, Note, note_of
from ._innovation import Shift
from ._vote import Standing

_SILENT = 30.0  # seconds after which a neighbour is forgotten
_FAR = 0.5  # metres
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


class Peers:
    """Times are in seconds."""

    def __init__(self) -> None:
        self._peers: dict[str, _Peer] = {}
        self._datums: dict[str, tuple[float, float]] = {}  # how far off, and when that was heard

    def note_datums(self, apart: Mapping[str, float], now: float) -> None:
        """Take how far off the datums of some of this tick's senders are."""
        self._datums = {name: one for name, one in self._datums.items() if now - one[1] < _IN_TOUCH}
        self._datums |= {name: (distance, now) for name, distance in apart.items()}

    @property
    def other_datums(self) -> dict[str, float]:
        """How far off (m) the datum is, of each neighbour in touch that has another."""
        return {name: distance for name, (distance, _) in self._datums.items()}

    def hear(self, messages: Sequence[Message], now: float) -> list[str]:
        """Take a tick's messages. Gives the neighbours that have started again elsewhere."""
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

    def is_anchored(self, name: str) -> bool:
        """Whether a neighbour has fixes or landmarks of its own, and does not doubt its pose."""
        note = self._peers[name].note if name in self._peers else Note()
        return note.anchored and not note.doubting

    def standings(self) -> dict[str, Standing]:
        """Of each neighbour, as it was last heard."""
        return {name: one.standing for name, one in self._peers.items()}

    def shared_doubts(
        self, place: Sequence[float], confirmed: float, now: float
    ) -> Iterator[tuple[str, Shift]]:
        """Those that the map contradicts, with which the robot agreed and has no newer evidence."""
        for name, peer in self._peers.items():
            relied_on = peer.agrees and peer.standing.confirmed + 1.0 >= confirmed
            if peer.note.disputed and relied_on and now - peer.heard < _IN_TOUCH:
                (distance, turn), lever = peer.note.disputed, math.dist(place, peer.place)
                yield name, Shift(distance + 2.0 * lever * math.sin(turn / 2.0), turn)
