"""A node's ROS parameters: checked against their declarations, then declared read-only."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor

from .._errors import InputError
from ..parameters import Item, Spec

_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")
_NULLS = ("null", "~")
_MAX_NESTING = 16


def given_parameters(
    node: Any, arguments: Sequence[str], spec_of: Callable[[str], Spec]
) -> dict[str, Any]:
    """What was passed to a node that declared its overrides automatically, less ROS's own."""
    name = node.get_fully_qualified_name()
    for flag, value in itertools.pairwise(arguments):
        if flag == "--params-file":
            _check_applies(Path(value), name)
    given = {
        key: parameter.value
        for key, parameter in node.get_parameters_by_prefix("").items()
        if key.partition(".")[0] not in _ROS_OWN
    }
    return {name: _plain(value, spec_of, name) for name, value in given.items()}


def _plain(value: Any, spec_of: Callable[[str], Spec], name: str) -> Any:
    """`ros2 param dump` writes an empty list as null, which ROS then reads as text."""
    if isinstance(value, str) and value in _NULLS and spec_of(name).lengths:
        return None
    return value.tolist() if hasattr(value, "tolist") else value


def _check_applies(path: Path, node: str) -> None:
    """ROS skips a params file that has no section for a node, which then runs on its defaults."""
    sections = list(_sections(Item.load(path), "", _MAX_NESTING))
    for section in sections:
        pattern = re.escape(section).replace(r"/\*\*", r"(/\w+)*").replace(r"/\*", r"/\w+")
        if re.fullmatch(pattern, node):
            return
    raise InputError(
        f"{path}: no section matches the node {node}; the file has {', '.join(sections) or 'none'}"
    )


def _sections(item: Item, prefix: str, depth: int) -> Iterator[str]:
    for key, entry in item.mapping().items() if item.is_mapping and depth else ():
        if key == "ros__parameters":
            yield prefix
        else:
            yield from _sections(entry, f"{prefix}/{key.strip('/')}", depth - 1)


def declare(node: Any, values: Mapping[str, Any], spec_of: Callable[[str], Spec]) -> None:
    """Declare the values in force, with their descriptions and ranges."""
    for name, value in values.items():
        spec = spec_of(name)
        descriptor = ParameterDescriptor(
            description=spec.meaning,
            additional_constraints=spec.limits,
            read_only=True,
            dynamic_typing=value == (),  # an empty list has no type
        )
        if spec.lengths is None and spec.kind is int:
            limits = IntegerRange(from_value=int(spec.low), to_value=int(spec.high))
            descriptor.integer_range = [limits]
        elif spec.lengths is None and spec.kind is float:
            limits = FloatingPointRange(from_value=float(spec.low), to_value=float(spec.high))
            descriptor.floating_point_range = [limits]
        if node.has_parameter(name):
            node.undeclare_parameter(name)
        if isinstance(value, tuple):
            value = list(value) or None
        node.declare_parameter(name, value, descriptor, ignore_override=True)
