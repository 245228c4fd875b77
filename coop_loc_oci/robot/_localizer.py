"""Everything that the node does but talk to ROS. Times are nanoseconds on the ROS clock."""

import statistics
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._linalg import Array
from ..calibration import Calibration, distrusts_gyro
from ..filter import Message, NeighborPose, Note, TickInput, Update, locate
from ..models import MotionModel, Pose, Prediction, Reading
from ..parameters import NANO
from ..recovery import State, Status, dead_reckoned
from ..sensors import Sample, Sensors, read_initial_pose
from ..settings import Settings
from ..transport import Outgoing, Place
from ._estimator import Estimator, Extrapolation
from ._formation import neighbor_poses
from ._health import Health
from ._link import Link
from ._maps import name_of
from ._neighbours import Neighbours
from ._traffic import Traffic

_SMALL_JUMP = 0.5  # seconds; a clock that steps back by less is only being trimmed
_SOLVES_KEPT = 100
_LATCHED_STD = 0.25  # metres and radians; AMCL publishes anew only after moving about this far
_PARKED = 0.05  # metres and radians; a robot that has moved less is where a latched pose says


class _Anchored(NamedTuple):
    """A state, its bound, where on the path it is, and what carries it on from there."""

    state: Array
    bound: Array
    sample: Sample | None
    carry: Extrapolation


class Estimate(NamedTuple):
    """A state and its bound at a time, with the roll and pitch that odometry gave."""

    stamp: int
    state: Array
    bound: Array
    tilt: tuple[float, float] = (0.0, 0.0)


class Started(NamedTuple):
    """A tick has begun, and this is for the transport."""

    tick: int
    outgoing: Outgoing

    @property
    def data(self) -> bytes | None:
        """The tick's `bound` message, or None if the robot sits it out."""
        return next(iter(self.outgoing.messages), None)


class Finished(NamedTuple):
    """A tick has been fused. ``links`` are the predicted poses of the neighbours tracked.

    ``neighbor_poses()`` computes their fused poses in the robot's level base frame, at that stamp.
    """

    estimate: Estimate
    links: list[Pose]
    state: State = State.TRACKING
    neighbor_poses: Callable[[], dict[str, NeighborPose]] = dict


