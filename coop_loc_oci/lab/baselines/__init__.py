"""The methods that `simulate` and `replay` compare, behind one interface."""

from ._calibrating import Calibrating
from ._methods import GLOBAL, METHODS, SHARE_READINGS, make_team
from ._team import Filters, Start, Step, Team, check_global_size

__all__ = [
    "GLOBAL",
    "METHODS",
    "SHARE_READINGS",
    "Calibrating",
    "Filters",
    "Start",
    "Step",
    "Team",
    "check_global_size",
    "make_team",
]
