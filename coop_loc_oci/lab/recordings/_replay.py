"""Runs a method over a recording: a node's through `Localizer`, a baseline on the same inputs."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..._errors import InputError
from ...filter import METHODS as NODE_METHODS
from ...parameters import NANO
from ...robot import Finished, Health, Localizer, Started
from ...sensors import Sensors
from ...settings import Settings
from .._parallel import Advance, Progress, cores, run_jobs, silent
from ..baselines import Calibrating, Start, Team, make_team
from ._compare import ReadingLog
from ._localizers import Localizers, Watch
from ._motion_residuals import motion_residuals, step_of
from ._neighbors import add_joint_neighbors, add_neighbors
from ._radio import Radio
from ._raw import Steps
from ._recording import INITIAL_POSE, Recording
from ._residuals import residuals
from ._timeline import Timeline
from ._trajectory import Trajectory
from ._truth_frame import MountFit, fit_truth_mount

REAL_MAP = "real"  # as a node names the map that fixes and landmarks are in
_TICKS_TO_MEET = 2


@dataclass(frozen=True)
class Account:
    """What one robot said of itself."""

    counts: Counter[str] = field(default_factory=Counter)  # of problems, by `/diagnostics` key
    texts: Mapping[str, str] = field(default_factory=dict)  # the last message of each problem
    waiting: str | None = None  # why it gave no estimates, for most of the time that it gave none
    diagnostics: Mapping[str, str] = field(default_factory=dict)  # at the end
    received: Mapping[str, int] = field(default_factory=dict)  # messages, by input
    gyro_bias: float = 0.0  # as it was learned at rest
    smoothed: tuple[str, ...] = ()  # the fixes whose stated error turned out to last
    learned: Mapping[str, Any] = field(default_factory=dict)  # each value and its deviation


@dataclass(frozen=True)
class Run:
    """What one method gave. ``dropped`` holds a baseline's counts, which are of the whole team."""

    paths: dict[str, Trajectory]
    accounts: Mapping[str, Account]
    dropped: Counter[str] = field(default_factory=Counter)
    localizers: Mapping[str, Localizer] = field(default_factory=dict)  # from `play` alone
    log: ReadingLog | None = None  # from `play` alone
    residuals: Sequence[Mapping[str, Any]] = ()  # from `replay` alone, for a node's method
    motion_residuals: Sequence[Mapping[str, Any]] = ()  # likewise
    timelines: Mapping[str, Timeline] = field(default_factory=dict)  # for a node's method
    # Each robot's path of each neighbour, in its own frame, if those were asked for.
    neighbors: Mapping[str, Mapping[str, Trajectory]] = field(default_factory=dict)
    # What each node publishes as `estimate`, at the odometry's rate. A baseline has none.
    published: Mapping[str, Trajectory] = field(default_factory=dict)
    # The stamps at which each robot was in a map of its own, which the truth knows nothing of.
    private: Mapping[str, Collection[int]] = field(default_factory=dict)
    truth_mounts: Mapping[str, MountFit] = field(default_factory=dict)  # from `replay` alone

    @property
    def in_real_map(self) -> dict[str, Trajectory]:
        """The parts of the paths that can be set against the truth."""
        return {n: path.without(self.private.get(n, ())) for n, path in self.paths.items()}

    @property
    def problems(self) -> Counter[str]:
        """The counts of what went wrong, over all robots."""
        return sum((one.counts for one in self.accounts.values()), +self.dropped)


def replay(
    recording: Recording,
    methods: Sequence[str],
    loss: float = 0.0,
    seed: int = 0,
    progress: Progress = silent,
    *,
    neighbors: bool = False,
) -> dict[str, Run]:
    """Run each method over the recording, on all cores, with the same messages lost.

    The poses of neighbours are kept if there is truth to score them by, or with ``neighbors``.
    """
    neighbors = neighbors or len(recording.truth) > 1
    jobs = [partial(_job, recording, method, loss, seed, neighbors) for method in methods]
    runs = run_jobs(jobs, len(jobs) * len(recording.ticks), progress, cores())
    return dict(zip(methods, runs, strict=True))


def _job(
    recording: Recording, method: str, loss: float, seed: int, neighbors: bool, advance: Advance
) -> Run:
    if method not in NODE_METHODS:
        return _baseline(recording, method, loss, seed, neighbors, advance)
    run = play(
        recording.overridden(method=method), loss, seed, neighbors=neighbors, advance=advance
    )
    assert run.log is not None
    counts = {name: account.counts for name, account in run.accounts.items()}
    rows = residuals(recording, run.log.taken, run.paths, counts, run.log.counts)
    moving: list[dict[str, Any]] = []
    mounts = {}
    for name, steps in run.log.steps.items():
        truth = recording.whole_truth.get(name)
        against = "truth" if truth else "estimate"
        if name in recording.truth and not recording.truth[name].is_mounted:
            wheels = Steps.of([step[:2] for step in steps])
            mounts[name] = fit_truth_mount(wheels, recording.truth[name])
        if run.paths[name].stamps:
            reference = truth or run.paths[name].as_truth()
            moving += motion_residuals(name, steps, recording.clock.period, reference, against)
    # The localizers and the log need not survive the way to another process.
    return replace(
        run, localizers={}, log=None, residuals=rows, motion_residuals=moving, truth_mounts=mounts
    )


