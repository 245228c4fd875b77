"""Fit the pose to the readings in the history: for starting, recovering and merging maps alike."""

from collections.abc import Callable, Collection

from ..calibration import KINDS, RANGE, SIGHTING, Fault, Faults
from ..settings import Settings
from ._budget import Work
from ._fit import CONTRADICTION, Answer, fit
from ._history import SECONDS, History, Pending

# Seconds of readings in a fit. The longer span outvotes a run of outliers, and the shorter gets
# past motion that odometry missed. Without odometry, only the last few seconds fit one path.
SPANS, SPANS_WITHOUT_ODOMETRY = (SECONDS, 11.0), (1.5, 3.0)
_FITS = 1.3  # readings whose errors are no more than this many times those allowed for
_MISCALIBRATED = Fault("scale", RANGE), Fault("range_bias", RANGE), Fault("scale", SIGHTING)


def relocalize(
    history: History,
    since: float,
    wanted: Callable[[Pending], bool],
    faults: Faults,
    settings: Settings,
    map_number: int | None = None,
) -> Work[Answer | None]:
    """Fit the ``wanted`` readings from this time on, less those whose far end is known to be off.

    The answer is for the tick on which the work began.
    """
    kept = history.readings(since, map_number)
    readings = [(tick, one) for tick, one in kept if wanted(one) and one.terms.offset not in faults]
    stacked = yield from history.stack(readings, lambda _tick, pending: pending.measurement)
    return (yield from fit(*stacked, faults, settings)) if stacked else None


def carried_forward(answer: Answer, history: History) -> Answer:
    """An answer for an earlier tick, moved to the newest by dead reckoning."""
    state, covariance = history.reckoned(answer.state, answer.covariance, answer.time)
    return answer._replace(state=state, covariance=covariance, time=history.now)


def calibrated_or_not(
    attempt: Callable[[Faults], Work[Answer | None]], faults: Faults
) -> Work[Answer | None]:
    """Fit with the sensors as they are known, or else with their scales and biases left open."""
    answer = yield from attempt(faults)
    if answer is None or (answer.scale <= _FITS and answer.missing != CONTRADICTION):
        return answer
    opened = {fault: KINDS[fault.kind].sizes[0] for fault in _MISCALIBRATED} | dict(faults)
    wider = yield from attempt(opened)
    return wider if wider and wider.scale * _FITS < answer.scale else answer


def first_pose(
    history: History,
    span: float,
    distrusted: Collection[str],
    faults: Faults,
    settings: Settings,
    map_number: int,
) -> Work[Answer | None]:
    """Fit a pose with no prior to the last ``span`` seconds, less the ``distrusted`` neighbours."""
    since = history.now - span
    readings = [pending for _, pending in history.readings(since, map_number)]
    own = {pending.terms.stream for pending in readings if not pending.neighbour}
    heard = {pending.neighbour for pending in readings} - set(distrusted)

    def of(ends: set[str]) -> Work[Answer | None]:
        def attempt(faults: Faults) -> Work[Answer | None]:
            return relocalize(
                history, since, lambda one: one.neighbour in ends, faults, settings, map_number
            )

        return calibrated_or_not(attempt, faults)

    found = yield from of(heard)
    if found and own and len(heard) > 1 and 2 * len(own & found.explained) <= len(own):
        found = yield from of({""})  # the robot's own map comes before a neighbour's
    return found and carried_forward(found, history)
