"""Finds a neighbour's pose in the robot's frame from ranges or bearings, by both robots' odometry.

Neither robot's estimate enters. So the answer holds whatever maps the two are in, however vague
their poses are, and however often those have jumped.
"""

import math
from collections import Counter

import numpy as np

from .._linalg import Array
from ..calibration import Faults
from ..filter import NeighborPose
from ..models import ORIGIN, YAW, Pose, between, compose, compose_jacobians, pose_rows
from ..settings import Settings
from ._fit import Answer, fit
from ._history import History, Pending, Tick
from ._measurement import Measurement
from ._relocalize import EVERY, SPANS, calibrated_or_not

WIDEST_TURN = (
    0.2  # radians; a vaguer heading can lead the filter to a wrong pose, and keep it there
)
_LONGEST_GAP = 1.0  # seconds without a message, across which a neighbour's path is followed


class Rendezvous:
    """For robots with a yaw. Times are in seconds."""

    def __init__(self, settings: Settings, history: History) -> None:
        self._settings, self._history = settings, history
        self._fitted, self._attempts = -math.inf, Counter[str]()

    def attempt(self, names: list[str], faults: Faults) -> dict[str, NeighborPose]:
        """If it is time to, try the one of these neighbours whose turn it is."""
        history, layout = self._history, self._settings.layout
        met = {one.neighbour for tick in history.ticks for one in tick.readings}.intersection(names)
        if not met or history.now - self._fitted < EVERY:
            return {}
        self._attempts = Counter({name: self._attempts[name] for name in met})
        name, self._fitted = min(sorted(met), key=self._attempts.__getitem__), history.now
        since = history.now - SPANS[self._attempts[name] % len(SPANS)]
        self._attempts[name] += 1
        answer = self._fit(name, since, faults)
        if not (answer and answer.oriented and answer.covariance[-1, -1] < WIDEST_TURN**2):
            return {}
        mine = layout.pose(answer.state)  # in the neighbour's frame
        theirs = between(mine, ORIGIN)
        by_mine, by_theirs = compose_jacobians(mine, theirs)
        J = np.linalg.solve(by_theirs, by_mine) @ pose_rows(layout, layout.size)
        return {name: NeighborPose(theirs, J @ answer.covariance @ J.T, layout.axes)}

    def _fit(self, name: str, since: float, faults: Faults) -> Answer | None:
        path, history, axes = self._path(name, since), self._history, self._settings.layout.axes

        def on_the_path(tick: Tick, one: Pending) -> Measurement | None:
            if found := one.measurement:
                far_end = compose(path[tick][0], between(tick.heard[name].pose, found.theirs))
                return found._replace(theirs=far_end, their_root=np.zeros((4, 4)))
            return None

        readings = [(tick, one) for tick in path for one in tick.readings if one.neighbour == name]
        if (stacked := history.stack(readings, on_the_path)) is None:
            return None
        batch, drifts = stacked
        times = [tick.inputs.time for tick in path][::-1]
        spreads = np.array([spread[np.ix_(axes, axes)] for _, spread in path.values()][::-1])
        places = np.searchsorted(times, [one.time for one in batch.all]).clip(max=len(times) - 1)
        return calibrated_or_not(
            lambda faults: fit(batch, drifts, faults, self._settings, spreads[places]), faults
        )

    def _path(self, name: str, since: float) -> dict[Tick, tuple[Pose, Array]]:
        """The neighbour at each tick, the newest first, in its own frame of now.

        With each pose comes the covariance of its error, as a rigid motion of that frame.
        """
        path, pose, spread = {}, ORIGIN, np.zeros((4, 4))
        drift, heard, later = None, self._history.now, self._history.now
        for tick in reversed(self._history.ticks):
            now, seconds = tick.inputs.time, later - tick.inputs.time
            if drift is not None:
                noise = seconds * np.array(drift.density)
                # For ticks that were missed, the last velocity stands in.
                noise += (
                    np.square(drift.acceleration) * (heard - later) ** 2 * seconds * _LONGEST_GAP
                )
                G = compose_jacobians(pose, ORIGIN)[1]
                G[:2, YAW] = pose[1], -pose[0]
                x, y, z, yaw = (-seconds * rate for rate in drift.velocity)
                pose, spread = compose(pose, (x, y, z, yaw)), spread + G * noise @ G.T
            if now < max(since, heard - _LONGEST_GAP):
                break
            if name in tick.heard:
                path[tick], drift, heard = (pose, spread), tick.heard[name].drift, now
            if drift is None:
                break
            later = now
        return path
