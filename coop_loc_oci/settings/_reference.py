"""The parameter reference page, written from the declarations."""

import json

from ..parameters import REQUIRED, Spec
from ._parameters import DECLARED

_HEAD = """\
# Parameters

`make docs` writes this page from the node's declarations, and a test fails if the two differ.

Parameters are read once, at start. A whole number is accepted wherever a number is, though ROS
refuses a list that mixes the two. An unknown name, a value out of range, or a params file with no
section for the node stops it with exit code 2 and a message.

| Name | Type | Default | Allowed | Meaning |
|---|---|---|---|---|
"""
_TYPES = {bool: "bool", int: "integer", float: "number", str: "text"}


def reference() -> str:
    """The Markdown of docs/parameters.md."""
    return _HEAD + "".join(_row(name, spec) for name, spec in DECLARED.described())


def _row(name: str, spec: Spec) -> str:
    kind = _TYPES[spec.kind] + (" list" if spec.lengths else "")
    default = "required" if spec.default is REQUIRED else f"`{json.dumps(spec.default)}`"
    return f"| `{name}` | {kind} | {default} | {spec.limits} | {spec.meaning} |\n"
