"""What a node adds to its message about how far it can be relied on.

The note travels as the last claim. To a reader that knows nothing of notes, that names no robot.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from ..models import Prediction
from ._message import Message

_MARK = 0x4E4F5445  # the upper half of the label
_NEVER = 0xFFFF
_AGE_UNIT, _BLIND_UNIT = 0.1, 0.02  # seconds


class Note(NamedTuple):
    """The defaults are what is assumed of a message with no note.

    Attributes:
        doubting: The sender may be lost, so nobody should be pulled by it.
        evidence_age: Seconds since the map last bore its pose out, directly or through others.
        blind: Seconds for which it took its velocity as steady, with no noise for that.
        copies: How many copies of their messages it asks of its neighbours, up to three.
    """

    doubting: bool = False
    evidence_age: float = math.inf
    blind: float = 0.0
    copies: int = 0


def with_note(message: Message, note: Note) -> Message:
    """The message, carrying this note. Times are rounded up."""
    age = math.ceil(min(max(note.evidence_age, 0.0) / _AGE_UNIT - 1e-3, _NEVER))
    blind = min(math.ceil(note.blind / _BLIND_UNIT), 0xFF)
    label = _MARK << 32 | note.copies << 25 | note.doubting << 24 | blind << 16 | age
    return replace(message, _claims=(*message._claims, label))


def note_of(message: Message) -> Note | None:
    """The note that a message carries."""
    label = message._claims[-1] if message._claims else 0
    if label >> 32 != _MARK:
        return None
    age = math.inf if label & _NEVER == _NEVER else (label & _NEVER) * _AGE_UNIT
    return Note(bool(label >> 24 & 1), age, (label >> 16 & 0xFF) * _BLIND_UNIT, label >> 25 & 3)


def is_blind(message: Message) -> bool:
    """Whether the sender's pose is a guess past the end of its odometry."""
    note = note_of(message)
    return note is not None and note.blind > 0.0


def as_sighted(message: Message, age: float) -> Prediction:
    """A target's prediction, with a drift that over ``age`` seconds covers its being blind."""
    prediction, note = message.prediction, note_of(message)
    if note is None or not note.blind or prediction.drift is None:
        return prediction
    _, density, acceleration = prediction.drift
    x, y, z, yaw = (
        rate + (rate * note.blind + (0.5 * spread * note.blind**2) ** 2) / age
        for rate, spread in zip(density, acceleration, strict=True)
    )
    return prediction._replace(drift=prediction.drift._replace(density=(x, y, z, yaw)))
