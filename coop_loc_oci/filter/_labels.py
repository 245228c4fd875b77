"""64-bit labels for robots, errors and noise samples. Equal labels mean the same quantity.

A label is a digest of a name plus an offset. A noise label holds its tick as an age, counted from
the tick of the message that carries it.
"""

from collections.abc import Iterable
from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple

Labels = tuple[int, ...]

_MASK = 2**64 - 1
_KIND = 2**24
_AGE = 2**32
STATE, INITIAL, PROCESS, READING, PRIOR, PRIVATE, EFFECT = range(7)


@lru_cache(maxsize=1024)
def digest(kind: str, name: str) -> int:
    """The label of a robot's name, an incarnation or a named noise source."""
    return int.from_bytes(blake2b(f"{kind}:{name}".encode(), digest_size=8).digest(), "little")


def robot_label(name: str) -> int:
    """The label by which readings refer to a robot."""
    return digest("robot", name)


@lru_cache(maxsize=1024)
def columns(owner: int, kind: int, count: int, first: int = 0) -> Labels:
    """The labels of ``count`` consecutive scalars of one kind."""
    start = owner + kind * _KIND + first
    return tuple([label & _MASK for label in range(start, start + count)])


def aged(labels: Iterable[int]) -> Labels:
    """The same noise samples, as the next tick labels them."""
    return tuple([(label + _AGE) & _MASK for label in labels])


class Identity(NamedTuple):
    """The labels of a robot, of one run of its filter, and of that run's prediction error."""

    robot: int
    run: int
    errors: Labels


@lru_cache(maxsize=256)
def identify(name: str, incarnation: int, size: int) -> Identity:
    """The labels of this incarnation of a robot whose state has this size."""
    run = digest(f"run {incarnation}", name)
    return Identity(robot_label(name), run, columns(run, STATE, size))
