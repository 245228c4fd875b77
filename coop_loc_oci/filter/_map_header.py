"""The header that marks a message from a robot in a private map.

A release without private maps refuses these bytes, and so does not take the pose for a real one.
"""

import struct

_MAGIC = b"COCM"
_HEADER = struct.Struct("<4sQ")  # magic, the number of the map


def wrapped(number: int, data: bytes) -> bytes:
    """Prefix a message's bytes with the ``number`` of its map, unless that is the real map, 0."""
    return _HEADER.pack(_MAGIC, number) + data if number else data


def unwrapped(data: bytes) -> tuple[int, bytes]:
    """Split bytes into the number of their map and the message."""
    if len(data) < _HEADER.size or data[:4] != _MAGIC:
        return 0, data
    return _HEADER.unpack_from(data)[1], data[_HEADER.size :]
