"""A robot's parameters as a whole, and fleet files. All of it is internal."""

from ._fleet import FleetRobot, load_fleet
from ._parameters import Settings, make_settings, spec_of
from ._reference import reference

__all__ = ["FleetRobot", "Settings", "load_fleet", "make_settings", "reference", "spec_of"]
