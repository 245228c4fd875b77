"""The whole tick of a moving fleet: by fleet size, and beside another tree's or a smoother."""

import itertools
import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._errors import CoopLocError, InputError, require
from ..recordings import Recording, score
from ..worlds import World
from ._gtsam import LAG_SECONDS, smooth
from ._offline import FULL, Effort, Rows
from ._timed_fleet import Timing, moving_fleet, timed

_AGAINST = "COOP_LOC_AGAINST"  # names the folder of another checkout
_SETTLING = 0.1  # the share of ticks left out, since the first are simpler


def _timed_in(tree: Path, robots: int, seconds: float, calibrating: bool) -> Timing:
    script = Path(__file__).with_name("_timed_fleet.py")
    done = subprocess.run(
        [sys.executable, script, str(robots), str(seconds), str(int(calibrating))],
        env=os.environ | {"PYTHONPATH": str(tree)},
        capture_output=True,
        check=False,
    )
    if done.returncode:
        raise CoopLocError(f"{tree}: the timing failed: {done.stderr.decode().splitlines()[-1]}")
    return Timing(*json.loads(done.stdout))


def _surrounded(world: World) -> list[str]:
    """The robots that have all eight neighbours."""
    return [name for at, name in enumerate(world.names) if len(world.neighbours(at)) == 8]


def _cost(runs: Sequence[Timing], robots: Sequence[str]) -> dict[str, float]:
    """The processor seconds and the bytes of one tick of these robots."""
    ticks = [run.seconds[name] for run in runs for name in robots]
    settled = [t for series in ticks for t in series[round(_SETTLING * len(series)) :]]
    median, high = np.percentile(settled, [50, 99]).tolist()
    sent = float(np.mean([np.mean(runs[0].sent[name]) for name in robots]))
    return {"median_seconds": median, "p99_seconds": high, "bytes": sent}


def tick(effort: Effort) -> Rows:
    """A whole tick, from sensors to bytes, of moving planar robots with eight neighbours."""
    robots, seconds, rounds = (16, 20.0, 1) if effort is FULL else (9, 0.6, 1)
    trees = {"this tree": Path(__file__).parents[3]}
    if other := os.environ.get(_AGAINST):
        if not Path(other, "coop_loc_oci").is_dir():
            raise InputError(f"{_AGAINST}: {other} is not a checkout of this project")
        trees = {"the other tree": Path(other), **trees}
    inner = _surrounded(World(robots))
    for calibrating in (False, True):
        runs: dict[str, list[Timing]] = {label: [] for label in trees}
        for _, label in itertools.product(range(rounds), trees):  # in turn, as the load varies
            runs[label].append(_timed_in(trees[label], robots, seconds, calibrating))
        totals = [
            sum(sum(map(sum, one.seconds.values())) for one in some) for some in runs.values()
        ]
        for (label, some), total in zip(runs.items(), totals, strict=True):
            yield {
                "case": label,
                "self_calibration": calibrating,
                **_cost(some, inner),
                "fleet_cpu_ratio": total / totals[0],
                "rmse": some[0].rmse,
            }


def fleet_size(effort: Effort) -> Rows:
    """A whole tick of a robot with eight neighbours, as the fleet around it grows."""
    sizes, seconds = ((25, 100, 400), 3.0) if effort is FULL else ((9, 16), 0.3)
    first = None
    for robots in sizes:
        cost = _cost([timed(moving_fleet(robots, seconds))], _surrounded(World(robots)))
        first = first or cost["median_seconds"]
        yield {"robots": robots, **cost, "ratio": cost["median_seconds"] / first}


def _smoothed(recording: Recording, ticks: int) -> tuple[float, float]:
    """The smoother's mean seconds over so many last ticks, and its RMSE."""
    clock: list[float] = []
    paths = smooth(recording, 1, lambda: clock.append(time.thread_time()))
    return (clock[-1] - clock[-1 - ticks]) / ticks, score(paths, recording.truth)["rmse"]


def smoother(effort: Effort) -> Rows:
    """Processor seconds a tick, beside GTSAM's fixed-lag smoother with every robot's covariance."""
    require("gtsam", "gtsam")
    sizes, measured = ((5, 25, 100), 1.0) if effort is FULL else ((3,), 0.3)
    for robots in sizes:
        recording = moving_fleet(robots, LAG_SECONDS + measured)
        ticks = round(measured / recording.clock.period)  # the last, when its window is full
        (gtsam_seconds, gtsam_rmse), ours = _smoothed(recording, ticks), timed(recording)
        each = [float(np.mean(series[-ticks:])) for series in ours.seconds.values()]
        yield {
            "robots": robots,
            "busiest_robot_seconds": max(each),
            "fleet_seconds": sum(each),
            "gtsam_seconds": gtsam_seconds,
            "rmse": ours.rmse,
            "gtsam_rmse": gtsam_rmse,
        }
