"""The error model: each source's error terms, and how the filter holds them. All is internal."""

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
from ._faults import (
    CARRIED,
    JUMP_CHANCE,
    KINDS,
    ODOMETRY,
    OFFSET_CHANCE,
    WHEELS,
    Fault,
    Faults,
    distrusts_gyro,
)
from ._inputs import Inputs
from ._knowledge import Belief
from ._lasting import Lasting
from ._model import ErrorModel, extrapolated
from ._steps import Odometry, Step, sensitivity
from ._store import Store, write_atomically
from ._terms import (
    DRIFT_SECONDS,
    FOR_EVER,
    ReadingTerms,
    Term,
    effects,
    of_neighbours_reading,
    pose_effect,
)

__all__ = [
    "CARRIED",
    "DRIFT_SECONDS",
    "FIX",
    "FOR_EVER",
    "JUMP_CHANCE",
    "KINDS",
    "ODOMETRY",
    "OFFSET_CHANCE",
    "RANGE",
    "SIGHTING",
    "WHEELS",
    "Belief",
    "Calibration",
    "ErrorModel",
    "Fault",
    "Faults",
    "Inputs",
    "Lasting",
    "Odometry",
    "ReadingTerms",
    "Step",
    "Store",
    "Term",
    "Values",
    "corrected",
    "corrected_step",
    "distrusts_gyro",
    "effects",
    "extrapolated",
    "foreshortening",
    "kind_of",
    "lengths_of",
    "of_neighbours_reading",
    "pose_effect",
    "sensitivity",
    "write_atomically",
]