def play(
    recording: Recording,
    loss: float = 0.0,
    seed: int = 0,
    *,
    watch: Watch = lambda _name, _event: None,
    neighbors: bool = False,
    advance: Advance = lambda: None,
) -> Run:
    """Run each robot's own method in this process. ``watch`` sees every tick start and finish."""
    # No time budget, so that the result does not depend on the machine.
    robots, ticks = (
        recording.overridden(solver_budget=0.0, calibration_file="").robots,
        recording.ticks,
    )
    paths = {name: Trajectory.empty(settings.layout) for name, settings in robots.items()}
    # A robot with no heading has no odometry, and publishes the estimate of each tick.
    published = {
        name: Trajectory.empty(settings.layout) if settings.layout.yaw else paths[name]
        for name, settings in robots.items()
    }
    log, timelines = ReadingLog(), {name: Timeline() for name in robots}
    seen: dict[str, dict[str, Trajectory]] = {name: {} for name in robots if neighbors}
    private: dict[str, set[int]] = {name: set() for name in robots}
    began_in = dict.fromkeys(robots, REAL_MAP)  # the map in which each robot's open tick began

    def keep(name: str, event: Started | Finished) -> None:
        localizer = fleet.robots[name]
        if isinstance(event, Started):
            began_in[name] = localizer.map
        if isinstance(event, Finished) and event.estimate.stamp <= recording.end:
            if {began_in[name], localizer.map} != {REAL_MAP}:
                private[name].add(event.estimate.stamp)
            paths[name].add(*event.estimate[:3])
            timelines[name].add(event.estimate.stamp / NANO, event.state, localizer.statuses)
            if neighbors:
                add_neighbors(seen[name], event)
        elif isinstance(event, Started) and event.data is not None:
            seconds = event.tick * robots[name].period
            log.add(name, seconds, localizer.sensors.readings)
            log.steps.setdefault(name, []).extend(step_of(localizer.sensors, seconds))
        watch(name, event)

    # Robots are on before a recording begins, so those that discover have met, as listed ones have.
    first = ticks.start - _TICKS_TO_MEET * any(one.discover for one in robots.values())
    start = min(settings.start_of(first) for settings in robots.values())
    fleet = Localizers(robots, Radio(recording, loss, seed), start, keep)
    for tick, events in recording.by_tick():
        for event in events:
            if estimate := fleet.feed(event):
                published[event.robot].add(*estimate[:3])
                if fleet.robots[event.robot].map != REAL_MAP:
                    private[event.robot].add(estimate.stamp)
        fleet.run_until(recording.clock.start_of(tick))
        advance()
    fleet.run_until(max(one.deadline_of(ticks.stop - 1) for one in robots.values()) + 1)
    accounts = {name: _account(fleet, name, log) for name in robots}
    return Run(
        paths,
        accounts,
        localizers=fleet.robots,
        log=log,
        timelines=timelines,
        neighbors=seen,
        published=published,
        private=private,
    )


def _account(fleet: Localizers, name: str, log: ReadingLog) -> Account:
    localizer, waits = fleet.robots[name], fleet.waits[name]
    health, waiting = localizer.health, max(waits, key=waits.__getitem__, default=None)
    # A tag or a driver's range has no topic of its own, so its readings are all that is counted.
    received = {key: count for (robot, key), count in log.counts.items() if robot == name}
    gyro = localizer.sensors.intake.gyro
    bias = gyro.bias.rate if gyro else 0.0
    smoothed = tuple(sorted(localizer.calibration.terms.smoothed))
    learned = localizer.calibration.learned
    received |= fleet.received[name]
    return Account(
        health.counts, health.texts, waiting, localizer.figures(), received, bias, smoothed, learned
    )


def _team(method: str, robots: Mapping[str, Settings]) -> Team:
    for name, settings in robots.items():
        if not settings.initial_pose:
            raise InputError(f"method {method} needs an initial pose, and {name} has none")
    starts = {
        name: Start(np.array(s.initial_pose), np.diag(s.initial_std) ** 2, s.mutual_with)
        for name, s in robots.items()
    }
    return Calibrating(make_team(method, starts, next(iter(robots.values())).options), robots)


def _baseline(
    recording: Recording, method: str, loss: float, seed: int, neighbors: bool, advance: Advance
) -> Run:
    robots = recording.robots
    team, radio = _team(method, robots), Radio(recording, loss, seed)
    health = {name: Health() for name in robots}
    sensors = {name: Sensors(settings, health[name]) for name, settings in robots.items()}
    paths = {name: Trajectory.empty(settings.layout) for name, settings in robots.items()}
    dropped: Counter[str] = Counter()
    seen: dict[str, dict[str, Trajectory]] = {}
    for tick, events in recording.by_tick():
        for time, robot, key, message in events:
            if key == INITIAL_POSE:
                health[robot].reject(key, "baseline", f"{method} cannot start afresh")
            else:
                sensors[robot].add(key, message, time)
        inputs = {name: one for name in robots if (one := sensors[name].close(tick))}
        heard = {
            name: [
                n
                for n in (robots if s.discover else s.neighbors)
                if n != name and radio.in_time(n, name, tick)
            ]
            for name, s in robots.items()
        }
        step = team.step(tick, inputs, heard)
        for name, (state, bound) in step.estimates.items():
            stamp = tick * recording.clock.period_ns
            paths[name].add(stamp, state, bound)
            if neighbors and step.cross:
                add_joint_neighbors(seen.setdefault(name, {}), name, stamp, step, robots)
        dropped.update({f"rejected.{cause}": count for cause, count in step.dropped.items()})
        dropped["solver_failures"] += step.failures
        advance()
    accounts = {
        name: Account(one.counts, one.texts, sensors[name].stalled(recording.end))
        for name, one in health.items()
    }
    return Run(paths, accounts, +dropped, neighbors=seen)
