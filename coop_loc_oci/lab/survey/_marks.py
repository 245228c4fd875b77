"""A fleet file with marks: what it asks of a survey, how it is loaded, and how it is filled in."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from ..._errors import InputError
from ...parameters import Item, read_text
from ...settings import UNFILLED, load_fleet
from ..recordings import Recording
from ..tuning import Document, Loader

_MAX_BYTES = 1024 * 1024
Keys = tuple[str, ...]


def _split(path: Keys) -> tuple[Keys, str]:
    """The keys down to a set of parameters, and the flat name within that."""
    depth = 1 if path[0] == "defaults" else 3 if path[2:3] == ("parameters",) else 2
    return path[:depth], ".".join(path[depth:])


def _values(node: Any, path: Keys, seen: set[int]) -> Iterator[tuple[Keys, Any]]:
    """Each node that is not a mapping. A mapping with aliases is entered once."""
    if node.id != "mapping":
        yield path, node
    elif id(node) not in seen:
        seen.add(id(node))
        for key, value in node.value:
            yield from _values(value, (*path, key.value), seen)


class Marks:
    """``landmarks``, ``targets`` and ``mounts`` are those that are marked, the last two by tag."""

    def __init__(self, path: Path) -> None:
        top = Item.load(path)
        list(top.scalars())  # refuses keys that are not text, or are given twice
        robots = list(top.child("robots").mapping())
        self._path, self._text = path, read_text(path, _MAX_BYTES)
        self.landmarks: list[str] = []
        self.targets: list[str] = []
        self.mounts: list[str] = []
        self.starts: set[str] = set()  # the robots with a typed `initial_pose`
        nodes = list(_values(yaml.compose(self._text, yaml.SafeLoader), (), set()))
        for keys, node in nodes:
            table, _, rest = _split(keys)[1].partition(".")
            label, _, cell = rest.partition(".")
            if node.value == UNFILLED and table == "landmarks" and rest:
                self.landmarks.append(rest)
            elif node.value == UNFILLED and table == "tags" and cell in ("target", "target_mount"):
                (self.targets if cell == "target" else self.mounts).append(label)
            elif table == "initial_pose" and node.id == "sequence" and node.value:
                self.starts.update(robots if keys[0] == "defaults" else keys[1:2])
        self._loadable = self._text
        places = {node.start_mark.index: (keys, node) for keys, node in nodes}  # aliases share one
        for _, (keys, node) in sorted(places.items(), reverse=True):
            if stand_in := self._stand_in(_split(keys)[1], node.value == UNFILLED, robots):
                start, end = node.start_mark.index, node.end_mark.index
                anchor = self._text[start:end].split()[:1] if self._text[start] == "&" else []
                lines = "\n" * self._text.count("\n", start, end)  # errors keep their line numbers
                text = " ".join([*anchor, stand_in]) + lines
                self._loadable = self._loadable[:start] + text + self._loadable[end:]
        self._document: Document | None = None

    def _stand_in(self, name: str, marked: bool, robots: Sequence[str]) -> str:
        """What lets a file load in place of a value that a survey does not have or use."""
        table, _, rest = name.partition(".")
        if name == "start_from_truth":
            return "false"
        if table == "landmark_std" and rest in self.landmarks:
            return "0"
        if table == "tags" and marked:
            cells = {"target": json.dumps(next(iter(robots), "")), "target_mount": "[]"}
            return cells.get(rest.partition(".")[2], "")
        if table == "landmarks" and rest and marked:
            return "[0, 0, 0, 0]"
        return {"truth": '""', "initial_pose": "[]"}.get(name, "") if marked else ""

    def recording(self, load: Loader) -> Recording:
        """The recording, with the noise that `self_calibration` assumes where none is given."""
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder) / self._path.name
            file.write_text(self._loadable, "utf-8")
            try:
                return _calibrating(load, file)
            except InputError as error:
                raise InputError(str(error).replace(str(file), str(self._path))) from error

    @property
    def document(self) -> Document:
        """The file for editing. Ask for it only once it has loaded."""
        self._document = self._document or Document(self._path)
        return self._document

    def _paths(self, name: str) -> list[Keys]:
        return [keys for keys in self.document.values() if _split(keys)[1] == name]

    def put(self, name: str, text: str, note: str) -> None:
        """Give a parameter a value wherever it is marked."""
        for keys in self._paths(name):
            if self.document.values()[keys] == UNFILLED:
                self.document.put(keys, text, note)

    def remark(self, name: str, note: str) -> None:
        """Write a comment beside a parameter."""
        for keys in self._paths(name):
            self.document.put(keys, self.document.values()[keys], note)

    def place(self, name: str, beside: str, place: str, std: str, note: str) -> None:
        """Write a landmark and its deviation, in each set of parameters that has ``beside``."""
        for scope in dict.fromkeys(_split(keys)[0] for keys in self._paths(beside)):
            for table, text in ("landmarks", place), ("landmark_std", std):
                known = [k for k in self._paths(f"{table}.{name}") if _split(k)[0] == scope]
                keys = known[0] if known else (*scope, table, name)
                self.document.put(keys, text, note if table == "landmarks" else None)

    def text(self) -> str:
        """The file as it now is."""
        return self._text if self._document is None else self._document.text()


def _calibrating(load: Loader, file: Path) -> Recording:
    """Load a recording with `self_calibration` on every robot."""
    try:
        robots = list(load_fleet(file))
    except InputError:  # a data set may supply what the file lacks; if not, this says what is wrong
        robots = list(load(file).robots)
    document = Document(file)
    for name in robots:
        document.set(name, "self_calibration", True, "")
    file.write_text(document.text(), "utf-8")
    return load(file)
