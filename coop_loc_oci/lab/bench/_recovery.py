"""Starting, doubt and recovery, over many seeds."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from ...models import Pose
from ...recovery import State
from ..faults import EVIDENCE, FAULTS, Incident, Marks, mark
from ..recordings import Recording, play, score, world_recording
from ..worlds import World
from ._offline import FULL, Effort, Rows

_FAR = 3.0  # metres
_SETTLES, _WRONG = 15.0, 2.0 + 1e-9  # the aims, in seconds
_LIFTED, _CARRY_SECONDS, _RUN_SECONDS = 5.0, 2.0, 16.0


def faults(effort: Effort) -> Rows:
    """One robot with random sensors and a random fault. Times are the worst, in seconds."""
    seeds = range(10 if effort is FULL else 1)
    kinds = EVIDENCE if effort is FULL else EVIDENCE[:1]
    for learning, fault in itertools.product((False, True), FAULTS):
        runs = [mark(Incident(k, fault, seed, learning=learning)) for k in kinds for seed in seeds]
        marks = Marks(*np.array(runs).T)
        yield {
            "self_calibration": learning,
            "fault": fault,
            "runs": len(runs),
            "settled_after": float(np.max(marks.settled_after)),
            "median_settled_after": float(np.median(marks.settled_after)),
            "runs_slow_to_settle": int(np.sum(np.greater(marks.settled_after, _SETTLES))),
            "runs_wrong_too_long": int(np.sum(np.greater(marks.wrong_for, _WRONG))),
            "runs_contradicted_too_long": int(np.sum(np.greater(marks.contradicted_for, _WRONG))),
            "wrong_for": float(np.max(marks.wrong_for)),
            "contradicted_for": float(np.max(marks.contradicted_for)),
            "recoveries": int(np.sum(marks.recoveries)),
            "median_nees": float(np.median(marks.nees)),
        }


def false_alarms(effort: Effort) -> Rows:
    """Robots with healthy, random sensors, for ten hours in all."""
    for learning in (False, True):
        yield {"self_calibration": learning, **_healthy(effort, learning)}


def _healthy(effort: Effort, learning: bool) -> dict[str, float]:
    hours, states, recoveries, warnings = 0.0, dict.fromkeys(State, 0), 0, 0
    for seed, kind in itertools.product(range(100), EVIDENCE):
        incident = Incident(
            kind, "none", seed, 600.0 if effort is FULL else 10.0, learning=learning
        )
        run = play(incident.recording())
        hours += len(run.paths) * incident.seconds / 3600.0
        recoveries += run.problems["recoveries"]
        warnings += any(key.startswith(("suspect.", "maps_")) for key in run.problems)
        for localizer in run.localizers.values():
            states = {state: count + localizer.states[state] for state, count in states.items()}
        if hours >= 10.0 or effort is not FULL:
            break
    return {
        "robot_hours": hours,
        "recoveries": recoveries,
        "runs_with_a_warning": warnings,
        "share_in_doubt": states[State.IN_DOUBT] / sum(states.values()),
        "share_lost": states[State.LOST] / sum(states.values()),
    }


@dataclass(frozen=True)
class Carried(World):
    """The world in which one robot is lifted and set down elsewhere."""

    carried: int = 0

    def pose(self, index: int, seconds: float) -> Pose:
        x, y, z, yaw = super().pose(index, seconds)
        if index != self.carried:
            return x, y, z, yaw
        share = min(max((seconds - _LIFTED) / _CARRY_SECONDS, 0.0), 1.0)
        # Towards the middle of the fleet, so that it stays in view.
        row, column = np.mean([self._cell(i) for i in range(self.robots)], 0) - self._cell(index)
        way = math.atan2(row, column)
        return x + share * _FAR * math.cos(way), y + share * _FAR * math.sin(way), z, yaw


def _misplaced(recording: Recording, name: str) -> Recording:
    x, y, yaw = recording.robots[name].initial_pose
    wrong = replace(recording.robots[name], initial_pose=(x + 0.8 * _FAR, y - 0.6 * _FAR, yaw))
    return replace(recording, robots={**recording.robots, name: wrong})


def one_lost_among(robots: int, seed: int, seconds: float) -> dict[str, tuple[float, float]]:
    """By case, the others' mean squared error and the one robot's last error. Seeds pick it."""
    world, index = World(robots, seed), seed % robots
    name, clean = world.names[index], world_recording(world, seconds)
    moved = Carried(robots, seed, carried=index)
    cases = {
        "none": clean,
        "carried": world_recording(moved, seconds, felt=world),
        "started_wrong": _misplaced(clean, name),
    }
    found = {}
    for case, recording in cases.items():
        paths = play(recording).paths
        last = paths.pop(name).scores(recording.truth[name])[0][-2] ** 0.5
        found[case] = score(paths, recording.truth)["rmse"] ** 2, float(last)
    return found


def one_lost(effort: Effort) -> Rows:
    """Nine planar robots, of which one is 3 m out: the RMSE (m) of the other eight."""
    size, seeds, seconds = (9, 20, _RUN_SECONDS) if effort is FULL else (3, 1, 2.0)
    runs = [one_lost_among(size, seed, seconds) for seed in range(seeds)]
    clean = np.array([run["none"][0] for run in runs])
    for case in runs[0]:
        squares, last = np.array([run[case] for run in runs]).T
        yield {
            "fault": case,
            "others_rmse": float(np.sqrt(squares.mean())),
            "ratio": float(np.sqrt(squares.mean() / clean.mean())),
            "worst_seed_ratio": float(np.sqrt(squares / clean).max()),
            "its_worst_last_error": float(last.max()),
        }
