"""Everything that the node does but talk to ROS. Times are nanoseconds on the ROS clock."""

import statistics
from collections import Counter, deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .._errors import CoopLocError, InputError
from .._linalg import Array
from ..calibration import Calibration
from ..filter import Message, Note, TickInput, Update
from ..models import ORIGIN, Pose, Reading, between, compose
from ..parameters import NANO
from ..recovery import State
from ..sensors import Sample, Sensors, read_initial_pose
from ..settings import Settings
from ..transport import Outgoing, Place
from ._estimator import Estimator
from ._health import Health
from ._link import Link
from ._neighbours import Neighbours

_SMALL_JUMP = 0.5  # seconds; a clock that steps back by less is only being trimmed
_SOLVES_KEPT = 100
_PARKED = 0.05  # metres and radians; a robot that has moved less is where a latched pose says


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
    """A tick has been fused. ``links`` are the predicted poses of the neighbours tracked."""

    estimate: Estimate
    links: list[Pose]
    state: State = State.TRACKING


class Localizer:
    """One robot. Feed it messages, and call `poll` after each `hear` and at every `wake` time.

    When a ``wall_clock`` steps, the robot carries on. When simulated time jumps back, it resets.
    """

    def __init__(
        self,
        settings: Settings,
        log: Callable[[str], None] | None = None,
        *,
        wall_clock: bool = False,
    ) -> None:
        self.settings, self._wall_clock = settings, wall_clock
        self.health = Health(log)
        self.calibration = Calibration(settings)
        self.ticks = 0
        self.states: Counter[State] = Counter()  # of the ticks fused
        self.solve_seconds: deque[float] = deque(maxlen=_SOLVES_KEPT)
        self._forget_time(again=False)

    def _forget_time(self, *, again: bool) -> None:
        self.sensors: Sensors = (
            self.sensors.afresh() if again else Sensors(self.settings, self.health)
        )
        self._estimator = Estimator(self.settings, self.health, self.calibration, again=again)
        self._latched: Reading | None = None
        self._forget_ticks()

    def _forget_ticks(self) -> None:
        self.neighbours = Neighbours(self.settings, self.health, self._whereabouts)
        self._now = 0
        self._tick: int | None = None
        self._open = False
        self._latest: tuple[Array, Array, Sample] | None = None

    def _whereabouts(self) -> Place | None:
        running = self._estimator.filter
        return self.settings.layout.pose(running.state)[:3] if running else None

    @property
    def links(self) -> dict[str, Link]:
        """The link from each robot that is listened to."""
        return self.neighbours.links

    @property
    def located(self) -> bool:
        """Whether the robot has a pose."""
        return self._estimator.filter is not None

    def reset(self, now: int) -> None:
        """Go back to ``initial_pose``, or to waiting for a pose if there is none."""
        self._see_clock(now)
        self._estimator = Estimator(self.settings, self.health, self.calibration, again=True)
        self._restarted(now)

    def set_pose(self, message: Any, now: int) -> None:
        """Start afresh from a `geometry_msgs/PoseWithCovarianceStamped`, taken as the pose now."""
        self._see_clock(now)
        try:
            given = read_initial_pose(message, self.settings, self.settings.initial_std)
            self._estimator.start(*given)
        except InputError as error:
            self.health.reject("initialpose", error.cause, str(error))
        else:
            self._restarted(now)

    def recall(self, key: str, message: Any, now: int) -> None:
        """Take a pose that was latched before the node came. It can only start a parked robot."""
        if self.located or not self._is_parked():
            return
        if key == "initialpose":
            self.set_pose(message, now)
        else:
            self._latched = self.sensors.recall(key, message, now)

    def _is_parked(self) -> bool:
        samples = self.sensors.track.samples
        return not samples or max(map(abs, samples[-1].pose)) < _PARKED

    def _restarted(self, now: int) -> None:
        self.sensors.restart(now)
        running, anchor = self._estimator.filter, self.sensors.anchor
        self._open = False
        cover = self._estimator.cover()
        self._latest = (
            (running.state, running.bound + cover, anchor) if running and anchor else None
        )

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

    def sense(self, key: str, message: Any, now: int) -> Estimate | None:
        """Take a sensor message. For odometry, give the latest estimate carried up to it."""
        self._see_clock(now)
        if not now and key != "tf_static":  # that comes only once
            return None  # simulated time has not begun, so no stamp can be judged
        if not self.sensors.add(key, message, now) or key != "odom" or self._latest is None:
            return None
        state, bound, start = self._latest
        end = self.sensors.track.samples[-1]
        motion = self.calibration.corrected_motion(self.sensors.odometry(start, end))
        state, A, Q = motion.propagate(state)
        return Estimate(end.stamp, state, A @ bound @ A.T + Q, self._tilt(end))

    def _tilt(self, sample: Sample | None) -> tuple[float, float]:
        return sample.tilt if sample and self.settings.model == "spatial" else (0.0, 0.0)

    def map_to_odom(self, estimate: Estimate) -> Pose:
        """The odometry frame's pose in the map, for an estimate that `sense` has just given."""
        back = between(self.sensors.track.steps.pose or ORIGIN, ORIGIN)
        return compose(self.settings.layout.pose(estimate.state), back)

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
        yield Started(
            tick, self.neighbours.outgoing(now, None) if joined_late else self._start(tick, now)
        )
        if self.complete:
            yield from self._finish()

    def _start(self, tick: int, now: int) -> Outgoing:
        try:
            inputs = self.sensors.close(tick)
            message = self._predict(tick, inputs) if inputs else None
            self._open = inputs is not None
            sighted = [name for one in inputs.readings for name in one.targets] if inputs else []
            return self.neighbours.outgoing(now, message, sighted)
        except CoopLocError as error:
            self.health.report("tick_failures", f"a tick could not start: {error}")
            return self.neighbours.outgoing(now, None)

    def _predict(self, tick: int, inputs: TickInput) -> Message | None:
        topics, anchor = [source.topic for source in self.sensors.sources], self.sensors.anchor
        blind = anchor.blind / NANO if anchor else 0.0
        ages = [one.lag.age for one in inputs.readings if one.lag and one.targets]
        ticks = max(int(max([blind, *ages]) / self.settings.period), 1)
        overlap = ticks * max(len(self.links), 1) if blind else ticks
        note = Note(blind=blind, copies=self.neighbours.copies_wanted, overlap=overlap)
        return self._estimator.predict(tick, inputs, topics, note)

    def _finish(self) -> Iterator[Finished]:
        tick, self._open = self._tick, False
        assert tick is not None
        heard = self.neighbours.take(tick)
        update = self._estimator.update(list(heard.values()))
        if self._latched and not self.located and self._is_parked():
            self._estimator.start_from_latched(self._latched)
        self._latched = None
        running, anchor = self._estimator.filter, self.sensors.anchor
        cover = self._estimator.cover()
        self._latest = (
            (running.state, running.bound + cover, anchor) if running and anchor else None
        )
        if update is not None:
            self.states[self._estimator.state] += 1
            self._account(update)
            bound = update.bound + cover + self.sensors.unmeasured()
            stamp = tick * self.settings.period_ns
            estimate = Estimate(stamp, update.state, bound, self._tilt(anchor))
            links = [heard[name].prediction.pose for name in update.tracked]
            yield Finished(estimate, links, self._estimator.state)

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
        return self.sensors.stalled(now) or (None if self.located else self._estimator.reason)

    def standing(self, now: int) -> tuple[State, str]:
        """What the robot makes of its estimate and, unless it is tracking, why."""
        if waiting := self.waiting_for(now):
            return State.WAITING, waiting
        state = self._estimator.state
        return state, "" if state is State.TRACKING else self._estimator.reason

    def figures(self) -> dict[str, str]:
        """The values of `/diagnostics`."""
        solves = self.solve_seconds or [0.0]
        values: dict[str, object] = {
            "state": self.standing(self._now)[0].value,
            "ticks": self.ticks,
            "ticks_in_doubt": self.states[State.IN_DOUBT],
            "ticks_lost": self.states[State.LOST],
            "tick_overruns": 0,
            "solve_time_median_ms": f"{1e3 * statistics.median(solves):.3f}",
            "solve_time_max_ms": f"{1e3 * max(solves):.3f}",
            **self.neighbours.figures(),
        }
        if self.sensors.track.samples:
            values["odom_age_s"] = f"{self.sensors.track.timing.latency:.3f}"
        values |= self.calibration.figures()
        return {key: str(value) for key, value in {**values, **self.health.counts}.items()}
