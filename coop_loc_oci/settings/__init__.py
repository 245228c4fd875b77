"""A robot's parameters as a whole, and fleet files. All of it is internal."""

from ._calibration import FAR_BIAS, REALISTIC, SYSTEMATIC, out_of_range, systematic
from ._fleet import UNFILLED, FleetRobot, load_fleet
from ._parameters import Settings, make_settings, spec_of
from ._reference import reference

__all__ = [
    "FAR_BIAS",
    "REALISTIC",
    "SYSTEMATIC",
    "UNFILLED",
    "FleetRobot",
    "Settings",
    "load_fleet",
    "make_settings",
    "out_of_range",
    "reference",
    "spec_of",
    "systematic",
]
