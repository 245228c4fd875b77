"""Declares parameters as the fields of dataclasses, and moves them to and from ROS's flat names.

A `parameter` is ``name``. A `family` is ``name.<key>``, one value for each key. A `table` is
``name.<label>.<field>``, with the fields of another dataclass for each label, which may hold a
family too.
"""

from collections.abc import Iterator, Mapping
from dataclasses import field, fields
from functools import cache
from typing import Any, NamedTuple

from .._errors import InputError
from ._spec import REQUIRED, Spec, unknown

Numbers = tuple[float, ...]
PLACE: dict[str, Any] = {"low": -1e7, "high": 1e7}
MOUNT: dict[str, Any] = {"lengths": (0, 3, 6), "low": -1e3, "high": 1e3}
STD: dict[str, Any] = {"low": 1e-6, "high": 1e4}
RATE: dict[str, Any] = {"low": 1e-3, "high": 1e5}
DENSITY: dict[str, Any] = {"low": 1e-12, "high": 1e6}


def parameter(kind: type, default: Any, meaning: str, **limits: Any) -> Any:
    """A field that holds one setting."""
    spec = Spec(kind, default, meaning, **limits)
    return field(default=kind() if default is REQUIRED else default, metadata={"spec": spec})


def family(key: str, kind: type, meaning: str, **limits: Any) -> Any:
    """A field that maps names to lists. ``key`` says what those names are."""
    spec = Spec(kind, (), meaning, **limits)
    return field(default_factory=dict, metadata={"family": (key, spec)})


def table(row: type) -> Any:
    """A field that maps labels to instances of ``row``, a dataclass of parameters."""
    return field(default_factory=dict, metadata={"table": row})


class Declarations(NamedTuple):
    """All that a dataclass of parameters declares."""

    specs: dict[str, Spec]
    families: dict[str, tuple[str, Spec]]
    tables: dict[str, type]

    def spec_of(self, name: str) -> Spec:
        """The declaration of a parameter, by its flat name."""
        head, _, rest = name.partition(".")
        label, key = self._cell(head, rest)
        if name in self.specs:
            return self.specs[name]
        if head in self.families and rest:
            return self.families[head][1]
        if head in self.tables and label and key in declared(self.tables[head]).specs:
            return declared(self.tables[head]).specs[key]
        if head in self.tables and "." in key:
            return declared(self.tables[head]).spec_of(key)
        known = [*self.specs, *(f"{one}.{rest or 'NAME'}" for one in self.families)]
        for one, row in self.tables.items():
            known += [f"{one}.{label or 'LABEL'}.{key}" for key in declared(row).specs]
        raise InputError(unknown("parameter", name, known))

    def _cell(self, head: str, rest: str) -> tuple[str, str]:
        """A table's label, and the flat name within its row."""
        label, _, key = rest.partition(".")
        if head in self.tables and key.partition(".")[0] in declared(self.tables[head]).families:
            return label, key
        label, _, key = rest.rpartition(".")
        return label, key

    def nests(self, name: str) -> bool:
        """Whether further names may follow this one, after a dot."""
        head, _, rest = name.partition(".")
        if head in self.tables and rest.partition(".")[2] in declared(self.tables[head]).families:
            return True
        return (head in self.families or head in self.tables) and name.count(".") < 2

    def described(self) -> Iterator[tuple[str, Spec]]:
        """Every declaration, under the name by which the manual knows it."""
        yield from self.specs.items()
        for name, (key, spec) in self.families.items():
            yield f"{name}.<{key}>", spec
        for name, row in self.tables.items():
            for key, spec in declared(row).described():
                yield f"{name}.<label>.{key}", spec

    def nested(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The dataclass's arguments, from values by flat name, each checked."""
        values: dict[str, Any] = {name: {} for name in (*self.families, *self.tables)}
        for name, value in given.items():
            spec = self.spec_of(name)
            # ROS gives an empty list no type, and so no value.
            value = spec.check(() if value is None and spec.lengths else value, name)
            head, _, rest = name.partition(".")
            if head in self.tables:
                label, key = self._cell(head, rest)
                values[head].setdefault(label, {})[key] = value
            elif rest:
                values[head][rest] = value
            else:
                values[name] = value
        for name, row in self.tables.items():
            rows = values[name].items()
            values[name] = {label: row(**declared(row).nested(cells)) for label, cells in rows}
        return values

    def flat(self, instance: Any) -> dict[str, Any]:
        """Every value of an instance, by flat name."""
        values = {name: getattr(instance, name) for name in self.specs}
        for name in self.families:
            values |= {f"{name}.{key}": value for key, value in getattr(instance, name).items()}
        for name, row in self.tables.items():
            for label, cells in getattr(instance, name).items():
                values |= {f"{name}.{label}.{k}": v for k, v in declared(row).flat(cells).items()}
        return values


@cache
def declared(cls: type) -> Declarations:
    """What a dataclass of parameters declares, its bases included."""

    def marked(mark: str) -> dict[str, Any]:
        return {one.name: one.metadata[mark] for one in fields(cls) if mark in one.metadata}

    return Declarations(marked("spec"), marked("family"), marked("table"))