class Localizer:
    """One robot. Feed it messages, and call `poll` after each `hear` and at every `wake` time.

    When a ``wall_clock`` steps, the robot carries on. When simulated time jumps back, it resets.
    A robot whose process has been ``restarted`` may have moved, so it ignores ``initial_pose``.
    """

    def __init__(
        self,
        settings: Settings,
        log: Callable[[str], None] | None = None,
        *,
        wall_clock: bool = False,
        restarted: bool = False,
    ) -> None:
        self.settings, self._wall_clock, self._restarted = settings, wall_clock, restarted
        self.health = Health(log)
        self.calibration = Calibration(settings)
        self.ticks = 0
        self.states: Counter[State] = Counter()  # of the ticks fused
        self.solve_seconds: deque[float] = deque(maxlen=_SOLVES_KEPT)
        self._traffic = Traffic(settings.period)
        self._forget_time(again=False)

    def _forget_time(self, *, again: bool) -> None:
        self.sensors: Sensors = (
            self.sensors.afresh() if again else Sensors(self.settings, self.health)
        )
        self._estimator = self._new_estimator(again=again, placed=again or not self._restarted)
        self._latched: Reading | None = None
        self._forget_ticks()

    def _new_estimator(self, *, again: bool, placed: bool = True) -> Estimator:
        settings = self.settings if placed else replace(self.settings, initial_pose=())
        return Estimator(settings, self.health, self.calibration, again=again)

    def _forget_ticks(self) -> None:
        self.neighbours = Neighbours(self.settings, self.health, self._whereabouts)
        self._now = 0
        self._tick: int | None = None
        self._open = self._failed = False
        self._latest: _Anchored | None = None
        self._fallback: tuple[Array, Array, MotionModel] | None = None  # from before the open tick

    def _whereabouts(self) -> Place | None:
        running = self._estimator.filter
        return self.settings.layout.pose(running.state)[:3] if running else None

    @property
    def links(self) -> dict[str, Link]:
        """The link from each robot that is listened to."""
        return self.neighbours.links

    @property
    def sent_bytes(self) -> int:
        """The size of every message, copy and greeting so far."""
        return self._traffic.total

    @property
    def statuses(self) -> dict[str, Status]:
        """What is known of each source, by its name."""
        return self._estimator.statuses.by_source

    @property
    def map(self) -> str:
        """The name of the map that the robot is in."""
        return name_of(self._estimator.map)

    @property
    def located(self) -> bool:
        """Whether the robot has a pose."""
        return self._estimator.filter is not None

    def reset(self, now: int) -> None:
        """Go back to ``initial_pose``, or to waiting for a pose if there is none."""
        self._see_clock(now)
        self._estimator = self._new_estimator(again=True)
        self._begin_again(now)

    def set_pose(self, message: Any, now: int) -> None:
        """Start afresh from a `geometry_msgs/PoseWithCovarianceStamped`, taken as the pose now."""
        self._see_clock(now)
        try:
            given = read_initial_pose(message, self.settings, self.settings.initial_std)
            self._estimator.start(*given)
        except InputError as error:
            self.health.reject("initialpose", error.cause, str(error))
        else:
            self._begin_again(now)

    def recall(self, key: str, message: Any, now: int) -> None:
        """Take a pose that was latched before the node came. It can only start a parked robot."""
        if self.located or not self._is_parked():
            return
        if key != "initialpose":
            self._latched = self.sensors.recall(key, message, now)
        elif not self._restarted:  # or else it says where the robot was when it first started
            self.set_pose(message, now)

    def _is_parked(self) -> bool:
        samples = self.sensors.track.samples
        return not samples or max(map(abs, samples[-1].pose)) < _PARKED

    def _begin_again(self, now: int) -> None:
        self.sensors.restart(now)
        self._open, self._latest = False, self._current()

    def _see_clock(self, now: int) -> None:
        back = (self._now - now) / NANO
        if back > _SMALL_JUMP and self._wall_clock:
            self.clock_stepped(now - self._now)
        elif back > _SMALL_JUMP:
            self.health.report("clock_jumps", f"the clock jumped back by {back:.3f} s; resetting")
            self._forget_time(again=True)
        self._now = max(self._now, now)

    def clock_stepped(self, step: int) -> None:
        """Carry on from where the robot is, though its clock was set by so many nanoseconds."""
        self.health.report("clock_jumps", f"the clock stepped by {step / NANO:+.3f} s; carrying on")
        self.sensors.shift(step)
        self._estimator.relabel()
        self._forget_ticks()

    def take(self, key: str, message: Any, now: int) -> bool:
        """Take a sensor message. False means that it was dropped."""
        self._see_clock(now)
        # Until simulated time begins, no stamp can be judged. Static TF has none, and comes once.
        return (bool(now) or key == "tf_static") and self.sensors.add(key, message, now)

    def sense(self, key: str, message: Any, now: int) -> Estimate | None:
        """Take a sensor message. For odometry, give the latest estimate carried up to it."""
        if not self.take(key, message, now) or key != "odom" or self._latest is None:
            return None
        start, end = self._latest.sample, self.sensors.track.samples[-1]
        if start is None:
            return None
        motion, seconds = self.sensors.odometry(start, end), (end.stamp - start.stamp) / NANO
        return Estimate(end.stamp, *self._latest.carry(motion, seconds), self._tilt(end))

    def _tilt(self, sample: Sample | None) -> tuple[float, float]:
        return sample.tilt if sample and self.settings.model == "spatial" else (0.0, 0.0)

    def hear(self, neighbour: str, data: bytes, now: int) -> None:
        """Take the bytes of a neighbour's `bound` message."""
        self._see_clock(now)
        if now:
            self.neighbours.hear(neighbour, data, now)

    def greet(self, data: bytes, now: int) -> None:
        """Take the bytes of a greeting."""
        self._see_clock(now)
        if now:
            self.neighbours.greet(data, now)

    @property
    def complete(self) -> bool:
        """Whether a tick is open and every neighbour's message for it is in."""
        return self._open and self._tick is not None and self.neighbours.complete(self._tick)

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
        outgoing = self.neighbours.outgoing(now, None) if joined_late else self._start(tick, now)
        self._traffic.add(outgoing)
        yield Started(tick, outgoing)
        if self.complete:
            yield from self._finish()

    def _start(self, tick: int, now: int) -> Outgoing:
        self._fallback = None
        try:
            if (inputs := self.sensors.close(tick)) is None:
                return self.neighbours.outgoing(now, None)
            self._drop_discredited_pose()
            if before := self._latest or self._current():
                self._fallback = before[0], before[1], inputs.motion
            message, self._open = self._predict(tick, inputs), True
            sighted = [name for one in inputs.readings for name in one.targets]
            return self.neighbours.outgoing(now, message, sighted)
        except Exception as error:
            self.health.failed("tick_failures", "a tick could not start", error)
            if self._fallback and not self._open:
                self._roll_back()
            return self.neighbours.outgoing(now, None)

    def _drop_discredited_pose(self) -> None:
        """Wait for a new pose, if this one was taken from a source that has proved impossible."""
        if discredited := self.sensors.screen.discredited:
            fused = {topic for topic, status in self.statuses.items() if status.fused}
            if fused and fused <= discredited and not self._estimator.was_given:
                self._estimator, self._latest = self._new_estimator(again=True, placed=False), None

    def _predict(self, tick: int, inputs: TickInput) -> Message | None:
        topics, anchor = [source.topic for source in self.sensors.sources], self.sensors.anchor
        blind = anchor.blind / NANO if anchor else 0.0
        ages = [one.lag.age for one in inputs.readings if one.lag and one.targets]
        ticks = max(int(max([blind, *ages]) / self.settings.period), 1)
        overlap = ticks * max(len(self.links), 1) if blind else ticks
        note = Note(blind=blind, copies=self.neighbours.copies_wanted, overlap=overlap)
        self.sensors.use_gyro = not distrusts_gyro(self._estimator.decision.faults)
        return self._estimator.predict(tick, inputs, self.sensors.motions, topics, note)

    def _finish(self) -> Iterator[Finished]:
        tick, self._open = self._tick, False
        assert tick is not None
        wary, self._failed = self._failed, False
        try:
            heard = self.neighbours.take(tick)
            # If a neighbour's messages cause the failures, the robot's own readings still count.
            finished = self._fuse(tick, {} if wary else heard)
        except Exception as error:
            self.health.failed("tick_failures", "a tick could not finish", error)
            self._failed = True
            self._roll_back()
        else:
            if finished:
                yield finished

    def _fuse(self, tick: int, heard: dict[str, Message]) -> Finished | None:
        before = self._estimator.filter
        update = self._estimator.update(list(heard.values()))
        latched, self._latched = self._latched, None
        if latched and not self.located and self._is_parked():
            self._start_from_latched(latched)
        self._latest, decision = self._current(), self._estimator.decision
        if update is None:
            return None
        self.states[decision.state] += 1
        self._account(update)
        extra = decision.inflation + self.sensors.unmeasured()
        stamp = tick * self.settings.period_ns
        estimate = Estimate(
            stamp, update.state, update.bound + extra, self._tilt(self.sensors.anchor)
        )
        links = [heard[name].prediction.pose for name in update.tracked]
        if self._estimator.filter is not before:  # the tick was fused at a pose now given up
            return Finished(estimate, links, decision.state)
        poses = partial(neighbor_poses, update, self.settings.layout, extra)
        return Finished(estimate, links, decision.state, poses)

    def _start_from_latched(self, reading: Reading) -> None:
        """Begin from a fix of unknown age, if it gives the whole pose."""
        layout = self.settings.layout
        blank = Prediction(np.zeros(layout.size), layout)
        if found := locate(self.settings.name, blank, [reading], ()):
            pose, covariance = found
            self._estimator.start(pose, covariance + _LATCHED_STD**2 * np.eye(len(pose)))

    def _current(self) -> _Anchored | None:
        """The estimator's pose and published bound, if it has a pose."""
        if (running := self._estimator.filter) is None:
            return None
        inflation, carry = self._estimator.decision.inflation, self._estimator.extrapolation()
        return _Anchored(running.state, running.bound + inflation, self.sensors.anchor, carry)

    def _roll_back(self) -> None:
        """Replace a failed tick by its motion alone, since it may have left anything half done.

        The filter goes on as a new incarnation. If even that fails, the robot waits for a pose.
        """
        try:
            if self._fallback:
                state, bound, motion = self._fallback
                motion = self.calibration.corrected_motion(motion)
                learns = self.calibration.learns
                self._estimator.resume(*dead_reckoned(state, bound, motion, systematic=learns))
                self._latest = self._current()
                return
        except Exception as error:
            self.health.failed("tick_failures", "the estimate was lost with a failed tick", error)
        self._estimator, self._latest = self._new_estimator(again=True, placed=False), None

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
        return self.sensors.stalled(now) or (
            None if self.located else self._estimator.decision.reason
        )

    def standing(self, now: int) -> tuple[State, str]:
        """What the robot makes of its estimate and, unless it is tracking, why."""
        if waiting := self.waiting_for(now):
            return State.WAITING, waiting
        return self._estimator.decision[:2]

    def warning(self) -> str:
        """What is amiss for as long as it lasts, though nothing has been counted."""
        if unheard := self.neighbours.unheard:
            return (
                f"never heard from {', '.join(unheard)}: a neighbour must be running, have a pose, "
                "and share this robot's ROS domain or Zenoh router"
            )
        return ""

    def figures(self) -> dict[str, str]:
        """The values of `/diagnostics`."""
        solves = self.solve_seconds or [0.0]
        values: dict[str, object] = {
            "state": self.standing(self._now)[0].value,
            "map": self.map,
            "ticks": self.ticks,
            "ticks_in_doubt": self.states[State.IN_DOUBT],
            "ticks_lost": self.states[State.LOST],
            "tick_overruns": 0,
            "solve_time_median_ms": f"{1e3 * statistics.median(solves):.3f}",
            "solve_time_max_ms": f"{1e3 * max(solves):.3f}",
            "sent_bytes": self._traffic.total,
            "sent_bytes_per_second": round(self._traffic.rate),
            **self.neighbours.figures(),
        }
        if self.sensors.track.samples:
            values["odom_age_s"] = f"{self.sensors.track.timing.latency:.3f}"
        values |= self.calibration.figures()
        for name, status in self.statuses.items():
            if status.innovation and not name.endswith("/bound"):  # neighbours come and go
                values[f"test_ratio.{name.strip('/')}"] = f"{status.test_ratio:.3f}"
        return {key: str(value) for key, value in {**values, **self.health.counts}.items()}
