"""A setting's type, default, range and meaning, and the check of a value against them."""

import difflib
import math
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from .._errors import InputError

REQUIRED: Any = object()
_NOUNS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


@dataclass(frozen=True)
class Spec:
    """One setting. It is a list if ``lengths`` is given, and the rest then applies to each item."""

    kind: type
    default: Any = REQUIRED
    meaning: str = ""
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    lengths: range | tuple[int, ...] | None = None
    whole: bool = False  # text that may be given as a whole number, as IDs are

    def check(self, value: Any, name: str) -> Any:
        """The value in this setting's own type. Raises `InputError` if it is not allowed."""
        if self.lengths is None:
            return self._item(value, name)
        if self.takes_a_number and type(value) in (int, float):
            value = (value,)
        if not isinstance(value, list | tuple) or len(value) not in self.lengths:
            raise InputError(f"{name} must be {self._list_of()}, not {reprlib.repr(value)}")
        return tuple(self._item(item, f"each item of {name}") for item in value)

    @property
    def takes_a_number(self) -> bool:
        """Whether this list may hold one number, which then needs no brackets."""
        return self.kind is float and bool(self.lengths) and min(self.lengths or ()) == 1

    def _item(self, value: Any, name: str) -> Any:
        shown = reprlib.repr(value)
        if self.whole and type(value) is int:
            value = str(value)
        if self.kind in (int, float) and type(value) in (int, float):
            if not (abs(value) < 1e300 and self.low <= value <= self.high):
                raise InputError(f"{name} must be {self.limits or 'finite'}, not {shown}")
            if self.kind is float or value == int(value):
                value = self.kind(value)
        if type(value) is not self.kind:
            raise InputError(f"{name} must be {_NOUNS[self.kind]}, not {shown}")
        if self.choices and value not in self.choices:
            raise InputError(f"{name} must be {self.limits}, not {shown}")
        return value

    def _list_of(self) -> str:
        if isinstance(self.lengths, range):
            return f"a list of up to {self.lengths[-1]} items"
        return f"a list of {' or '.join(str(n) for n in self.lengths or () if n)} items"

    @property
    def limits(self) -> str:
        """The allowed values in words, or nothing if any will do."""
        if self.choices:
            return "one of " + ", ".join(filter(None, self.choices))
        return f"from {self.low:g} to {self.high:g}" if self.high < math.inf else ""


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that is not known, with the likeliest correction."""
    names = list(known)
    near = difflib.get_close_matches(name, names, 1)
    hint = f"; did you mean {near[0]!r}?" if near else ""
    if not near and len(names) <= 12:
        hint = f"; expected one of {', '.join(names)}"
    return f"unknown {what} {reprlib.repr(name) if len(name) > 80 else repr(name)}{hint}"
