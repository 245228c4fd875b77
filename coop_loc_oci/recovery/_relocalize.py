"""Finds the pose in the history's readings, for starting and for recovering alike."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

from .._linalg import Array
from ..calibration import KINDS, RANGE, SIGHTING, Fault, Faults
from ..settings import Settings
from ._fit import CONTRADICTION, Answer, fit
from ._history import SECONDS, History, Pending

EVERY, _EVERY_LATER = 0.25, 0.6  # seconds between attempts: at first, and after a whole history
# The longer span outvotes a run of outliers. The shorter gets past what fits no path, as a lift.
SPANS, _SPANS_WITHOUT_ODOMETRY = (SECONDS, 11.0), (1.5, 3.0)
_NOTHING = "it has no fix, and no reading of a landmark or of a located neighbour"
_FITS = 1.3  # readings whose errors are no more than this many times those allowed for
_MISCALIBRATED = Fault("scale", RANGE), Fault("range_bias", RANGE), Fault("scale", SIGHTING)


class Found(NamedTuple):
    """A position at least."""

    pose: Array
    covariance: Array
    oriented: bool


def relocalize(
    history: History, since: float, wanted: Callable[[Pending], bool], faults: Faults, s: Settings
) -> Answer | None:
    """Fit the ``wanted`` readings from this time on, less those whose far end is off."""
    found = history.batch(since, lambda one: wanted(one) and one.terms.offset not in faults)
    return fit(*found, faults, s) if found else None


def calibrated_or_not(attempt: Callable[[Faults], Answer | None], faults: Faults) -> Answer | None:
    """Fit with the sensors as they are known, or else with their scales and biases left open."""
    answer = attempt(faults)
    if answer and (answer.scale > _FITS or answer.missing == CONTRADICTION):
        opened = {fault: KINDS[fault.kind].sizes[0] for fault in _MISCALIBRATED} | dict(faults)
        wider = attempt(opened)
        if wider and wider.scale * _FITS < answer.scale:
            return wider
    return answer


class Search:
    """Looks for the pose of a robot that has none, or has no heading.

    ``missing`` says why the last attempt did not give the whole pose.
    """

    def __init__(self, settings: Settings, history: History) -> None:
        self._settings, self._history = settings, history
        self._first: float | None = None
        self._last: dict[int, float] = {}  # the time of the last attempt in each map
        self._attempts = 0
        self.missing = _NOTHING

    def attempt(self, distrusted: Collection[str], faults: Faults) -> Found | None:
        """Fit the history, less these neighbours, if it is time to."""
        history, s = self._history, self._settings
        waited = history.now - self._last.get(history.map, -math.inf)
        if waited < EVERY:
            return None
        heard = {one.neighbour for _, one in history.readings(-math.inf)} - set(distrusted)
        if not heard:
            self.missing = _NOTHING
            return None
        self._first = history.now if self._first is None else self._first
        if history.now - self._first > SECONDS and waited < _EVERY_LATER:
            return None
        spans = SPANS if s.layout.yaw else _SPANS_WITHOUT_ODOMETRY
        since = history.now - spans[self._attempts % len(spans)]
        self._last[history.map], self._attempts = history.now, self._attempts + 1
        found = self._fit(since, heard, faults)
        own = {one.terms.stream for _, one in history.readings(since) if not one.neighbour}
        if found and own and len(heard) > 1 and 2 * len(own & found.explained) <= len(own):
            found = self._fit(since, {""}, faults)  # its own map comes before a neighbour's
        if found is None:
            return None
        self.missing = found.missing
        return Found(found.state, found.covariance, found.oriented) if found.placed else None

    def _fit(self, since: float, ends: set[str], faults: Faults) -> Answer | None:
        def attempt(faults: Faults) -> Answer | None:
            s = self._settings
            return relocalize(self._history, since, lambda one: one.neighbour in ends, faults, s)

        return calibrated_or_not(attempt, faults)
