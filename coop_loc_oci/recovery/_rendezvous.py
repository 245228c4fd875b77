"""Finds a neighbour's pose in the robot's frame from ranges or bearings, by both robots' odometry.

Neither robot's estimate enters. So the answer holds whatever maps the two are in, however vague
their poses are, and however often those have jumped.
"""

import copy
import math
from collections.abc import Iterator

import numpy as np

from .._linalg import Array
from ..calibration import Faults
from ..filter import NeighborPose
from ..models import ORIGIN, YAW, Pose, between, compose, compose_jacobians, pose_rows
from ..settings import Settings
from ._budget import Work
from ._fit import Answer, fit
from ._history import History, Pending, Tick
from ._measurement import Measurement
from ._relocalize import calibrated_or_not, carried_forward

# Radians. A vaguer heading can lead the filter to a wrong pose, and keep it there.
WIDEST_TURN = 0.2
_LONGEST_GAP = 1.0  # seconds without a message, across which a neighbour's path is followed
_LONGEST_WAIT = 3.0  # seconds for which an answer is kept for a neighbour that is silent
_COST_PER_TICK = 0.025  # in units of `Budget`

_Path = dict[Tick, tuple[Pose, Array]]


def relative_pose(
    history: History, name: str, span: float, faults: Faults, settings: Settings
) -> Work[NeighborPose | None]:
    """A neighbour's pose in the robot's frame, from the last ``span`` seconds of their readings.

    It is for the tick on which the work finishes. Both robots need a yaw.
    """
    layout = settings.layout

    def attempt(faults: Faults) -> Work[Answer | None]:
        return _fit(history, name, span, faults, settings)

    answer = yield from calibrated_or_not(attempt, faults)
    if not (answer and answer.oriented and answer.covariance[-1, -1] < WIDEST_TURN**2):
        return None
    # The answer is the robot's pose in the frame that the neighbour had at the answer's time.
    while name not in history.ticks[-1].heard and history.now - answer.time < _LONGEST_WAIT:
        yield math.inf  # wait for the neighbour's next message
    steps = list(_path(history, name, answer.time))
    if not steps or steps[-1][0].inputs.time != answer.time:
        return None
    _, then, spread = steps[-1]
    answer, rows = carried_forward(answer, history), pose_rows(layout, layout.size)
    by_answer = compose_jacobians(then, layout.pose(answer.state))[1] @ rows
    mine = compose(then, layout.pose(answer.state))
    by_frame = compose_jacobians(ORIGIN, mine)[0]
    covariance = by_answer @ answer.covariance @ by_answer.T + by_frame @ spread @ by_frame.T
    theirs = between(mine, ORIGIN)
    by_mine, by_theirs = compose_jacobians(mine, theirs)
    J = np.linalg.solve(by_theirs, by_mine)
    return NeighborPose(theirs, J @ covariance @ J.T, layout.axes)


def _fit(
    history: History, name: str, span: float, faults: Faults, settings: Settings
) -> Work[Answer | None]:
    """The robot's pose in the neighbour's frame, both as they were when the work began."""
    begun, path, axes = history.now, _Path(), settings.layout.axes
    newest = copy.copy(history)  # which stays at this tick
    newest.ticks = history.ticks.copy()
    for tick, pose, spread in _path(newest, name, begun - span):
        path[tick] = pose, spread
        yield _COST_PER_TICK

    def on_the_path(tick: Tick, pending: Pending) -> Measurement | None:
        if found := pending.measurement:
            far_end = compose(path[tick][0], between(tick.heard[name].pose, found.theirs))
            return found._replace(theirs=far_end, their_root=np.zeros((4, 4)))
        return None

    readings = [
        (tick, pending) for tick in path for pending in tick.readings if pending.neighbour == name
    ]
    if (stacked := (yield from newest.stack(readings, on_the_path))) is None:
        return None
    batch, drifts = stacked
    times = [tick.inputs.time for tick in path][::-1]
    spreads = np.array([spread for _, spread in path.values()][::-1])[:, axes][:, :, axes]
    places = np.searchsorted(times, [measurement.time for measurement in batch.all]).clip(
        max=len(times) - 1
    )
    return (yield from fit(batch, drifts, faults, settings, spreads[places]))


def _path(history: History, name: str, since: float) -> Iterator[tuple[Tick, Pose, Array]]:
    """The neighbour at each tick, the newest first, in its own frame of now.

    With each pose comes the covariance of its error, as a rigid motion of that frame.
    """
    pose, spread = ORIGIN, np.zeros((4, 4))
    drift, heard, later = None, history.now, history.now
    for tick in reversed(history.ticks):
        now, seconds = tick.inputs.time, later - tick.inputs.time
        if drift is not None:
            noise = seconds * np.array(drift.density)
            # For ticks that were missed, the last velocity stands in.
            noise += np.square(drift.acceleration) * (heard - later) ** 2 * seconds * _LONGEST_GAP
            G = compose_jacobians(pose, ORIGIN)[1]
            G[:2, YAW] = pose[1], -pose[0]
            x, y, z, yaw = (-seconds * rate for rate in drift.velocity)
            pose, spread = compose(pose, (x, y, z, yaw)), spread + G * noise @ G.T
        if now < max(since, heard - _LONGEST_GAP):
            return
        if name in tick.heard:
            drift, heard = tick.heard[name].drift, now
            yield tick, pose, spread
        if drift is None:
            return
        later = now
