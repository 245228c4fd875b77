"""Listens to a running fleet, and scores it."""

import time
from collections import Counter
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry

from ..._errors import CoopLocError
from ...models import PlanarOdometry, between, compose
from ...parameters import NANO
from ...robot import Estimate, is_problem
from ...ros import Spinner, estimate_of
from .._parallel import Progress
from ..recordings import Account, Trajectory, Truth, score, score_neighbors
from ..worlds import World
from ._formation import in_map_of
from ._grid import FleetResult

_LAYOUT = PlanarOdometry.layout
_DEPTH = 200
_PATIENCE_SECONDS = 180.0


class Watcher:
    """Scores the planar fleet from when every robot has an estimate.

    With ``relative`` it also scores `neighbor_poses`, and in its ``own_map`` only those.
    """

    def __init__(
        self, node: Any, world: World, *, relative: bool = False, own_map: bool = False
    ) -> None:
        self._names, self._relative, self._own_map = world.names, relative, own_map
        self._seen: dict[tuple[str, str], list[Estimate]] = {}
        self._logs: dict[tuple[str, str], list[Estimate]] = {}
        for name in world.names:
            for topic in ("estimate", "ground_truth", "odom"):
                log = self._logs[name, topic] = []
                node.create_subscription(Odometry, f"/{name}/{topic}", partial(_keep, log), _DEPTH)
            if relative:
                keep = partial(self._keep_neighbor, name)
                node.create_subscription(Odometry, f"/{name}/neighbor_poses", keep, _DEPTH)

    def _keep_neighbor(self, name: str, message: Any) -> None:
        _keep(self._seen.setdefault((name, message.child_frame_id), []), message)

    def watch(
        self,
        spinner: Spinner,
        method: str,
        seconds: float,
        progress: Progress,
        check: Callable[[], None],
    ) -> FleetResult:
        """The figures of the next ``seconds``, or of the time until the process is stopped."""
        began = time.monotonic()

        def wait() -> None:
            check()
            if time.monotonic() - began > _PATIENCE_SECONDS:
                raise CoopLocError(f"the fleet did not start within {_PATIENCE_SECONDS:g} s")

        def show() -> None:
            check()
            progress(min(round(time.monotonic() - began), round(seconds)), round(seconds))

        if not spinner.until(lambda: all(self._logs.values()), wait):
            return FleetResult(score({}, {}) | {"method": method, "complete": False}, {}, {})
        start, began = max(log[-1].stamp for log in self._logs.values()), time.monotonic()
        complete = spinner.until(lambda: time.monotonic() - began >= seconds, show)
        truth = {name: self._truth(name) for name in self._names}
        paths = {name: _path(self._logs[name, "estimate"], start) for name in self._names}
        reckoned = {name: self._reckoned(name, truth[name], start) for name in self._names}
        summary = score(paths, {} if self._own_map else truth)
        summary.update(method=method, complete=complete)
        if self._relative:
            seen = {pair: _path(log, start) for pair, log in self._seen.items()}
            summary |= score_neighbors({k: v for k, v in seen.items() if v.stamps}, truth)
        alone = score(reckoned, truth)
        summary["dead_reckoning_rmse"] = alone["rmse"]
        for name, figures in summary["robots"].items():
            figures["dead_reckoning_rmse"] = alone["robots"][name]["rmse"]
        if self._own_map and paths[first := self._names[0]].stamps:
            truth = in_map_of(paths[first], first, truth)
        return FleetResult(summary, paths, truth)

    def _truth(self, name: str) -> Truth:
        log = self._logs[name, "ground_truth"]
        poses = np.array([_LAYOUT.pose(one.state) for one in log])
        return Truth(np.array([one.stamp for one in log]) / NANO, poses)

    def _reckoned(self, name: str, truth: Truth, start: int) -> Trajectory:
        """Odometry alone, from the true pose at the start."""
        log = [one for one in self._logs[name, "odom"] if one.stamp >= start]
        path = Trajectory.empty(_LAYOUT)
        for one in log:
            if not path.stamps:
                x, y, z, yaw = truth.at(np.array([one.stamp / NANO]))[0].tolist()
            step = between(_LAYOUT.pose(log[0].state), _LAYOUT.pose(one.state))
            pose = np.array(compose((x, y, z, yaw), step))
            path.add(one.stamp, pose[list(_LAYOUT.axes)], np.eye(_LAYOUT.size))
        return path


def _keep(log: list[Estimate], message: Any) -> None:
    log.append(estimate_of(message, _LAYOUT))


def _path(log: list[Estimate], start: int) -> Trajectory:
    path = Trajectory.empty(_LAYOUT)
    for one in log:
        if one.stamp >= start:
            path.add(*one[:3])
    return path


def accounts(
    spinner: Spinner, node: Any, names: Collection[str], check: Callable[[], None]
) -> dict[str, Account]:
    """What each node says of itself in its next `/diagnostics`."""
    latest: dict[str, Account] = {}

    def keep(message: Any) -> None:
        for status in message.status:
            values = {one.key: one.value for one in status.values}
            counts = Counter({key: int(value) for key, value in values.items() if is_problem(key)})
            latest[status.hardware_id] = Account(+counts, {}, status.message, values)

    node.create_subscription(DiagnosticArray, "/diagnostics", keep, _DEPTH)
    if not spinner.until(lambda: latest.keys() >= set(names), check):
        raise KeyboardInterrupt
    return {name: latest[name] for name in names}
