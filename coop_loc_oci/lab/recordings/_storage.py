"""One file of a bag, read through rosbags: sqlite3, MCAP or ROS 1's, and perhaps compressed."""

import atexit
import contextlib
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..._errors import require
from . import _zstd
from ._salvage import is_cut, salvage

COMPRESSED = ".zstd"


class Connection(NamedTuple):
    """A topic in one file. ``definition`` is the text of its type, if the file has that."""

    topic: str
    kind: str
    messages: int
    definition: str
    is_idl: bool
    serialization: str


class Storage:
    """A file's connections, and its first and last times. It is never written to."""

    def __init__(self, path: Path) -> None:
        self.is_ros1 = path.suffix == ".bag"
        self._readable = _decompressed(path) if path.suffix == COMPRESSED else path
        self.was_cut = not self.is_ros1 and is_cut(self._readable)
        self.connections: list[Connection] = []
        self.start = self.end = 0
        if not self.was_cut:
            # rosbags fails so on one definition that it cannot use, which a copy leaves out.
            unparsed = require("rosbags.typesys", "bags").TypesysError
            with contextlib.suppress(KeyError, AssertionError, unparsed):
                self._describe()
                return
        copy = _temporary(self._readable.name)
        if salvage(self._readable, copy):
            self._readable = copy
            self._describe()

    def _describe(self) -> None:
        with self._reader() as reader:
            self.connections = [_described(one) for one in reader.connections]
            self.start, self.end = reader.start_time, reader.end_time

    def _reader(self) -> Any:
        module = "rosbags.rosbag1" if self.is_ros1 else "rosbags.rosbag2"
        return require(module, "bags").Reader(self._readable)

    def messages(
        self, is_wanted: Callable[[Connection], bool]
    ) -> Iterator[tuple[Connection, int, bytes]]:
        """The connection, the time and the bytes of each message, in the order of recording."""
        if not any(one.messages and is_wanted(one) for one in self.connections):
            return
        with self._reader() as reader:
            known = {one.id: _described(one) for one in reader.connections}
            wanted = [one for one in reader.connections if is_wanted(known[one.id])]
            for connection, time, data in reader.messages(wanted):
                packed = not self.is_ros1 and data[:4] == _zstd.MAGIC
                yield known[connection.id], time, _zstd.decompressor()(data) if packed else data


def _described(connection: Any) -> Connection:
    # ROS 1 records a topic under the name that it was asked for, which may lack the slash.
    topic, definition = "/" + connection.topic.lstrip("/"), connection.msgdef
    serialization = getattr(connection.ext, "serialization_format", "ros1")
    is_idl = definition.format.name == "IDL"
    return Connection(
        topic, connection.msgtype, connection.msgcount, definition.data, is_idl, serialization
    )


def _temporary(name: str) -> Path:
    """A place for a copy, which lasts as long as this process."""
    folder = tempfile.mkdtemp(prefix="coop_loc_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder, name)


def _decompressed(path: Path) -> Path:
    copy = _temporary(path.stem)
    with path.open("rb") as source, copy.open("wb") as target:
        _zstd.decompress_file(source, target)
    return copy
