"""Fleets with no reading of the map: simulated, and MRCLAM 7 without its landmarks."""

import itertools
from typing import Any

import numpy as np

from ..faults import Drift, Unmapped
from ..recordings import Recording, replay, score_neighbors
from ._offline import FULL, Effort, Rows
from ._recordings import mrclam_without_landmarks

_SEEDS = range(10)
# The side of the grid, the reach in metres, the seconds, and the share of transmissions lost.
FLEETS = {
    "four, for an hour": (2, 9.0, 3600.0, 0.0),
    "nine, sparse": (3, 3.5, 800.0, 0.0),
    "nine, sparse, 10% lost": (3, 3.5, 800.0, 0.1),
}


def drift(
    fleet: tuple[int, float, float, float], method: str, seed: int, *, learning: bool
) -> Drift:
    """One run of one of the `FLEETS`."""
    side, reach, seconds, loss = fleet
    world = Unmapped(side, reach, seconds, seed, learning=learning)
    recording = world.recording()
    return world.drift(replay(recording, [method], loss, seed)[method], recording.truth)


def no_fixes(effort: Effort) -> Rows:
    """Robots that only see each other: errors (m) between neighbours, NEES and stated yaw."""
    fleets, seeds = (FLEETS, _SEEDS) if effort is FULL else ({"four": (2, 9.0, 6.0, 0.0)}, [0])
    for (label, fleet), learning in itertools.product(fleets.items(), (False, True)):
        for method in ("dmve-plus", "centralized")[: 1 if fleet[-1] else 2]:
            runs = [drift(fleet, method, seed, learning=learning) for seed in seeds]
            means = np.mean([one[:-1] for one in runs], 0).tolist()
            yaws = np.mean([one.yaw_std for one in runs], 0)
            yield {
                "fleet": label,
                "self_calibration": learning,
                "method": method,
                **dict(zip(Drift._fields, means, strict=False)),
                "worst_nees": max(one.nees for one in runs),
                "yaw_std": ", ".join(f"{one:.2f}" for one in yaws),
            }


def relative(recording: Recording, method: str) -> dict[str, Any]:
    """The position RMSE and mean NEES of all poses of neighbours."""
    run = replay(recording, [method])[method]
    seen = {(a, b): path for a, paths in run.neighbors.items() for b, path in paths.items()}
    return score_neighbors(seen, recording.truth)


def no_landmarks(_effort: Effort) -> Rows:
    """MRCLAM 7 with no landmarks: the position RMSE (m) and mean NEES of neighbours' poses."""
    for learning in (False, True):
        located = mrclam_without_landmarks(learning)
        anywhere = located.overridden(start_anywhere=True, initial_pose=(), initial_std=())
        for method, recording in (
            ("centralized", located),
            ("dmve-plus", located),
            ("dmve-plus", anywhere),
        ):
            yield {
                "self_calibration": learning,
                "method": method,
                "start_anywhere": recording is anywhere,
                **relative(recording, method),
            }
