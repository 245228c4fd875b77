"""Lines of YAML with comments, in which a bag's own text stays text."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

from ...settings import UNFILLED

_PLAIN = re.compile(r"[A-Za-z_/][\w/]*", re.ASCII)
_WORDS = ("null", "true", "false", "yes", "no", "on", "off", "y", "n")  # not text, to YAML


def flow(value: Any) -> str:
    """A value on one line."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{flow(key)}: {flow(one)}" for key, one in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(flow, value)) + "]"
    plain = isinstance(value, str) and _PLAIN.fullmatch(value) and value.lower() not in _WORDS
    return value if plain else json.dumps(value)


def comment(text: str) -> str:
    """A comment that cannot end before its text does."""
    return f"# {printable(text)}"


def printable(text: str) -> str:
    """A text that is safe on one line of a file or a terminal."""
    return "".join(c if c.isascii() and c.isprintable() else "?" for c in text)


def line(key: str, value: Any, remark: object = "") -> str:
    """A key with its value."""
    return f"{flow(key)}: {flow(value)}" + (f"  {comment(str(remark))}" if remark else "")


def mark(key: str, remark: str) -> str:
    """A key whose value only the user knows."""
    return line(key, UNFILLED, remark)


def block(key: str, lines: Iterable[str]) -> list[str]:
    """A key with lines under it. With nothing but comments, there is no key."""
    inner = list(lines)
    if all(one.lstrip().startswith("#") for one in inner):
        return inner
    return [f"{flow(key)}:", *(f"  {one}" for one in inner)]
