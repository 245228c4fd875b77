"""Everything that the node does but talk to ROS. Times are nanoseconds on the ROS clock."""

import statistics
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._errors import CoopLocError, InputError
from .._linalg import Array
from ..filter import Update, encode
from ..models import ORIGIN, Pose, angles, between, compose
from ..parameters import NANO
from ..sensors import Sample, Sensors, check_map_frame, pose_covariance, pose_of
from ..settings import Settings
from ._estimator import Estimator
from ._health import Health
from ._link import Link

_SMALL_JUMP = 0.5  # seconds; a clock that steps back by less is only being trimmed
_SOLVES_KEPT = 100


class Estimate(NamedTuple):
    """A state and its bound at a time, with the roll and pitch that odometry gave."""

    stamp: int
    state: Array
    bound: Array
    tilt: tuple[float, float] = (0.0, 0.0)


class Started(NamedTuple):
    """A tick has begun. ``data`` is its `bound` message, or None if the robot sits it out."""

    tick: int
    data: bytes | None


class Finished(NamedTuple):
    """A tick has been fused. ``links`` are the predicted poses of the neighbours tracked."""

    estimate: Estimate
    links: list[Pose]


class Localizer:
    """One robot. Feed it messages, and call `poll` after each `hear` and at every `wake` time."""

    def __init__(self, settings: Settings, log: Callable[[str], None] | None = None) -> None:
        self.settings = settings
        self.health = Health(log)
        self.ticks = 0
        self.solve_seconds: deque[float] = deque(maxlen=_SOLVES_KEPT)
        self._forget_time(again=False)

    def _forget_time(self, *, again: bool) -> None:
        self.sensors = Sensors(self.settings, self.health)
        self.links = {name: Link(name, self.settings) for name in self.settings.neighbors}
        self._estimator = Estimator(self.settings, self.health, again=again)
        self._now = 0
        self._tick: int | None = None
        self._open = False
        self._published = 0
        self._latest: tuple[Array, Array, Sample] | None = None

    def reset(self, now: int) -> None:
        """Go back to ``initial_pose``, or to waiting for a pose if there is none."""
        self._see_clock(now)
        self._estimator = Estimator(self.settings, self.health, again=True)
        self._restarted(now)

    def set_pose(self, message: Any, now: int) -> None:
        """Start afresh from a `geometry_msgs/PoseWithCovarianceStamped`, taken as the pose now."""
        self._see_clock(now)
        s, axes = self.settings, list(self.settings.layout.axes)
        try:
            check_map_frame(message, s)
            position, attitude = pose_of(message.pose.pose)
            std = s.layout.pose(np.array(s.initial_std)) if s.initial_std else ()
            covariance, measured, _ = pose_covariance(message.pose.covariance, std, axes)
            if measured != axes:
                raise InputError(
                    "an axis has no variance; set it or initial_std", "zero_covariance"
                )
            pose = np.array([*position, angles(attitude)[2]])
            self._estimator.start(pose[axes], covariance[axes][:, axes])
        except InputError as error:
            self.health.reject("initialpose", error.cause, str(error))
        else:
            self._restarted(now)

    def _restarted(self, now: int) -> None:
        self.sensors.restart(now)
        self._open, self._latest = False, None

    def _see_clock(self, now: int) -> None:
        back = (self._now - now) / NANO
        if back > _SMALL_JUMP:
            self.health.report("clock_jumps", f"the clock jumped back by {back:.3f} s; resetting")
            self._forget_time(again=True)
        self._now = max(self._now, now)

    def sense(self, key: str, message: Any, now: int) -> Estimate | None:
        """Take a sensor message. For odometry, give the latest estimate carried up to it."""
        self._see_clock(now)
        if not now:
            return None  # simulated time has not begun, so no stamp can be judged
        if not self.sensors.add(key, message, now) or key != "odom" or self._latest is None:
            return None
        state, bound, start = self._latest
        end = self.sensors.track.samples[-1]
        if end.stamp <= self._published:
            return None
        self._published = end.stamp
        state, A, Q = self.sensors.odometry(start, end).propagate(state)
        return Estimate(end.stamp, state, A @ bound @ A.T + Q, end.tilt)

    def map_to_odom(self, estimate: Estimate) -> Pose:
        """The odometry frame's pose in the map, for an estimate that `sense` has just given."""
        back = between(self.sensors.track.reported, ORIGIN)
        return compose(self.settings.layout.pose(estimate.state), back)

    def hear(self, neighbour: str, data: bytes, now: int) -> None:
        """Take the bytes of a neighbour's `bound` message."""
        self._see_clock(now)
        if now:
            try:
                self.links[neighbour].put(data, now)
            except InputError as error:
                self.health.reject(f"/{neighbour}/bound", error.cause, str(error))

    @property
    def complete(self) -> bool:
        """Whether a tick is open and every neighbour's message for it is in."""
        tick = self._tick
        return self._open and tick is not None and all(k.has(tick) for k in self.links.values())

    @property
    def wake(self) -> int:
        """When `poll` next has work to do, if no message comes before."""
        if self._tick is None:
            return self._now
        if self._open:
            return self.settings.deadline_of(self._tick)
        return self.settings.start_of(self._tick + 1)

    def poll(self, now: int) -> Iterator[Started | Finished]:
        """Do what is due. Nothing here waits."""
        self._see_clock(now)
        if self._open and (self.complete or now >= self.wake):
            yield from self._finish()
        tick = self.settings.tick_at(now)
        if not now or (self._tick is not None and tick <= self._tick):
            return
        if self._tick is not None and tick > self._tick + 1 and self.ticks:
            self.health.report(
                "tick_overruns", f"fell behind, and missed {tick - self._tick - 1} tick(s)"
            )
        joined_late = self._tick is None and now >= self.settings.deadline_of(tick)
        self._tick = tick
        yield Started(tick, None if joined_late else self._start(tick))
        if self.complete:
            yield from self._finish()

    def _start(self, tick: int) -> bytes | None:
        try:
            inputs = self.sensors.close(tick)
            message = self._estimator.predict(tick, *inputs) if inputs else None
            self._open = inputs is not None
            return encode(message) if message else None
        except CoopLocError as error:
            self.health.report("tick_failures", f"a tick could not start: {error}")
            return None

    def _finish(self) -> Iterator[Finished]:
        tick, self._open = self._tick, False
        assert tick is not None
        heard = {name: one for name, link in self.links.items() if (one := link.take(tick))}
        update = self._estimator.update(list(heard.values()))
        running, anchor = self._estimator.filter, self.sensors.anchor
        if running is not None and anchor is not None:
            self._latest = running.state, running.bound, anchor
        if update is not None:
            self._account(update)
            tilt = anchor.tilt if anchor else (0.0, 0.0)
            estimate = Estimate(tick * self.settings.period_ns, update.state, update.bound, tilt)
            yield Finished(estimate, [heard[name].prediction.pose for name in update.tracked])

    def _account(self, update: Update) -> None:
        self.ticks += 1
        self.solve_seconds.append(update.solve_seconds)
        for number, cause in update.dropped.items():
            self.health.reject(self.sensors.sources[number].topic, cause)
        if update.failure:
            self.health.report("solver_failures", f"fused with a looser bound: {update.failure}")

    def waiting_for(self, now: int) -> str | None:
        """Why the robot gives no estimates, if it does not."""
        if not now:
            return "waiting for /clock"
        stalled = self.sensors.stalled(now)
        if stalled is None and self._estimator.filter is None:
            return (
                "waiting for an initial pose: initialpose, or a fix or sighting of the whole pose"
            )
        return stalled

    def figures(self) -> dict[str, str]:
        """The values of `/diagnostics`."""
        solves = self.solve_seconds or [0.0]
        values: dict[str, object] = {
            "ticks": self.ticks,
            "tick_overruns": 0,
            "solve_time_median_ms": f"{1e3 * statistics.median(solves):.3f}",
            "solve_time_max_ms": f"{1e3 * max(solves):.3f}",
            "neighbors_heard": sum(link.heard for link in self.links.values()),
        }
        for name, link in self.links.items():
            for key, value in (("loss", link.loss), ("clock_skew_s", link.skew)):
                values[f"neighbor.{name}.{key}"] = "unknown" if value is None else f"{value:.3f}"
        return {key: str(value) for key, value in {**values, **self.health.counts}.items()}
