"""What the launch files of simulated fleets share. Only they import this."""

from typing import Any

from launch.actions import DeclareLaunchArgument, SetEnvironmentVariable

from ..._errors import InputError
from ...filter import METHODS, FilterOptions
from ...ros import loopback_environment


def filter_arguments() -> list[Any]:
    """The launch arguments that every simulation takes."""
    return [
        DeclareLaunchArgument("seed", default_value="0", description="The seed of all noise."),
        DeclareLaunchArgument(
            "method", default_value=METHODS[0], choices=list(METHODS), description="The filter."
        ),
        DeclareLaunchArgument("horizon", default_value="1", description="For dmve-plus, in ticks."),
    ]


def number(context: Any, name: str) -> int:
    """A launch argument that is a whole number."""
    text = context.launch_configurations[name]
    if not text.isdecimal():
        raise InputError(f"{name} must be a whole number, not {text!r}")
    return int(text)


def options(context: Any) -> FilterOptions:
    """What `filter_arguments` were set to."""
    return FilterOptions(
        context.launch_configurations["method"], horizon=number(context, "horizon")
    )


def confine() -> list[Any]:
    """Actions that keep every later process on loopback."""
    return [SetEnvironmentVariable(key, value) for key, value in loopback_environment().items()]
