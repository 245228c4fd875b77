"""What is at the far end of a robot's range topics, as far as their names tell."""

import re
from collections.abc import Collection, Mapping

from ...settings import UNFILLED
from ._owners import as_name

_GENERIC = re.compile(r"ranges?|ranging|dist(ance)?s?|uwb|tof|twr|to|raw|data", re.IGNORECASE)


def far_ends(topics: Collection[str], own: str, robots: Collection[str]) -> dict[str, str]:
    """For each topic, a robot, the name for a beacon, or a mark if it could be either."""
    words = {
        topic: [one for one in re.split("[/_]", topic) if one and not _GENERIC.fullmatch(one)]
        for topic in topics
    }
    near = _antenna_word(words)
    others = sorted((name for name in robots if name != own), key=len, reverse=True)
    ends = {}
    for topic, some in words.items():
        name = "_".join(some if near is None else some[:near] + some[near + 1 :])
        named = [one for one in others if f"_{one}_".replace("/", "_") in f"_{name}_"]
        if named or (others and not name):
            ends[topic] = named[0] if named else UNFILLED
        else:
            plain = name[:1].isalpha() and name != own
            ends[topic] = as_name(name if plain else f"beacon{name}")
    return ends


def _antenna_word(words: Mapping[str, list[str]]) -> int | None:
    """Where the names tell which of the robot's own antennas it is, as in `tag1/anchor4`.

    They do if every antenna is paired with every beacon. A robot has fewer antennas than beacons.
    """
    if len({len(some) for some in words.values()}) != 1:
        return None
    sizes = [len(set(column)) for column in zip(*words.values(), strict=True)]
    varying = sorted((size, place) for place, size in enumerate(sizes) if size > 1)
    if len(varying) == 2 and varying[0][0] * varying[1][0] == len(words):
        return varying[0][1]
    return None
