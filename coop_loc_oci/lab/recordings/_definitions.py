"""Decodes each type by the bag's own definition, or else by one that is installed.

A definition is read only when a message needs it, so one that is bad harms no other topic.
"""

import os
import re
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..._errors import InputError, require
from ...parameters import read_text
from ._storage import Connection

_MAX_BYTES = 1024 * 1024
_IDL_HEADING = re.compile(r"^=+\nIDL: .*\n", re.MULTILINE)


def decoder(connection: Connection, bag: Path) -> Callable[[bytes], Any]:
    """What turns the bytes of a topic's messages into their fields."""
    topic, kind, _, definition, is_idl, serialization = connection
    typesys = require("rosbags.typesys", "bags")
    if serialization not in ("cdr", "ros1"):
        raise InputError(f"{bag}: {topic} is serialized as {serialization!r}, and not as CDR")
    if definition or serialization == "ros1":
        try:
            store = _store(kind, definition, is_idl)
        except typesys.TypesysError as error:
            problem = f"{bag}: its definition of {kind} cannot be read"
            raise InputError(problem, "no_definition") from error
    else:  # bags hold their own definitions from Iron on
        store = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
        _register_installed(store, kind, bag)
    decode = store.deserialize_cdr if serialization == "cdr" else store.deserialize_ros1
    return lambda data: decode(data, kind)


@lru_cache(maxsize=256)
def _store(kind: str, definition: str, is_idl: bool) -> Any:
    """A type store with one type and its parts."""
    typesys = require("rosbags.typesys", "bags")
    store = typesys.get_typestore(typesys.Stores.EMPTY)
    if is_idl:
        parts = [part for part in _IDL_HEADING.split(definition) if part.strip()]
        store.register(
            {k: v for part in parts for k, v in typesys.get_types_from_idl(part).items()}
        )
    else:
        store.register(typesys.get_types_from_msg(definition, kind))
    return store


def _register_installed(store: Any, kind: str, bag: Path) -> None:
    """Teach a type store a type and its parts, from the `.msg` files of the sourced workspaces."""
    typesys = require("rosbags.typesys", "bags")
    found: dict[str, Any] = {}
    wanted = [kind]
    while wanted:
        name = wanted.pop()
        if name in store.fielddefs or name in found:
            continue
        path = _definition(name, bag)
        try:
            found |= typesys.get_types_from_msg(read_text(path, _MAX_BYTES), name)
        except typesys.TypesysError as error:
            raise InputError(f"{path}: this is no message definition") from error
        for _, (form, detail) in found[name][1]:
            form, detail = detail[0] if form.name in ("ARRAY", "SEQUENCE") else (form, detail)
            wanted += [detail] * (form.name == "NAME")
    store.register(found)


def _definition(kind: str, bag: Path) -> Path:
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if (path := Path(prefix, "share", f"{kind}.msg")).is_file():
            return path
    raise InputError(
        f"{bag}: the bag does not define {kind}; source the workspace that holds it, so that "
        f"share/{kind}.msg is under AMENT_PREFIX_PATH",
        "no_definition",
    )
