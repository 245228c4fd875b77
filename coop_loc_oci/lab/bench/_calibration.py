"""Self-calibration among simulated robots whose sensors have systematic errors."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...settings import systematic
from ..recordings import play, score, world_recording
from ..worlds import World
from ._offline import FULL, Effort

_LOSS, _PERIOD = 0.2, 0.5


class Outcome(NamedTuple):
    """``widest`` is the largest deviation of a calibration at the end, over its prior's."""

    rmse: float
    nees: float
    widest: float


def drive(world: World, seconds: float, **parameters: Any) -> Outcome:
    """Run a world on a lossy radio. Its robots are told nothing of their flaws."""
    told = world_recording(replace(world, flawed=False), seconds, {"period": _PERIOD} | parameters)
    recording = replace(world_recording(world, seconds), robots=told.robots)
    run = play(recording, _LOSS, world.seed)
    figures = score(run.paths, recording.truth)
    shares = [
        belief.std / systematic(name).std
        for localizer in run.localizers.values()
        for name, belief in localizer.calibration.learned.items()
    ]
    return Outcome(figures["rmse"], figures["mean_nees"], max(shares, default=0.0))


def calibration(effort: Effort) -> Iterator[dict[str, Any]]:
    """Flawed planar robots on a sparse radio with 20% loss, with and without self-calibration."""
    many, few, seconds = (25, 9, 30.0) if effort == FULL else (4, 2, 2.0)
    for robots, seeds, duration, learning, more in (
        (many, effort.repeats, seconds, False, {}),
        (many, effort.repeats, seconds, True, {}),
        (few, 1, seconds, True, {"max_copies": 0}),
        (few, 1, 10 * seconds, True, {"max_copies": 0}),
    ):
        worlds = [World(robots, seed, flawed=True) for seed in range(seeds)]
        runs = [drive(one, duration, self_calibration=learning, **more) for one in worlds]
        rmse, nees, widest = np.array(runs).T
        yield {
            "robots": robots,
            "seeds": seeds,
            "seconds": duration,
            "self_calibration": learning,
            "copies": not more,
            "rmse": float(np.sqrt(np.mean(rmse**2))),
            "mean_nees": float(nees.mean()),
            "worst_seed_nees": float(nees.max()),
            "widest_bound_over_prior": float(widest.max()),
        }
