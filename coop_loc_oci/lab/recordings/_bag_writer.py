"""Writes plain look-alikes of ROS messages into a ROS 2 bag."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError, require

_BLANK = {"string": "", "bool": False}


class Recorded(NamedTuple):
    """A message of a type, on a topic, at its recording time in nanoseconds."""

    time: int
    topic: str
    kind: str
    message: Any


def write_bag(
    path: Path,
    entries: Iterable[Recorded],
    storage: str = "MCAP",
    definitions: Mapping[str, str] | None = None,
) -> None:
    """Write a new bag of Jazzy's types, and those in ``definitions``. Missing fields are zero."""
    rosbag2, typesys = require("rosbags.rosbag2", "bags"), require("rosbags.typesys", "bags")
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    for kind, text in (definitions or {}).items():
        store.register(typesys.get_types_from_msg(text, kind))
    if path.exists():
        raise InputError(f"{path}: this exists already, and a bag is never written over")
    connections = {}
    with rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage]) as writer:
        for time, topic, kind, message in entries:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            data = store.serialize_cdr(_typed(store, kind, message), kind)
            writer.write(connections[topic], time, data)


def _typed(store: Any, kind: str, source: Any) -> Any:
    values = []
    for name, (form, detail) in store.fielddefs[kind][1]:
        given = getattr(source, name, None)
        if form.name == "NAME":
            values.append(_typed(store, detail, given))
        elif form.name == "BASE":
            values.append(_BLANK.get(detail[0], 0) if given is None else given)
        elif detail[0][0].name == "BASE":
            size = detail[1] if form.name == "ARRAY" else 0
            values.append(np.asarray([0] * size if given is None else given, detail[0][1][0]))
        else:
            values.append([_typed(store, detail[0][1], item) for item in given or ()])
    return store.types[kind](*values)
