"""Systematic errors, between a robot's sensors and its filter. All of it is internal."""

from ._calibration import Calibration
from ._correct import (
    FIX,
    RANGE,
    SIGHTING,
    Values,
    corrected,
    corrected_step,
    foreshortening,
    kind_of,
    lengths_of,
)
from ._knowledge import Belief
from ._lasting import Lasting
from ._state import DRIFT_SECONDS
from ._store import Store, write_atomically

__all__ = [
    "DRIFT_SECONDS",
    "FIX",
    "RANGE",
    "SIGHTING",
    "Belief",
    "Calibration",
    "Lasting",
    "Store",
    "Values",
    "corrected",
    "corrected_step",
    "foreshortening",
    "kind_of",
    "lengths_of",
    "write_atomically",
]
