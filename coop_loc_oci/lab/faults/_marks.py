"""Runs an incident through localizers, and marks the robot's answers."""

import itertools
from typing import NamedTuple

import numpy as np

from ...parameters import NANO
from ...recovery import State
from ...robot import Finished, Started
from ..recordings import play, score_published
from ._cells import SOURCES
from ._incident import GUIDE, ROBOT, Incident
from ._rig import Rig

_SIGMAS = 5.0
_CONTRARY = 4.0  # an error of fewer standard deviations of a reading is not contradicted by it


class Marks(NamedTuple):
    """Times are in seconds.

    Attributes:
        nees: The mean over the run.
        wrong_for: The longest that it said it was tracking while beyond five stated sigma.
        contradicted_for: The same, counting only errors that a single reading shows.
        settled_after: From the fault's end until it was last not tracking, or that far wrong.
        recoveries: How often it started afresh.
        jump: The largest position error, in the standard deviations that it last stated before.
    """

    nees: float
    wrong_for: float
    contradicted_for: float
    settled_after: float
    recoveries: int
    jump: float


def mark(incident: Incident) -> Marks:
    """Replay the incident."""
    recording, tracking = incident.recording(), []

    def watch(name: str, event: Started | Finished) -> None:
        if name == ROBOT and isinstance(event, Finished):
            tracking.append(event.state is State.TRACKING)

    run = play(recording, watch=watch)
    path, truth = run.paths[ROBOT], recording.truth[ROBOT]
    if not path.stamps:
        return Marks(np.nan, 0.0, 0.0, incident.seconds, 0, np.nan)
    times, period = path.times - recording.start / NANO, recording.clock.period
    errors, spreads = path.errors(truth)[:, :2], np.array(path.covariances)[:, :2, :2]
    sigmas = np.sqrt((errors * np.linalg.solve(spreads, errors[:, :, None])[:, :, 0]).sum(1))
    distances, sure = np.linalg.norm(errors, axis=1), np.array(tracking[: len(times)])
    wrong = sure & (sigmas > _SIGMAS)
    contradicted = wrong & (distances > _CONTRARY * incident.sigma)
    # A healthy source raises a short doubt now and then, which is no part of the fault.
    unsettled = [one for one in _stretches(wrong | ~sure) if len(one) * period > 2.0 or not one[0]]
    settled = max([times[0], *(times[one[-1]] + period for one in unsettled)])
    before = spreads[max(int(np.searchsorted(times, incident.onset)) - 1, 0)]
    return Marks(
        float(np.nanmean(path.scores(truth)[1])),
        period * max(map(len, _stretches(wrong)), default=0),
        period * max(map(len, _stretches(contradicted)), default=0),
        max(float(settled) - incident.end, 0.0),
        run.problems["recoveries"],
        float(np.nanmax(distances) / np.sqrt(before.trace())),
    )


def _stretches(flags: np.ndarray) -> list[list[int]]:
    groups = itertools.groupby(range(len(flags)), flags.__getitem__)
    return [list(places) for flag, places in groups if flag]


class Outcome(NamedTuple):
    """How a robot with one flawed source fared.

    Attributes:
        nees: Its mean over the run's ticks.
        rmse: Of its position at the ticks, in metres.
        named: The culprit was named.
        innocent: Another source was named.
        guide_rmse: That of the healthy guide, or NaN if there is none.
        doubts: The ticks on which it was not tracking.
        published_mean_nees: As ``nees``, of the estimate at the odometry's rate.
        published_rmse: As ``rmse``, of that estimate.
        published_stated: The RMSE that its covariance claims, in metres.
    """

    nees: float
    rmse: float
    named: bool
    innocent: bool
    guide_rmse: float
    doubts: int
    published_mean_nees: float
    published_rmse: float
    published_stated: float


def outcome(rig: Rig) -> Outcome:
    """Replay the rig."""
    recording = rig.recording()
    run = play(recording)
    scores = {n: np.nanmean(path.scores(recording.truth[n]), 1) for n, path in run.paths.items()}
    who = list(run.accounts) if rig.kind == "neighbour" else [ROBOT]
    keys = {k for n in who for k in run.accounts[n].counts if k.startswith(("suspect.", "maps_"))}
    guilty = set(SOURCES[rig.source] if rig.flaw else ())
    states = run.localizers[ROBOT].states
    published = score_published({ROBOT: run.published[ROBOT]}, recording.truth)
    return Outcome(
        float(scores[ROBOT][1]),
        float(scores[ROBOT][0] ** 0.5),
        bool(keys & guilty),
        bool(keys - guilty),
        float(scores[GUIDE][0] ** 0.5) if GUIDE in scores else np.nan,
        states.total() - states[State.TRACKING],
        **{key: np.nan if value is None else value for key, value in published.items()},
    )
