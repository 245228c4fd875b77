"""The bytes of a `bound` message, as docs/wire-format.md specifies them.

After the header come three arrays: 16-bit counts, 64-bit labels and doubles. The counts say how
to cut up the other two, and nothing is allocated on their word alone.
"""

import struct
import zlib
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from .._errors import InputError, MessageError
from .._linalg import Array
from ..models import Drift, Lag, Layout, Prediction
from ._labels import Labels, identify
from ._message import Bound, Level, Message, Sighting
from ._options import MAX_HORIZON
from ._wire_readings import pack_model, unpack_model

VERSION = 1
MAX_BYTES = 256 * 1024
MAX_STATE = 64
MAX_READINGS = 256
MAX_BOUNDS = 256  # in one level
MAX_CLAIMS = 2048
_MAX_MAGNITUDE = 1e50
_MAGIC = b"COCI"
_PREFIX = struct.Struct("<4sHI")  # magic, version, CRC-32 of all that follows
_HEADER = struct.Struct("<64sQqIII")  # name, incarnation, tick, lengths of the three arrays
BODY = _PREFIX.size + _HEADER.size
_YAW, _VELOCITIES, _DRIFT, _CALIBRATED, _RADIO = 1, 2, 4, 8, 16
_OWN, _ENTANGLED = 1, 2
_LAG, _MUTUAL = 1, 2


@lru_cache(maxsize=64)
def _lower(size: int) -> NDArray[np.intp]:
    return np.flatnonzero(np.tri(size))


def encode(message: Message) -> bytes:
    """The bytes to send. What would not fit is left out: the oldest levels, then the readings."""
    if len(message.prediction.state) > MAX_STATE:
        raise MessageError(f"a state of over {MAX_STATE} entries cannot be sent", "oversized")
    if len(message._claims) > MAX_CLAIMS:
        raise MessageError(
            f"mutual readings of over {MAX_CLAIMS} robots cannot be sent", "oversized"
        )
    while True:
        data = _pack(message)
        if data is not None:
            return data
        if len(message._levels) > 1:
            message = replace(message, _levels=message._levels[:-1])
        elif message._sightings:
            message = replace(message, _sightings=())
        else:
            raise MessageError(f"the message needs over {MAX_BYTES} bytes", "oversized")


def _pack(message: Message) -> bytes | None:
    state, layout, drift = message.prediction
    sightings = message._sightings[:MAX_READINGS]
    flags = layout.yaw * _YAW + layout.velocities * _VELOCITIES + (drift is not None) * _DRIFT
    flags += layout.calibrated * _CALIBRATED + layout.radio * _RADIO
    counts = [len(state), layout.positions, flags]
    counts += len(message._claims), len(message._levels), len(sightings)
    labels = list(message._claims)
    numbers: list[Array] = [state] if drift is None else [state, np.array(drift)]
    for errors, noises, matrix, bounds, own, entangled in message._levels:
        flags = (own is not None) * _OWN + entangled * _ENTANGLED
        counts += len(errors), len(noises), len(bounds), flags
        labels += errors + noises
        numbers += [matrix] if own is None else [matrix, own]
        for bound in bounds:
            counts.append(len(bound.errors))
            labels += bound.owner, *bound.errors
            numbers.append(bound.rows.take(_lower(len(bound.errors))))
    for model, value, noise_root, noises, targets, lag, mutual, number, _ in sightings:
        kind, mask, packed = pack_model(model)
        flags = (lag is not None) * _LAG + mutual * _MUTUAL
        counts += number, kind, mask, len(packed) // 8, len(value), len(noises), len(targets), flags
        labels += noises + targets
        if packed:
            numbers.append(np.frombuffer(packed, "<f8"))
        numbers += value, noise_root
        if lag is not None:
            numbers.append(np.array([lag.age, *lag.step]))
    doubles = np.concatenate(numbers, axis=None).astype("<f8", copy=False)
    if _length(len(counts), len(labels), len(doubles)) > MAX_BYTES or max(counts) >= 2**16:
        return None
    if max([len(level.bounds) for level in message._levels]) > MAX_BOUNDS:
        return None
    name = message.name.encode()
    rest = b"".join(
        [
            _HEADER.pack(
                name, message.incarnation, message.tick, len(counts), len(labels), len(doubles)
            ),
            struct.pack(f"<{len(counts)}H{len(labels)}Q", *counts, *labels),
            doubles.tobytes(),
        ]
    )
    return _PREFIX.pack(_MAGIC, VERSION, zlib.crc32(rest)) + rest


def _length(counts: int, labels: int, doubles: int) -> int:
    return BODY + 2 * counts + 8 * (labels + doubles)


def decode(data: bytes) -> Message:
    """The message in these bytes. Raises `MessageError`, whose ``cause`` says what is wrong."""
    if len(data) > MAX_BYTES:
        raise MessageError(f"{len(data)} bytes is over the limit of {MAX_BYTES}", "oversized")
    if len(data) < _PREFIX.size:
        raise MessageError(f"{len(data)} bytes is less than a header", "truncated")
    magic, version, checksum = _PREFIX.unpack_from(data)
    if magic != _MAGIC:
        raise MessageError("these bytes are not a bound message", "malformed")
    if version != VERSION:
        raise MessageError(f"format version {version} is not {VERSION}", "unknown_version")
    if len(data) < BODY:
        raise MessageError(f"{len(data)} bytes is less than a header", "truncated")
    name, incarnation, tick, *lengths = _HEADER.unpack_from(data, _PREFIX.size)
    if len(data) != _length(*lengths):
        cause = "truncated" if len(data) < _length(*lengths) else "malformed"
        raise MessageError(f"got {len(data)} bytes of {_length(*lengths)}", cause)
    if zlib.crc32(data[_PREFIX.size :]) != checksum:
        raise MessageError("the checksum is wrong", "corrupt")
    try:
        text = name.rstrip(b"\0").decode()
        if not text or not text.isprintable():
            raise InputError("the name is not printable text")
        prediction, levels, sightings, claims = _Body(data, *lengths).parse()
        identity = identify(text, incarnation, len(prediction.state))
        return Message(text, incarnation, tick, prediction, identity, levels, sightings, claims)
    except ValueError as error:  # InputError, and arrays that end before the counts do
        raise MessageError(f"the message is malformed: {error}", "malformed") from error


