"""Says which parameter made ROS refuse its arguments, and how to put it right.

ROS's own message gives at best a line number.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from .._errors import InputError
from ..parameters import Item

_SECTION = "ros__parameters"
_WHOLE = re.compile(r"[-+]?\d+")
_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_MAX_NESTING = 16


def explain(arguments: Sequence[str]) -> None:
    """Raise `InputError` for the first thing found that ROS does not take."""
    for flag, value in itertools.pairwise(arguments):
        if flag == "--params-file":
            _check_file(Path(value))
        elif flag in ("-p", "--param"):
            name, _, text = value.partition(":=")
            items = [word.strip() for word in text.strip()[1:-1].split(",")]
            if text.strip().startswith("[") and (problem := _mixture(name, items)):
                raise InputError(problem)


def _check_file(path: Path) -> None:
    top = Item.load(path)
    if {"format", "robots"} <= top.mapping().keys():
        top.fail("this is a fleet file, not a ROS params file; launch it with fleet:=FILE")
    seen: list[Item] = []
    for name, item in _values(top, None, _MAX_NESTING):
        if any(map(item.is_same, seen)):
            item.fail(f"{name} repeats this value by an alias, which ROS refuses; write it out")
        seen.append(item)
        if item.text == "" and not item.is_quoted:
            item.fail(f'{name} has no value; give it one, such as "" or [], or leave it out')
        if item.text is None:
            _check_list(name, item)


def _values(item: Item, prefix: str | None, depth: int) -> Iterator[tuple[str, Item]]:
    """Each parameter with its value. The ``prefix`` is None until the node's section begins."""
    for key, entry in item.mapping().items() if depth else ():
        if entry.is_mapping:
            inner = ("" if key == _SECTION else None) if prefix is None else f"{prefix}{key}."
            yield from _values(entry, inner, depth - 1)
        elif prefix is None:
            entry.fail(f"{key} must be under `/**:` and then `{_SECTION}:`, with two underscores")
        else:
            yield prefix + key, entry


def _check_list(name: str, item: Item) -> None:
    texts = [f'"{one.text}"' if one.is_quoted else str(one.text) for one in item.items()]
    if problem := _mixture(name, texts):
        item.fail(problem)


def _mixture(name: str, items: Sequence[str]) -> str:
    numbers = [text for text in items if _DECIMAL.fullmatch(text)]
    whole = [text for text in items if _WHOLE.fullmatch(text)]
    if 0 < len(numbers) < len(items):
        return f"{name} mixes numbers and text, which ROS refuses; make its items all of one kind"
    if 0 < len(whole) < len(items):
        fixed = ", ".join(text + ".0" * (text in whole) for text in items)
        return f"{name} mixes whole numbers and decimals, which ROS refuses; write [{fixed}]"
    return ""
