"""Short copies of a message, for a lossy radio. docs/wire-format.md specifies them.

A copy is an ordinary message, compressed, whose matrices have been rounded. Its bounds are loosened
until they hold again. It also states its blur: the standard deviation that rounding adds to each
entry of the state's error, which the receiver allows for.
"""

import struct
import zlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._errors import MessageError
from .._linalg import Array, invert_lower
from . import _wire
from ._map_header import unwrapped, wrapped
from ._message import Level, Message

_MAGIC = b"COCC"
_VERSION = 1
_HEADER = struct.Struct("<4sHQqB")  # magic, version, incarnation, tick, entries of the blur
_LENGTHS = struct.Struct("<III")
_DROPPED_BITS = 32  # of a double's 52, which leaves six digits
_LARGEST_CHANGE = 1e-3  # a bound that rounding changes by more is too ill-conditioned to round
_FASTEST = 1


class Mark(NamedTuple):
    """The ID that a message shares with its copies, among those of one robot."""

    tick: int
    incarnation: int


def copy_mark(data: bytes) -> Mark | None:
    """The mark of a copy, read without decoding it. None for any other bytes."""
    data = unwrapped(data)[1]
    if len(data) < _HEADER.size or data[:4] != _MAGIC:
        return None
    _, _, incarnation, tick, _ = _HEADER.unpack_from(data)
    return Mark(tick, incarnation)


def encode(message: Message) -> bytes:
    """The bytes to send. What would not fit is left out: the oldest levels, then the readings."""
    data = _wire.encode(message) if message._blur is None else _compressed(message)
    return wrapped(message._map, data)


def encode_copy(message: Message) -> bytes:
    """Encode a copy of a message, which can stand in for it at under half the size."""
    if len(message._levels) == 1 and message._blur is None:
        with np.errstate(all="ignore"):
            if rounded := _rounded_level(message._levels[0]):
                message = replace(message, _levels=rounded[:1], _blur=rounded[1])
    return wrapped(message._map, _compressed(message))


def _rounded(matrix: Array) -> Array:
    bits = np.ascontiguousarray(matrix).view(np.uint64) + np.uint64(1 << _DROPPED_BITS - 1)
    return (bits >> np.uint64(_DROPPED_BITS) << np.uint64(_DROPPED_BITS)).view(np.float64)


def _rounded_level(level: Level) -> tuple[Level, Array] | None:
    """Round a level and give its blur, or None if it cannot be rounded safely."""
    if len(level.bounds) != 1 or level.bounds[0].errors != level.errors:
        return None
    (bound,), width = level.bounds, len(level.errors)
    root = invert_lower(bound.rows)
    if not bound.rows.diagonal().all():
        return None
    rows = _loosened(bound.rows, root)
    own = None if level.own is None else _loosened(level.own, root)
    if rows is None or (own is None) != (level.own is None):
        return None
    matrix = _rounded(level.matrix)
    change = matrix - level.matrix
    change[:, :width] = change[:, :width] @ root
    rounded = level._replace(matrix=matrix, bounds=(bound._replace(rows=rows),), own=own)
    return rounded, np.linalg.norm(change, axis=1)


def _loosened(rows: Array, root: Array) -> Array | None:
    """Rounded rows for which ``cov(rows @ errors) <= I`` still holds, given the errors' root."""
    slack = 2.0 * float(np.linalg.norm((_rounded(rows) - rows) @ root)) + 1e-6
    while slack < _LARGEST_CHANGE:
        shrunk = (1.0 - slack) * rows
        rounded = _rounded(shrunk)
        if np.linalg.norm((rounded - shrunk) @ root) <= slack:
            return rounded
        slack *= 2.0
    return None


def _compressed(message: Message) -> bytes:
    """Deflate a message, after rearranging it to compress well.

    Labels come in runs, so their differences are stored. Doubles share their leading bytes, so
    all the first bytes go together, then all the second, and so on.
    """
    plain, blur = _wire.encode(message), message._blur
    labels, start = _layout(plain)
    words = np.frombuffer(plain, "<u8", offset=start).copy()
    words[1:labels] -= words[: max(labels - 1, 0)].copy()
    planes = words.view(np.uint8).reshape(-1, 8).T.tobytes()
    spread = b"" if blur is None else blur.astype("<f8").tobytes()
    header = _HEADER.pack(_MAGIC, _VERSION, message.incarnation, message.tick, len(spread) // 8)
    return header + zlib.compress(spread + plain[:start] + planes, _FASTEST)


def _layout(plain: bytes) -> tuple[int, int]:
    """How many labels a message has, and where they start."""
    counts, labels, _ = _LENGTHS.unpack_from(plain, _wire.BODY - _LENGTHS.size)
    return labels, _wire.BODY + 2 * counts


def decode(data: bytes) -> Message:
    """The message in these bytes. Raises `MessageError`, whose ``cause`` says what is wrong."""
    number, data = unwrapped(data)
    return replace(_decode(data), _map=number) if number else _decode(data)


def _decode(data: bytes) -> Message:
    mark = copy_mark(data)
    if mark is None or len(data) > _wire.MAX_BYTES:
        return _wire.decode(data)
    _, version, _, _, entries = _HEADER.unpack_from(data)
    if version != _VERSION:
        raise MessageError(f"copy version {version} is not {_VERSION}", "unknown_version")
    body = _inflated(data[_HEADER.size :], _wire.MAX_BYTES + 8 * entries)
    message = _wire.decode(_unshuffled(body[8 * entries :]))
    blur = np.frombuffer(body, "<f8", entries)
    fits = entries in (0, len(message.prediction.state)) and ((blur >= 0.0) & (blur < 1e50)).all()
    if not fits or mark != (message.tick, message.incarnation):
        raise MessageError("the copy's header does not fit its message", "malformed")
    return replace(message, _blur=blur) if entries else message


def _inflated(data: bytes, limit: int) -> bytes:
    stream = zlib.decompressobj()
    try:
        body = stream.decompress(data, limit + 1)
    except zlib.error as error:
        raise MessageError(f"the copy does not inflate: {error}", "corrupt") from error
    if len(body) > limit:
        raise MessageError(f"the copy inflates to over {limit} bytes", "oversized")
    if not stream.eof or stream.unused_data:
        raise MessageError(
            "the copy ends early or late", "malformed" if stream.eof else "truncated"
        )
    return body


def _unshuffled(body: bytes) -> bytes:
    labels, start = _layout(body) if len(body) >= _wire.BODY else (0, len(body) + 1)
    if start > len(body) or (len(body) - start) % 8:
        raise MessageError("the copy's arrays do not fit it", "malformed")
    planes = np.frombuffer(body[start:], np.uint8).reshape(8, -1)
    words = np.ascontiguousarray(planes.T).view("<u8").ravel().copy()
    words[:labels] = np.cumsum(words[:labels], dtype=np.uint64)
    return body[:start] + words.tobytes()
