"""Topics in drivers' own types: the recipe that reads one, or a guess at its paths."""

import re
from collections.abc import Iterator
from typing import Any

from ..._errors import InputError
from ...sensors import RECIPES, as_id, field_names, follow

_ID = re.compile(r"(?!.*frame_id$)(.*[._])?(ids?|addr(ess)?(es)?|mac|names?)(\.0)?")
_VALUE = re.compile(r"(.*[._])?(dis|dist|distances?|ranges?|poses?|transforms?)(_[a-z]+)?")
_DEPTH = 4


def recipe_for(kind: str) -> str:
    """The recipe for a message of this name, in whichever package, or nothing."""
    name = kind.rpartition("/")[2]
    known = (key for key, one in RECIPES.items() if any(t.endswith(f"/{name}") for t in one.types))
    return next(known, "")


def ids_in(message: Any, recipe: str) -> list[str]:
    """The IDs of which a message holds a value."""
    paths = RECIPES[recipe]
    try:
        values = follow(message, paths.value)
        ids = follow(message, paths.id) if paths.id else range(len(values))
    except InputError:  # another driver's message of the same name
        return []
    return [as_id(one) for one, value in zip(ids, values, strict=False) if value]


def guessed_paths(message: Any) -> dict[str, str]:
    """The likeliest ``id`` and ``value`` of a message, by their names. Empty if it has none."""
    paths = list(_paths(message, "", _DEPTH))
    for value in filter(_VALUE.fullmatch, paths):
        beside = (one for one in paths if one.rpartition(".")[0] == value.rpartition(".")[0])
        if name := next(filter(_ID.fullmatch, beside), ""):
            return {"id": name, "value": value}
        if isinstance(follow(message, value), list):
            return {"value": value}
    return {}


def _paths(value: Any, prefix: str, depth: int) -> Iterator[str]:
    value = value[0] if isinstance(value, list) and value else value
    for name in field_names(value) if depth else ():
        yield prefix + name
        yield from _paths(getattr(value, name), f"{prefix}{name}.", depth - 1)
