"""The methods that `simulate` and `replay` compare, behind one interface."""

from ._methods import GLOBAL, METHODS, SHARE_READINGS, make_team
from ._team import Filters, Start, Team, check_global_size

__all__ = [
    "GLOBAL",
    "METHODS",
    "SHARE_READINGS",
    "Filters",
    "Start",
    "Team",
    "check_global_size",
    "make_team",
]
