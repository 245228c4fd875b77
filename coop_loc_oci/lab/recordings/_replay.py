"""Run a method over a recording, through the node's own input code, and score it."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ..._linalg import Array
from ...calibration import Calibration
from ...filter import METHODS as NODE_METHODS
from ...models import Layout, wrap_angle
from ...parameters import NANO
from ...robot import Estimator, Health
from ...sensors import Sensors
from ...settings import Settings
from .._parallel import Advance, Progress, cores, run_jobs, silent
from ..baselines import SHARE_READINGS, Calibrating, Filters, Start, Team, make_team
from ._recording import Recording, Truth

FORMAT = 1


class Trajectory(NamedTuple):
    """One robot's estimates: stamps in nanoseconds, then x, y, z and yaw and their covariance."""

    stamps: list[int]
    poses: list[Array]
    covariances: list[Array]
    axes: tuple[int, ...]

    @classmethod
    def empty(cls, layout: Layout) -> "Trajectory":
        """A path with no estimates yet."""
        return cls([], [], [], layout.axes)

    def add(self, stamp: int, state: Array, bound: Array) -> None:
        """Append the pose part of a state."""
        size = len(self.axes)
        self.stamps.append(stamp)
        self.poses.append(state[:size])
        self.covariances.append(bound[:size, :size])

    @property
    def times(self) -> Array:
        """The stamps in seconds."""
        return np.array(self.stamps) / NANO

    def errors(self, truth: Truth) -> Array:
        """The error at each stamp, NaN where the truth is missing."""
        errors = np.array(self.poses) - truth.at(self.times)[:, self.axes]
        if self.axes[-1] == 3:
            errors[:, -1] = [wrap_angle(yaw) for yaw in errors[:, -1]]
        return errors

    def scores(self, truth: Truth) -> tuple[Array, Array]:
        """The squared position error and the NEES at each stamp."""
        errors = self.errors(truth)
        weighted = (np.linalg.inv(np.array(self.covariances)) @ errors[:, :, None])[:, :, 0]
        return (errors[:, np.array(self.axes) < 3] ** 2).sum(1), (errors * weighted).sum(1)


class Run(NamedTuple):
    """One method's paths, and counts and examples of what was dropped or went wrong."""

    paths: dict[str, Trajectory]
    problems: Counter[str]
    examples: Sequence[str] = ()


def deliveries(
    robots: Mapping[str, Settings], loss: float, seed: int
) -> Iterator[dict[str, list[str]]]:
    """For each tick, the neighbours that each robot hears."""
    rng = np.random.default_rng(seed)
    while True:
        yield {
            name: [other for other in settings.neighbors if rng.random() >= loss]
            for name, settings in robots.items()
        }


def replay(
    recording: Recording,
    methods: Sequence[str],
    loss: float = 0.0,
    seed: int = 0,
    progress: Progress = silent,
) -> dict[str, Run]:
    """Run each method over the recording, with the same messages lost."""
    jobs = [partial(_run, recording, method, loss, seed) for method in methods]
    runs = run_jobs(jobs, len(jobs) * len(recording.ticks), progress, cores())
    return dict(zip(methods, runs, strict=True))


def _team(method: str, robots: Mapping[str, Settings], health: Health) -> Team:
    if method in NODE_METHODS:
        # No time budget, so that the result does not depend on the machine.
        members = {n: replace(s, method=method, solver_budget=0.0) for n, s in robots.items()}
        return Filters({name: Estimator(s, health, Calibration(s)) for name, s in members.items()})
    for name, settings in robots.items():
        if not settings.initial_pose:
            raise InputError(f"method {method} needs an initial pose, and {name} has none")
    starts = {
        name: Start(np.array(s.initial_pose), np.diag(s.initial_std) ** 2, s.mutual_with)
        for name, s in robots.items()
    }
    return Calibrating(make_team(method, starts, next(iter(robots.values())).options), robots)


def _run(recording: Recording, method: str, loss: float, seed: int, advance: Advance) -> Run:
    robots, health = recording.robots, Health()
    team = _team(method, robots, health)
    sensors = {name: Sensors(settings, health) for name, settings in robots.items()}
    run = Run({name: Trajectory.empty(s.layout) for name, s in robots.items()}, Counter())
    heard = deliveries(robots, loss, seed)
    for tick, events in recording.by_tick():
        for time, robot, key, message in events:
            sensors[robot].add(key, message, time)
        inputs = {name: one for name in robots if (one := sensors[name].close(tick))}
        step = team.step(tick, inputs, next(heard))
        for name, (state, bound) in step.estimates.items():
            run.paths[name].add(tick * recording.clock.period_ns, state, bound)
        run.problems.update({f"rejected.{cause}": n for cause, n in step.dropped.items() if n})
        run.problems["solver_failures"] += step.failures
        advance()
    return Run(run.paths, run.problems + health.counts, list(health.texts.values()))


def score(paths: Mapping[str, Trajectory], truth: Mapping[str, Truth]) -> dict[str, Any]:
    """Position RMSE and mean NEES, of the team and of each robot; None where there is no truth."""

    def figures(squares: Array, nees: Array) -> dict[str, float | None]:
        known = np.isfinite(squares)
        if not known.any():
            return {"rmse": None, "mean_nees": None}
        return {
            "rmse": float(np.sqrt(squares[known].mean())),
            "mean_nees": float(nees[known].mean()),
        }

    scores = {
        name: np.array(path.scores(truth[name]) if name in truth and path.stamps else [[], []])
        for name, path in paths.items()
    }
    robots = {n: figures(*one) | {"estimates": len(paths[n].stamps)} for n, one in scores.items()}
    return figures(*np.hstack([np.zeros((2, 0)), *scores.values()])) | {"robots": robots}


def summarize(recording: Recording, runs: Mapping[str, Run], loss: float) -> dict[str, Any]:
    """The figures that `replay --json` prints."""
    methods = {
        method: score(run.paths, recording.truth)
        | {
            "shares_readings": method in SHARE_READINGS,
            "problems": dict(sorted(run.problems.items())),
        }
        for method, run in runs.items()
    }
    return {
        "format": FORMAT,
        "recording": recording.name,
        "duration_seconds": (recording.end - recording.start) / NANO,
        "loss": loss,
        "methods": methods,
    }
