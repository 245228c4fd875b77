"""The header of a message from a robot that is in a map of its own.

A reader that knows nothing of such maps refuses these bytes, and so is not misled.
"""

import struct

_MAGIC = b"COCM"
_HEADER = struct.Struct("<4sQ")  # magic, the number of the map


def wrapped(number: int, data: bytes) -> bytes:
    """The bytes of a message or a copy, from the map of this number. The real map's is 0."""
    return _HEADER.pack(_MAGIC, number) + data if number else data


def unwrapped(data: bytes) -> tuple[int, bytes]:
    """The inverse of `wrapped`."""
    if len(data) < _HEADER.size or data[:4] != _MAGIC:
        return 0, data
    return _HEADER.unpack_from(data)[1], data[_HEADER.size :]
