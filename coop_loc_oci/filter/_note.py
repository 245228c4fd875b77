"""Status that a node adds to its message, so that neighbours know how far to rely on it.

The note is sent as the message's last claims. To a release without notes, they name no robot.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from ..models import Drift, Prediction
from ._labels import Labels
from ._message import Message

# The upper 32 bits of a note's labels. The order is: two for a datum, one for a dispute, the note.
_MARK = 0x4E4F5445
_DISPUTE_MARK = 0x44495350
_DATUM_MARK = 0x4441544D
_DEGREE = 1e7  # units in a degree, which resolves a datum to about a centimetre
_NEVER = 0xFFFF
_DISTANCE_UNIT, _TURN_UNIT = 0.01, 0.02  # metres, radians
_AGE_UNIT, _BLIND_UNIT = 0.1, 0.02  # seconds


class Note(NamedTuple):
    """A robot's status for one tick. The defaults are assumed of a message with no note.

    Attributes:
        doubting: The sender may be lost, so its pose should not correct anyone else's.
        evidence_age: Seconds since a fix or a landmark last confirmed its pose, directly or
            through other robots.
        blind: Seconds for which it extrapolated late odometry. Its bound has no noise for that.
        copies: How many copies of their messages it asks of its neighbours, up to three.
        overlap: How many sightings, of it or by it, share the error of one extrapolation. Each
            counts that error so many times, which is safe however they are correlated.
        disputed: By what distance (m) and turn (rad) its fixes or landmarks contradict its pose.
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
    """Add a note to a message. Sizes are rounded up, and the overlap to a power of two."""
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
        units = [round(math.remainder(value, 360.0) * _DEGREE) for value in note.datum]
        labels[:0] = [_DATUM_MARK << 32 | value % 2**32 for value in units]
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
        north, east = (((word + 2**31) % 2**32 - 2**31) / _DEGREE for word in earlier[-2:])
        datum = north, east
    overlap, anchored = 1 << (flags >> 3 & 15), bool(flags >> 7 & 1)
    return Note(bool(flags & 1), age, blind, flags >> 1 & 3, overlap, disputed, anchored, datum)


def is_guessed(robots: Sequence[Message]) -> bool:
    """Whether a sighting needs more extrapolation than the usual lag within a tick.

    ``robots`` are its observer and then its targets.
    """
    observer, *targets = (note_of(message) or Note() for message in robots)
    return any(target.blind or observer.overlap > 1 for target in targets)


def as_sighted(target: Message, observer: Message, age: float) -> Prediction:
    """A target's prediction, with drift noise that covers both robots' extrapolation.

    The noise is sized for a sighting that is ``age`` seconds old.
    """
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
