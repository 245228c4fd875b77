"""Finds and reads bags through rosbags: ROS 2's, as sqlite3 or MCAP, and ROS 1's."""

import contextlib
import re
import weakref
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..._errors import CoopLocError, InputError, require
from ...sensors import TF_MESSAGE
from ._definitions import register_installed
from ._mcap import closed

_STORAGE = (".db3", ".mcap", ".bag")
_RENAMED = {"tf/msg/tfMessage": TF_MESSAGE}  # ROS 1's first TF has the same fields


class Record(NamedTuple):
    """A message as it was recorded. ``decode`` gives it with its fields."""

    time: int
    topic: str
    data: bytes
    decode: Callable[[], Any]


class Bag:
    """One bag: its topics' types and counts, and the first and last times of its recorder."""

    def __init__(self, path: Path) -> None:
        self.path, self._readable = path, closed(path)
        self.was_cut = self._readable != path
        self._is_ros1 = path.suffix == ".bag"
        self._idle: list[Any] = []
        with self._opened() as reader:
            self.types = {
                _full(one.topic): _RENAMED.get(one.msgtype, one.msgtype)
                for one in reader.connections
            }
            self.counts = {_full(name): topic.msgcount for name, topic in reader.topics.items()}
            self.start, self.end = reader.start_time, reader.end_time

    def __getstate__(self) -> dict[str, Any]:
        """Open files stay in their process."""
        return vars(self) | {"_idle": []}

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Any]:
        """A reader that nothing else is using. It is kept, since opening one parses every type."""
        highlevel = require("rosbags.highlevel", "bags")
        typesys = require("rosbags.typesys", "bags")
        try:
            if not self._idle:
                # Bags hold their own message definitions from Iron on. Those without are older.
                older = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
                self._idle.append(highlevel.AnyReader([self._readable], default_typestore=older))
                self._idle[0].open()
                weakref.finalize(self, self._idle[0].close)
            reader = self._idle.pop()
            try:
                yield reader
            finally:
                self._idle.append(reader)
        except CoopLocError:
            raise
        except Exception as error:  # rosbags lets the errors of sqlite, struct and others through
            self._idle.clear()
            raise self._unreadable(error) from error

    def _unreadable(self, error: Exception) -> InputError:
        cause = (str(error) or type(error).__name__).splitlines()[0]
        return InputError(f"{self.path}: the bag cannot be read: {cause}")

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """The messages of these topics, in the order of their recording."""
        with self._opened() as reader:
            wanted = [one for one in reader.connections if _full(one.topic) in topics]
            names = {one.topic: _full(one.topic) for one in wanted}
            for connection, time, data in reader.messages(wanted) if wanted else ():
                decode = partial(self._decode, reader.typestore, data, connection.msgtype)
                yield Record(time, names[connection.topic], data, decode)

    def _decode(self, store: Any, data: bytes, kind: str) -> Any:
        decode = store.deserialize_ros1 if self._is_ros1 else store.deserialize_cdr
        if kind not in store.fielddefs:
            register_installed(store, kind, self.path)
        try:
            return decode(data, kind)
        except Exception as error:
            raise self._unreadable(error) from error

    def is_named_for(self, robot: str) -> bool:
        """Whether a robot's name is a word of this bag's."""
        word = re.escape(robot.replace("/", "_"))
        return bool(re.search(f"(?<![^\\W_]){word}(?![^\\W_])", self.path.name))


def _full(topic: str) -> str:
    """ROS 1 records a topic under the name that it was asked for, which may lack the slash."""
    return "/" + topic.lstrip("/")


def is_recording_file(path: Path) -> bool:
    """Whether a file of this name would be read as a bag, or as a part of one."""
    return path.suffix in _STORAGE or path.name == "metadata.yaml"


def bag_paths(path: Path) -> list[Path]:
    """The bag at a path; or, in a folder with no `metadata.yaml`, every bag that is there."""
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder")
    if not path.is_dir() or (path / "metadata.yaml").exists():
        return [path]
    inside = sorted(path.iterdir())
    return [one for one in inside if one.suffix in _STORAGE or (one / "metadata.yaml").exists()]


def open_bags(paths: Sequence[Path]) -> list[Bag]:
    """Every bag at these paths that holds a message, each once."""
    found: dict[Path, Path] = {}
    for path in paths:
        if not (inside := bag_paths(path)):
            raise InputError(f"{path}: there is no bag here (no .db3, .mcap or .bag file)")
        found |= {one.resolve(): one for one in inside}
    bags = [bag for bag in map(Bag, found.values()) if any(bag.counts.values())]
    if not bags:
        raise InputError(f"{paths[0]}: the bag holds no message")
    return bags
