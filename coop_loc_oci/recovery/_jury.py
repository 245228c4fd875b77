"""The streams of readings that have a say about the pose, and how much each one's word counts."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ..filter import Message, Note, note_of
from ._stream import Stream
from ._testimony import Key

# Whose word counts first: the map's; a neighbour's that the map bore out after the dispute began,
# or long after this robot; a neighbour's with evidence as good; one's that doubts itself.
MAP, AUTHORITY, PEER, DOUBTER = _RANKS = range(4)
AFTER_ONSET, _MUCH_NEWER = 1.0, 5.0  # seconds
_SILENT, SILENT_AFTER_ONE = 10.0, 2.5  # seconds after which a stream's word no longer counts
_MOST = 256  # streams, and neighbours' notes


class Poll(NamedTuple):
    """The streams that dispute the pose, and the rank of each stream whose word counts."""

    disputes: dict[Key, Stream]
    ranks: dict[Key, int]

    @property
    def against(self) -> list[Stream]:
        """The disputing streams whose word counts."""
        return [one for key, one in self.disputes.items() if key in self.ranks]

    @property
    def agreeing(self) -> list[int]:
        """The votes for the filter's pose."""
        return self.votes(self.ranks.keys() - self.disputes)

    def votes(self, keys: Iterable[Key]) -> list[int]:
        """How many of these streams are of each rank. Lists compare by the first that differs."""
        counted = [self.ranks[key] for key in keys if key in self.ranks]
        return [counted.count(rank) for rank in _RANKS]

    def without_doubters(self) -> "Poll":
        """The same, with no say for neighbours that doubt themselves."""
        return self._replace(ranks={k: rank for k, rank in self.ranks.items() if rank < DOUBTER})


class _Heard(NamedTuple):
    note: Note | None
    confirmed: float  # the time of its evidence
    place: Sequence[float]


_UNHEARD = _Heard(None, -math.inf, ())


class Jury:
    """Times are in seconds."""

    def __init__(self) -> None:
        self.streams: dict[Key, Stream] = {}
        self._notes: dict[str, _Heard] = {}
        self.confirmed = -math.inf  # when the map last bore the pose out
        self.agreed: tuple[float, float] | None = None  # when any reading first and last did

    def hear(self, message: Message, now: float) -> None:
        """Take a neighbour's note of this tick."""
        name, note, place = message.name, note_of(message), message.prediction.pose[:2]
        self._notes.pop(name, None)
        self._notes[name] = _Heard(note, now - (note or Note()).evidence_age, place)
        if len(self._notes) > _MOST:
            del self._notes[next(iter(self._notes))]

    def forget(self, neighbour: str) -> None:
        """Drop a neighbour's streams."""
        for key in [key for key, one in self.streams.items() if one.neighbour == neighbour]:
            del self.streams[key]

    def stream(self, key: Key) -> Stream:
        """The stream of this key. A new one may push out the one that has been silent longest."""
        if key not in self.streams:
            if len(self.streams) >= _MOST:
                del self.streams[min(self.streams, key=lambda k: self.streams[k].last)]
            self.streams[key] = Stream(key)
        return self.streams[key]

    def poll(self, now: float, onset: float | None, lost: bool) -> Poll:
        """Who disputes the pose. ``onset`` is when the robot's doubt began, if it has."""
        disputes = {key: one for key, one in self.streams.items() if _disputes(one, now, lost)}
        if not disputes:
            return Poll({}, {})
        onsets = [one.since or 0.0 for one in disputes.values()]
        onset = min(onsets) if onset is None else onset
        heard_since = max(*onsets, now - _SILENT)
        ranks = {}
        for key, stream in self.streams.items():
            if key in disputes or (stream.agrees and stream.last >= heard_since):
                rank = self._rank(stream.neighbour, onset) if stream.neighbour else MAP
                if rank is not None:
                    ranks[key] = rank
        return Poll(disputes, ranks)

    def _rank(self, neighbour: str, onset: float) -> int | None:
        note, confirmed, _ = self._notes.get(neighbour, _UNHEARD)
        if note is None:
            return PEER
        if confirmed + _MUCH_NEWER < self.confirmed:
            return None
        if note.doubting:
            return DOUBTER
        newer = confirmed > min(onset + AFTER_ONSET, self.confirmed + _MUCH_NEWER)
        return AUTHORITY if newer else PEER

    def _trusted(self, now: float, within: float) -> Iterator[Stream]:
        """The streams heard lately, but for those of neighbours that doubt themselves."""
        for stream in self.streams.values():
            note = self._notes.get(stream.neighbour, _UNHEARD).note
            if now - stream.last < within and not (note and note.doubting):
                yield stream

    def confirm(self, now: float, lateness: float) -> None:
        """Note what bears the pose out. A neighbour does so only as of its own evidence."""
        for stream in self._trusted(now, AFTER_ONSET + lateness):
            if stream.agrees:
                confirmed = self._notes.get(stream.neighbour, _UNHEARD).confirmed
                newest = min(confirmed, stream.last) if stream.neighbour else stream.last
                self.confirmed = max(self.confirmed, newest)
                first, last = self.agreed or (now, now)
                self.agreed = first, max(last, stream.last)

    def disputed_allies(
        self, now: float
    ) -> Iterator[tuple[str, Sequence[float], tuple[float, float]]]:
        """Those that agree with the pose and have its newest evidence, but are contradicted."""
        for stream in self.streams.values():
            note, confirmed, place = self._notes.get(stream.neighbour, _UNHEARD)
            agrees = stream.agrees and now - stream.last < SILENT_AFTER_ONE
            if agrees and note and note.disputed and confirmed + AFTER_ONSET > self.confirmed:
                yield stream.neighbour, place, note.disputed

    def suspects(self, now: float, within: float) -> Iterator[tuple[str, str]]:
        """A cause and a text for each stream heard lately that is steadily wrong."""
        for stream in self._trusted(now, within):
            cause, what = f"suspect.{stream.topic.strip('/')}", stream.topic
            if stream.neighbour and stream.neighbour not in what:
                what = f"{what}, of {stream.neighbour}"
            if stream.odd_share > 0.4 or (stream.since is not None and not stream.is_fresh_dispute):
                yield cause, f"{what}: steadily at odds with the other sources"
            elif stream.bias > 1.0:
                yield cause, f"{what}: biased, or noisier than it states"


def _disputes(stream: Stream, now: float, lost: bool) -> bool:
    if stream.since is None:
        return False
    if lost and not stream.is_fresh_dispute:
        return True  # silence does not clear a robot that is known to be lost
    if now - stream.last > (_SILENT if stream.count > 1 else SILENT_AFTER_ONE):
        stream.end(forgive=False)
    return stream.since is not None