@lru_cache(maxsize=64)
def _layout(positions: int, flags: int) -> tuple[Layout, int]:
    """The layout, and the least size of a state that has it."""
    marks = [bool(flags & flag) for flag in (_YAW, _VELOCITIES, _CALIBRATED, _RADIO)]
    layout = Layout(positions, *marks)
    if layout.yaw and layout.velocities:
        raise InputError("a state has a yaw or velocities, not both")
    return layout, max(layout.size + layout.radio, 1)


class _Body:
    """Reads the three arrays in step."""

    def __init__(self, data: bytes, counts: int, labels: int, doubles: int) -> None:
        self._counts = struct.unpack_from(f"<{counts}H", data, BODY)
        self._labels = struct.unpack_from(f"<{labels}Q", data, BODY + 2 * counts)
        self._doubles = np.frombuffer(data[len(data) - 8 * doubles :], "<f8")
        if not doubles or not abs(self._doubles).max() < _MAX_MAGNITUDE:
            raise InputError("it holds no numbers, or one that is not finite or is too large")
        self._count = self._label = self._double = 0

    def counts(self, size: int) -> tuple[int, ...]:
        self._count += size
        return self._counts[self._count - size : self._count]

    def labels(self, size: int) -> Labels:
        self._label += size
        if self._label > len(self._labels):
            raise InputError("the labels end early")
        return self._labels[self._label - size : self._label]

    def doubles(self, size: int) -> Array:
        self._double += size
        if self._double > len(self._doubles):
            raise InputError("the numbers end early")
        return self._doubles[self._double - size : self._double]

    def parse(self) -> tuple[Prediction, tuple[Level, ...], tuple[Sighting, ...], Labels]:
        size, positions, flags, claims, levels, readings = self.counts(6)
        layout, least = _layout(positions, flags)
        if not (
            least <= size <= MAX_STATE
            and positions <= 3
            and 1 <= levels <= MAX_HORIZON
            and readings <= MAX_READINGS
            and claims <= MAX_CLAIMS
        ):
            raise InputError("the state, the claims, the levels or the readings are out of range")
        state, drift = self.doubles(size), None
        if flags & _DRIFT:
            rates: Any = tuple(self.doubles(12).tolist())
            drift = Drift(rates[:4], rates[4:8], rates[8:])
            if min(drift.density) < 0.0:
                raise InputError("a noise density is negative")
        claimed = self.labels(claims)
        parts = (
            Prediction(state, layout, drift),
            tuple([self.level(size) for _ in range(levels)]),
            tuple([self.sighting() for _ in range(readings)]),
            claimed,
        )
        ends = len(self._counts), len(self._labels), len(self._doubles)
        if (self._count, self._label, self._double) != ends:
            raise InputError("there is data left over")
        return parts

    def level(self, size: int) -> Level:
        width, count, bounds, flags = self.counts(4)
        errors, noises = self.labels(width), self.labels(count)
        if len(set(errors)) < width or len(set(noises)) < count:
            raise InputError("a label is repeated")
        if bounds > MAX_BOUNDS:
            raise InputError(f"a level has over {MAX_BOUNDS} bounds")
        matrix = self.doubles(size * (width + count)).reshape(size, width + count)
        own = self.doubles(size * width).reshape(size, width) if flags & _OWN else None
        joint = tuple([self.bound() for _ in range(bounds)])
        if others := [bound.errors for bound in joint if bound.errors != errors]:
            known = set(errors)
            if any(len(known.intersection(some)) < len(some) for some in others):
                raise InputError("a bound is not on distinct errors of its level")
        return Level(errors, noises, matrix, joint, own, bool(flags & _ENTANGLED))

    def bound(self) -> Bound:
        (size,) = self.counts(1)
        if not size:
            raise InputError("a bound is empty")
        labels, packed = self.labels(size + 1), self.doubles(size * (size + 1) // 2)
        return Bound(labels[0], labels[1:], lapack.dtpttr(size, packed)[0].T)

    def sighting(self) -> Sighting:
        number, kind, mask, numbers, size, width, targets, flags = self.counts(8)
        model = unpack_model(kind, mask, self.doubles(numbers).tobytes() if numbers else b"")
        labels = self.labels(width + targets)
        both = self.doubles(size * (1 + width))
        lag = None
        if flags & _LAG:
            age, x, y, z, yaw = self.doubles(5).tolist()
            lag = Lag(age, (x, y, z, yaw))
        if not 0 < size <= width or (lag and size != width) or len(set(labels)) < len(labels):
            raise InputError("a reading's noise or targets do not fit it")
        return Sighting(
            model,
            both[:size],
            both[size:].reshape(size, width),
            labels[:width],
            labels[width:],
            lag,
            bool(flags & _MUTUAL),
            number,
        )
