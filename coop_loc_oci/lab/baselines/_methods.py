"""The methods by name."""

from collections.abc import Mapping
from dataclasses import replace

from ..._errors import InputError
from ...filter import FilterOptions, RobotFilter
from ._global import GlobalTeam
from ._local import LocalTeam
from ._team import Filters, Start, Team

GLOBAL = ("mve", "centralized")
LOCAL = ("sci", "ci", "naive")
METHODS = ("dmve", "dmve-plus", "mve", "sci", "ci", "naive", "centralized", "alone")
# These use a neighbour's readings of the current tick, which the paper's Problem 1 excludes.
SHARE_READINGS = ("dmve-plus", "ci", "centralized")


def make_team(method: str, starts: Mapping[str, Start], options: FilterOptions) -> Team:
    """A team whose initial errors are independent. ``options.method`` is not read."""
    if method not in METHODS:
        raise InputError(f"method {method!r} is not one of {', '.join(METHODS)}")
    if method in GLOBAL:
        return GlobalTeam(method, starts, options)
    if method in LOCAL:
        return LocalTeam(method, starts, options)
    options = replace(options, method=method)
    return Filters(
        {
            name: RobotFilter(
                name, x, P, options, independent=True, incarnation=0, mutual_with=mutual_with
            )
            for name, (x, P, mutual_with) in starts.items()
        }
    )
