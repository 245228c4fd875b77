"""The few bytes by which robots with no lists find each other."""

import struct
from typing import NamedTuple

from .._errors import InputError, MessageError
from ..filter import MAX_NAME_BYTES
from ..parameters import check_name

MOST_NAMES = 32
_MAGIC, _VERSION = b"COCG", 1
_HEADER = struct.Struct("<4sHB3d")  # magic, version, flags, x, y, z
_PLACED, _LEAVING = 1, 2
_FARTHEST = 1e9
_MAX_BYTES = _HEADER.size + (MOST_NAMES + 1) * (MAX_NAME_BYTES + 1)

Place = tuple[float, float, float]


class Greeting(NamedTuple):
    """A robot, where it is if it knows, and whom it has just sighted."""

    name: str
    place: Place | None = None
    sighted: tuple[str, ...] = ()
    leaving: bool = False

    def encoded(self) -> bytes:
        """The bytes to send."""
        flags = (self.place is not None) * _PLACED + self.leaving * _LEAVING
        header = _HEADER.pack(_MAGIC, _VERSION, flags, *(self.place or (0.0, 0.0, 0.0)))
        return header + " ".join([self.name, *self.sighted[:MOST_NAMES]]).encode()


def read_greeting(data: bytes) -> Greeting:
    """The greeting in these bytes. Raises `MessageError`."""
    if len(data) > _MAX_BYTES:
        raise MessageError(f"{len(data)} bytes is over the limit of {_MAX_BYTES}", "oversized")
    if len(data) <= _HEADER.size or data[:4] != _MAGIC:
        raise MessageError("these bytes are not a greeting", "malformed")
    _, version, flags, x, y, z = _HEADER.unpack_from(data)
    if version != _VERSION:
        raise MessageError(f"greeting version {version} is not {_VERSION}", "unknown_version")
    try:
        name, *sighted = (
            check_name(one, "the name") for one in data[_HEADER.size :].decode().split(" ")
        )
    except (UnicodeDecodeError, InputError) as error:
        raise MessageError("a name in the greeting is no ROS name", "malformed") from error
    if len(sighted) > MOST_NAMES or not all(abs(value) < _FARTHEST for value in (x, y, z)):
        raise MessageError("the greeting's place or names are out of range", "malformed")
    place = (x, y, z) if flags & _PLACED else None
    return Greeting(name, place, tuple(sighted), bool(flags & _LEAVING))
