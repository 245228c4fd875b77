"""Finds bags, and reads each as the sequence of its files."""

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import yaml

from ..._errors import CoopLocError, InputError
from ...sensors import TF_MESSAGE
from ._definitions import decoder
from ._storage import COMPRESSED, Connection, Storage

_STORAGE = (".db3", ".mcap", ".bag")
_METADATA = "metadata.yaml"
_RENAMED = {"tf/msg/tfMessage": TF_MESSAGE}  # ROS 1's first TF has the same fields


class Record(NamedTuple):
    """A message as it was recorded. ``decode`` gives it with its fields."""

    time: int
    topic: str
    data: bytes
    decode: Callable[[], Any]


class Bag:
    """One bag: its topics' types and counts, and the first and last times of its recorder.

    Only the list of its files is taken from `metadata.yaml`, since the rest may be out of date.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.was_cut = path, False
        self._files: list[Storage] = []
        with self._reading():
            for file in _listed(path) if path.is_dir() else [path]:
                self._add(file)
        connections = [one for file in self._files for one in file.connections]
        self.types = {one.topic: _RENAMED.get(one.kind, one.kind) for one in connections}
        self.counts: Counter[str] = Counter()
        for one in connections:
            self.counts[one.topic] += one.messages
        filled = [file for file in self._files if any(one.messages for one in file.connections)]
        self.start = min((file.start for file in filled), default=0)
        self.end = max((file.end for file in filled), default=0)
        self._decoders: dict[Connection, Callable[[bytes], Any]] = {}

    def _add(self, file: Path) -> None:
        if not file.exists():
            self.was_cut = True
        else:
            self._files.append(Storage(file))
            self.was_cut |= self._files[-1].was_cut

    def __getstate__(self) -> dict[str, Any]:
        """Generated code stays in its process."""
        return vars(self) | {"_decoders": {}}

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except CoopLocError:
            raise
        except Exception as error:  # rosbags lets the errors of sqlite, struct and others through
            raise self._unreadable(error) from error

    def _unreadable(self, error: Exception) -> InputError:
        cause = (str(error) or type(error).__name__).splitlines()[0]
        return InputError(f"{self.path}: the bag cannot be read: {cause}")

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """The messages of these topics, in the order of their recording."""
        with self._reading():
            for file in self._files:
                for connection, time, data in file.messages(lambda one: one.topic in topics):
                    decode = partial(self._decode, connection, data)
                    yield Record(time, connection.topic, data, decode)

    def _decode(self, connection: Connection, data: bytes) -> Any:
        if connection not in self._decoders:
            self._decoders[connection] = decoder(connection, self.path)
        try:
            return self._decoders[connection](data)
        except Exception as error:
            raise self._unreadable(error) from error

    def is_named_for(self, robot: str) -> bool:
        """Whether a robot's name is a word of this bag's."""
        word = re.escape(robot.replace("/", "_"))
        return bool(re.search(f"(?<![^\\W_]){word}(?![^\\W_])", self.path.name))


def _listed(folder: Path) -> list[Path]:
    """The files that a bag's metadata lists or, if that is damaged, those that are there."""
    try:
        metadata = yaml.safe_load((folder / _METADATA).read_bytes())
        names = metadata["rosbag2_bagfile_information"]["relative_file_paths"]
        files = [folder / PurePath(name).name for name in names]
    except (yaml.YAMLError, KeyError, TypeError):
        files = []
    return files if any(map(Path.exists, files)) else _storage_files(folder)


def _is_storage(path: Path) -> bool:
    return PurePath(path.name.removesuffix(COMPRESSED)).suffix in _STORAGE


def _storage_files(folder: Path) -> list[Path]:
    """In the order of their numbers. A compressed file is left out if it is there unpacked too."""
    found = {path for path in folder.iterdir() if _is_storage(path)}
    return sorted(
        (path for path in found if path.suffix != COMPRESSED or path.with_suffix("") not in found),
        key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name),
    )


def is_recording_file(path: Path) -> bool:
    """Whether a file of this name would be read as a bag, or as a part of one."""
    return _is_storage(path) or path.name == _METADATA


def bag_paths(path: Path) -> list[Path]:
    """The bag at a path; or, in a folder with no `metadata.yaml`, every bag that is there."""
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder")
    if not path.is_dir() or (path / _METADATA).exists():
        return [path]
    folders = [one for one in sorted(path.iterdir()) if (one / _METADATA).exists()]
    return list(dict.fromkeys([*folders, *_storage_files(path)]))


def open_bags(paths: Sequence[Path]) -> list[Bag]:
    """Every bag at these paths that holds a message, each once."""
    found: dict[Path, Path] = {}
    for path in paths:
        if not (inside := bag_paths(path)):
            raise InputError(f"{path}: there is no bag here (no .db3, .mcap or .bag file)")
        found |= {one.resolve(): one for one in inside}
    opened = [Bag(path) for path in found.values()]
    bags = [bag for bag in opened if any(bag.counts.values())]
    was_cut = any(bag.was_cut for bag in opened if bag not in bags)
    if not bags:
        cause = "was cut short, and holds no message" if was_cut else "holds no message"
        raise InputError(f"{paths[0]}: the bag {cause}")
    bags[-1].was_cut |= was_cut  # the file that came after it has nothing whole
    return bags
