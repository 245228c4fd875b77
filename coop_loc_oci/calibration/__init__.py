"""Systematic errors, between a robot's sensors and its filter. All of it is internal."""

from ._calibration import Calibration
from ._correct import (
    FIX,
    RANGE,
    SIGHTING,
    Values,
    bearing_of,
    corrected,
    corrected_step,
    kind_of,
    lengths_of,
)
from ._knowledge import Belief
from ._lasting import Lasting

__all__ = [
    "FIX",
    "RANGE",
    "SIGHTING",
    "Belief",
    "Calibration",
    "Lasting",
    "Values",
    "bearing_of",
    "corrected",
    "corrected_step",
    "kind_of",
    "lengths_of",
]
