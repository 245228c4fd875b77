"""What a node adds to its message about how far it can be relied on.

The note travels as the last claims. To a reader that knows nothing of notes, they name no robot.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from ..models import Drift, Prediction
from ._labels import Labels
from ._message import Message

_MARK = 0x4E4F5445  # the upper half of the label
_DISPUTE_MARK = 0x44495350  # the same, for the label before it
_DATUM_MARK = 0x4441544D  # the same, for the two before those
_DEGREE = 1e7  # a datum's resolution is about a centimetre
_NEVER = 0xFFFF
_DISTANCE_UNIT, _TURN_UNIT = 0.01, 0.02  # metres, radians
_AGE_UNIT, _BLIND_UNIT = 0.1, 0.02  # seconds


class Note(NamedTuple):
    """The defaults are what is assumed of a message with no note.

    Attributes:
        doubting: The sender may be lost, so nobody should be pulled by it.
        evidence_age: Seconds since the map last bore its pose out, directly or through others.
        blind: Seconds for which it took its velocity as steady, with no noise for that.
        copies: How many copies of their messages it asks of its neighbours, up to three.
        overlap: How many sightings, of it or by it, share the error of one guessed velocity. Each
            counts that error so many times, which is safe however they are correlated.
        disputed: By what distance (m) and turn (rad) the map contradicts its pose, if it does.
        anchored: It has fixes or landmarks of its own.
        datum: The latitude and the longitude of its map's origin, if it has been given them.
    """

    doubting: bool = False
    evidence_age: float = math.inf
    blind: float = 0.0
    copies: int = 0
    overlap: int = 1
    disputed: tuple[float, float] | None = None
    anchored: bool = False
    datum: tuple[float, float] | None = None


def with_note(message: Message, note: Note) -> Message:
    """The message, carrying this note. Sizes are rounded up, and the overlap to a power of two."""
    age = math.ceil(min(max(note.evidence_age, 0.0) / _AGE_UNIT - 1e-3, _NEVER))
    blind = min(math.ceil(note.blind / _BLIND_UNIT), 0xFF)
    flags = min((note.overlap - 1).bit_length(), 15) << 3 | note.copies << 1 | note.doubting
    flags |= note.anchored << 7
    labels = [_MARK << 32 | flags << 24 | blind << 16 | age]
    if note.disputed:
        distance = math.ceil(min(note.disputed[0] / _DISTANCE_UNIT, 0xFFFFFF))
        turn = math.ceil(min(note.disputed[1] / _TURN_UNIT, 0xFF))
        labels.insert(0, _DISPUTE_MARK << 32 | turn << 24 | distance)
    if note.datum:
        units = [round(math.remainder(one, 360.0) * _DEGREE) for one in note.datum]
        labels[:0] = [_DATUM_MARK << 32 | one % 2**32 for one in units]
    return replace(message, _claims=(*message._claims, *labels))


def note_of(message: Message) -> Note | None:
    """The note that a message carries."""
    return _read((0, 0, 0, 0, *message._claims[-4:])[-4:])


@lru_cache(maxsize=1024)
def _read(claims: Labels) -> Note | None:
    *earlier, label = claims
    if label >> 32 != _MARK:
        return None
    age = math.inf if label & _NEVER == _NEVER else (label & _NEVER) * _AGE_UNIT
    blind, flags = (label >> 16 & 0xFF) * _BLIND_UNIT, label >> 24
    disputed = datum = None
    if earlier[-1] >> 32 == _DISPUTE_MARK:
        before = earlier.pop()
        disputed = (before & 0xFFFFFF) * _DISTANCE_UNIT, (before >> 24 & 0xFF) * _TURN_UNIT
    if earlier[-2] >> 32 == earlier[-1] >> 32 == _DATUM_MARK:
        north, east = (((one + 2**31) % 2**32 - 2**31) / _DEGREE for one in earlier[-2:])
        datum = north, east
    overlap, anchored = 1 << (flags >> 3 & 15), bool(flags >> 7 & 1)
    return Note(bool(flags & 1), age, blind, flags >> 1 & 3, overlap, disputed, anchored, datum)


def is_guessed(robots: Sequence[Message]) -> bool:
    """Whether a sighting, whose observer is first, rests on more of a guess than a tick's lag."""
    observer, *targets = (note_of(one) or Note() for one in robots)
    return any(target.blind or observer.overlap > 1 for target in targets)


def as_sighted(target: Message, observer: Message, age: float) -> Prediction:
    """A target's prediction, with a drift that over ``age`` seconds covers both ends' guesses."""
    prediction = target.prediction
    if prediction.drift is None:
        return prediction
    velocity, density, acceleration = prediction.drift
    note, root = note_of(target) or Note(), (note_of(observer) or Note()).overlap ** 0.5
    x, y, z, yaw = (
        rate + note.overlap * (rate * note.blind + (0.5 * spread * note.blind**2) ** 2) / age
        for rate, spread in zip(density, acceleration, strict=True)
    )
    ax, ay, az, turn = (root * spread for spread in acceleration)
    return prediction._replace(drift=Drift(velocity, (x, y, z, yaw), (ax, ay, az, turn)))
