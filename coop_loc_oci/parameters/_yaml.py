"""YAML files whose every error names the file, the line and the cause."""

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NoReturn

import yaml

from .._errors import InputError
from ._spec import REQUIRED, Spec, unknown
from ._text import read_text

MAX_BYTES = 1024 * 1024
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_INTEGER = re.compile(r"[-+]?\d{1,18}")
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class Item:
    """A place in a YAML file. Text is read as the type asked for, so ``1e-3`` is a number."""

    def __init__(self, path: Path, node: yaml.Node, name: str) -> None:
        self._path, self._node, self.name = path, node, name

    @classmethod
    def load(cls, path: Path) -> "Item":
        """The file's top level."""
        text = read_text(path, MAX_BYTES)
        try:
            node = yaml.compose(text, yaml.SafeLoader)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            hint = "; the file holds a no-break space" if "\xa0" in text else ""
            raise InputError(f"{path}:{line}: not valid YAML: {error.problem}{hint}") from error
        except (yaml.YAMLError, RecursionError) as error:
            raise InputError(f"{path}: not valid YAML: {str(error).splitlines()[0]}") from error
        if node is None:
            raise InputError(f"{path}: the file is empty")
        return cls(path, node, "")

    def fail(self, message: str) -> NoReturn:
        """Raise `InputError` for this place."""
        raise InputError(f"{self._path}:{self.line}: {message}")

    @property
    def line(self) -> int:
        """Where this begins, counted from 1."""
        return int(self._node.start_mark.line) + 1

    @property
    def text(self) -> str | None:
        """What is written here, if that is a single value."""
        return self._node.value if isinstance(self._node, yaml.ScalarNode) else None

    @property
    def is_quoted(self) -> bool:
        """Whether this is text in quotes."""
        return bool(getattr(self._node, "style", None))

    def is_same(self, other: "Item") -> bool:
        """Whether one of the two is an alias of the other."""
        return self._node is other._node

    def scalars(self) -> Iterator["Item"]:
        """Every single value from here down, in the file's order. Aliases count once."""
        rest, seen = [self], set()
        while rest:
            item = rest.pop()
            if id(item._node) in seen:
                continue
            seen.add(id(item._node))
            if item.text is not None:
                yield item
            else:
                rest += reversed(list(item.mapping().values()) if item.is_mapping else item.items())

    @property
    def is_mapping(self) -> bool:
        """Whether this holds keys and values."""
        return isinstance(self._node, yaml.MappingNode)

    def mapping(self, known: Iterable[str] | None = None) -> dict[str, "Item"]:
        """The entries, which must have distinct keys, all among ``known`` if that is given."""
        if not self.is_mapping:
            self.fail(f"{self.name or 'the file'} must hold keys with values")
        entries: dict[str, Item] = {}
        for key, node in self._node.value:
            place = Item(self._path, key, "")
            if not isinstance(key, yaml.ScalarNode):
                place.fail("a key must be plain text")
            if known is not None and key.value not in known:
                place.fail(unknown("key", key.value, known))
            if key.value in entries:
                place.fail(f"the key {key.value!r} is given twice")
            entries[key.value] = Item(self._path, node, f"{self.name}.{key.value}".lstrip("."))
        return entries

    def items(self) -> list["Item"]:
        """The elements of a list."""
        if not isinstance(self._node, yaml.SequenceNode):
            self.fail(f"{self.name} must be a list")
        return [Item(self._path, node, self.name) for node in self._node.value]

    def value(self, spec: Spec) -> Any:
        """The checked value."""
        value: Any
        if spec.lengths is None or (spec.takes_a_number and self.text is not None):
            value = self._scalar(spec.kind)
        else:
            value = [item._scalar(spec.kind) for item in self.items()]
        try:
            return spec.check(value, self.name)
        except InputError as error:
            self.fail(str(error))

    def values(self, specs: Mapping[str, Spec], others: Iterable[str] = ()) -> dict[str, Any]:
        """The value or default of each of ``specs``. No keys but those and ``others`` may occur."""
        entries = self.mapping([*specs, *others])
        return {
            key: spec.default
            if key not in entries and spec.default is not REQUIRED
            else self.child(key).value(spec)
            for key, spec in specs.items()
        }

    def child(self, key: str) -> "Item":
        """An entry that must be there."""
        entries = self.mapping()
        if key not in entries:
            self.fail(f"{self.name or 'the file'} lacks the key {key!r}")
        return entries[key]

    def check_format(self, supported: int) -> None:
        """Refuse a file of another format version, before anything else in it is judged."""
        found = self.child("format")
        version = found.value(Spec(int))
        if version != supported:
            found.fail(f"format {version} is not known; this release reads format {supported}")

    def _scalar(self, kind: type) -> Any:
        if not isinstance(self._node, yaml.ScalarNode):
            self.fail(f"{self.name} must be a single value here")
        text: str = self._node.value
        if kind is bool:
            return _TRUTH.get(text.lower(), text)
        if kind is not str and _NUMBER.fullmatch(text):
            return int(text) if _INTEGER.fullmatch(text) else float(text)
        return text
