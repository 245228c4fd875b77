"""The benchmarks by name. Each yields the rows of a table, and its docstring is the title."""

from collections.abc import Callable

from ..survey import survey_growth, surveyed_replays, surveys
from ._calibration import calibration
from ._flaws import flaw_matrix, healthy_neighbours, start_anywhere
from ._gaps import gnss_gaps
from ._no_fixes import no_fixes, no_landmarks
from ._nodes import hosted, node
from ._offline import Effort, Rows, horizons, large, neighbours, remedies, scaling, solver
from ._radio import radio, roaming
from ._recordings import gtsam, recordings
from ._recovery import false_alarms, faults, one_lost
from ._scale import scale
from ._tick import fleet_size, smoother, tick
from ._worst_tick import worst_tick

_USUAL = tick, solver, neighbours, horizons, scaling
_SPEED = fleet_size, worst_tick, smoother, large, node, hosted, scale
_ACCURACY = remedies, calibration, recordings, gtsam, gnss_gaps, radio, roaming
_SURVEY = surveys, surveyed_replays, survey_growth
_RECOVERY = faults, false_alarms, one_lost, flaw_matrix, healthy_neighbours
_NO_FIXES = no_fixes, no_landmarks, start_anywhere

PARTS: dict[str, Callable[[Effort], Rows]] = {
    part.__name__: part for part in (*_USUAL, *_SPEED, *_ACCURACY, *_SURVEY, *_RECOVERY, *_NO_FIXES)
}
USUAL_PARTS = tuple(part.__name__ for part in _USUAL)
