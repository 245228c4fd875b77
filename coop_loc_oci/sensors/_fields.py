"""Paths of fields in a message of any type, such as ``nodes.dis``. A path is only ever data."""

import array
import numbers
import re
from typing import Any

import numpy as np

from .._errors import InputError

_STEP = r"([A-Za-z]\w*|\d{1,4})"
_PATH = re.compile(rf"{_STEP}(\.{_STEP}){{0,15}}", re.ASCII)
_ARRAYS = (list, tuple, np.ndarray, array.array, bytes)


def is_path(text: str) -> bool:
    """Whether a text is the names of fields, or indices, with dots between them."""
    return bool(_PATH.fullmatch(text))


def follow(message: Any, path: str) -> Any:
    """The value at a path. Through an array it is a list, unless an index picks one element."""
    try:
        return _follow(message, path.split("."))
    except (AttributeError, IndexError) as error:
        raise InputError(f"the message has no {path}: {error}", "no_field") from error


def _follow(value: Any, steps: list[str]) -> Any:
    if isinstance(value, _ARRAYS):
        if steps and steps[0].isdigit():
            return _follow(value[int(steps[0])], steps[1:])
        return [_follow(item, steps) for item in value]
    if not steps:
        return value
    if not hasattr(value, steps[0]) or isinstance(value, str | numbers.Number):
        raise AttributeError(f"in place of {steps[0]} there is {_listed(value)}")
    return _follow(getattr(value, steps[0]), steps[1:])


def field_names(message: Any) -> list[str]:
    """The fields of a message from rclpy or from a bag, less its constants."""
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    return [name for name in getattr(message, "__dict__", ()) if name[0].islower()]


def _listed(value: Any) -> str:
    return ", ".join(field_names(value)) or "a single value"


def number(value: Any, path: str) -> float:
    """A value that was found at a path, if it is a number."""
    if not isinstance(value, numbers.Real):
        raise InputError(f"{path} is not a number; it holds {_listed(value)}", "no_field")
    return float(value)


def as_id(value: Any) -> str:
    """An ID as text, so that 26, "26" and "0x1A" are the same."""
    text = str(value).strip()
    try:
        return str(int(text, 16 if text[:2].lower() == "0x" else 10))
    except ValueError:
        return text
