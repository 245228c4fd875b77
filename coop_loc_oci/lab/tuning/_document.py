"""A fleet file that can be changed and written again, with its comments."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from ...parameters import read_text

_MAX_BYTES = 1024 * 1024
_PLAIN = re.compile(r"[-+~]?[\w/.][\w/.+-]*", re.ASCII)
TITLE = "Written by `coop-loc calibrate` from"
_OLD_HEADER = re.compile(rf"\A# {TITLE}.*\n(# .*\n)*#\n")  # it speaks of a fit that is replaced
_NULLS = "null", "Null", "NULL"


@dataclass
class _Entry:
    value: "str | dict[str, _Entry]"  # as it is written, unless it is a mapping
    above: list[str] = field(default_factory=list)
    beside: str = ""


class Document:
    """A fleet file that is known to be valid, or else the least one that names ``robots``."""

    def __init__(self, path: Path | None, robots: Iterable[str] = ()) -> None:
        least = f"format: 1\nrobots: {json.dumps({name: {} for name in robots})}"
        text = least if path is None else read_text(path, _MAX_BYTES)
        text = _OLD_HEADER.sub(lambda header: "\n" * header.group().count("\n"), text)
        self._comments = dict(_comments(text))
        self._top = self._mapping(yaml.compose(text, yaml.SafeLoader))

    def _mapping(self, node: Any) -> dict[str, _Entry]:
        entries = {}
        for key, value in node.value:
            line, entry = key.start_mark.line, _Entry("")
            entry.above = [self._comments.pop(at) for at in list(self._comments) if at < line]
            entry.beside = self._comments.pop(line, "")
            entry.value = self._mapping(value) if value.id == "mapping" else _written(value)
            entries[key.value] = entry
        return entries

    def set(self, robot: str, name: str, value: bool | float | Sequence[float], note: str) -> None:
        """Give a robot's parameter a value, in place of any that it has under any spelling."""
        robots = _inside(self._top, "robots")
        entries = _inside(_inside(robots, robot), "parameters")
        while key := next((key for key in entries if name.startswith(f"{key}.")), None):
            entries.pop(name, None)
            entries, name = _inside(entries, key), name.removeprefix(f"{key}.")
        if name.startswith("calibration.") and name not in entries:
            entries, name = _inside(entries, "calibration"), name.removeprefix("calibration.")
        text = str(value).lower() if isinstance(value, bool) else _numbers(value)
        entries[name] = _Entry(text, entries[name].above if name in entries else [], f"# {note}")

    def values(self) -> dict[tuple[str, ...], str]:
        """Each value that is not a mapping, as it is written, by the keys that lead to it."""

        def below(entries: dict[str, _Entry], path: tuple[str, ...]) -> Iterator[Any]:
            for key, entry in entries.items():
                if isinstance(entry.value, dict):
                    yield from below(entry.value, (*path, key))
                else:
                    yield (*path, key), entry.value

        return dict(below(self._top, ()))

    def put(self, path: Sequence[str], text: str, note: str | None = None) -> None:
        """Write YAML text as the value at a path. A comment that ``note`` displaces moves above."""
        entries = self._top
        for key in path[:-1]:
            entries = _inside(entries, key)
        entry = entries.setdefault(path[-1], _Entry(""))
        entry.value = text
        if note is not None:
            entry.above += [entry.beside] if entry.beside else []
            entry.beside = f"# {' '.join(note.split())}"

    def remove(self, path: Sequence[str]) -> None:
        """Delete the entry at a path."""
        entries = self._top
        for key in path[:-1]:
            entries = _inside(entries, key)
        del entries[path[-1]]

    def text(self, header: Sequence[str] = ()) -> str:
        """The file, under some lines of comment."""
        head = [f"# {' '.join(line.split())}".rstrip() for line in header]
        return "\n".join([*head, *_lines(self._top, ""), *self._comments.values(), ""])


def _comments(text: str) -> Iterator[tuple[int, str]]:
    """Each comment with its line. Outside the tokens there is nothing else but white space."""
    end = 0
    for token in yaml.scan(text, yaml.SafeLoader):
        for found in re.finditer("#.*", text[end : token.start_mark.index]):
            yield text.count("\n", 0, end + found.start()), found.group().rstrip()
        end = max(end, token.end_mark.index)


def _inside(entries: dict[str, _Entry], key: str) -> dict[str, _Entry]:
    value = entries.setdefault(key, _Entry({})).value
    assert isinstance(value, dict)
    return value


def _quoted(text: str) -> str:
    if _PLAIN.fullmatch(text) and text not in _NULLS:
        return text
    return yaml.safe_dump(text, default_style='"', allow_unicode=True, width=10**9).strip()


def _written(node: Any) -> str:
    if node.id == "sequence":
        return f"[{', '.join(map(_written, node.value))}]"
    return _quoted(node.value)


def _numbers(value: float | Sequence[float]) -> str:
    if isinstance(value, Sequence):
        return f"[{', '.join(map(_numbers, value))}]"
    text = repr(float(f"{value:.4g}"))
    return text if "." in text else text.replace("e", ".0e")  # other YAML readers need the point


def _lines(entries: dict[str, _Entry], indent: str) -> Iterator[str]:
    for key, entry in entries.items():
        yield from (indent + comment for comment in entry.above)
        nested = isinstance(entry.value, dict)
        value = ("" if entry.value else " {}") if nested else f" {entry.value}"
        yield f"{indent}{_quoted(key)}:{value}  {entry.beside}".rstrip()
        if isinstance(entry.value, dict):
            yield from _lines(entry.value, indent + "  ")
