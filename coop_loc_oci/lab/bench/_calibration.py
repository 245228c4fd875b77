"""Self-calibration among simulated robots whose sensors have systematic errors."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._linalg import Array
from ...calibration import Calibration
from ...models import wrap_angle
from ...parameters import NANO
from ...robot import Health
from ...sensors import Sensors
from ...settings import Settings, make_settings, systematic
from ..baselines import Filters
from ..worlds import STEP_SECONDS, SimulatedSensors, World
from ._offline import Effort

_PERIOD = 0.5
_START = 1000 * NANO
_TOLD = "neighbors", "initial_pose", "initial_std", "initial_independent", "odom_correlation_time"


class Outcome(NamedTuple):
    """Means over the robots, by tick, and the widest calibration bound as a share of its prior."""

    squares: Array
    nees: Array
    widest: Array


def told(world: World, index: int, **more: object) -> Settings:
    """A robot's settings, with the defaults that go with ``more``."""
    usual = world.settings(index)
    given = {key: getattr(usual, key) for key in _TOLD} | {"solver_budget": 0.0}
    return make_settings(given | more, usual.name)


def drive(world: World, seconds: float, loss: float, **parameters: object) -> Outcome:
    """Run the world's robots on a radio that loses each delivery with the chance ``loss``."""
    robots = {name: told(world, i, **parameters) for i, name in enumerate(world.names)}
    calibrations = {name: Calibration(s) for name, s in robots.items()}
    team = Filters(
        {
            name: calibrations[name].new_filter(
                np.array(s.initial_pose), np.diag(s.initial_std) ** 2, independent=True
            )
            for name, s in robots.items()
        }
    )
    rng, rows = np.random.default_rng([world.seed, 3]), []
    for tick, elapsed, sensors in _ticks(world, robots, seconds):
        inputs = {name: one for name in robots if (one := sensors[name].close(tick))}
        heard = {n: [m for m in s.neighbors if rng.random() >= loss] for n, s in robots.items()}
        estimates = team.step(tick, inputs, heard).estimates
        scores = [_score(world, i, elapsed, *estimates[n]) for i, n in enumerate(world.names)]
        shares = [
            belief.std / systematic(name).std
            for one in calibrations.values()
            for name, belief in one.learned.items()
        ]
        rows.append([*np.mean(scores, 0), max(shares, default=0.0)])
    return Outcome(*np.array(rows).T)


def _ticks(
    world: World, robots: dict[str, Settings], seconds: float
) -> Iterator[tuple[int, float, dict[str, Sensors]]]:
    sensors = {name: Sensors(settings, Health()) for name, settings in robots.items()}
    simulated = [SimulatedSensors(world, index) for index in range(world.robots)]
    period, step = next(iter(robots.values())).period_ns, round(STEP_SECONDS * NANO)
    for stamp in range(_START, _START + round(seconds * NANO) + 1, step):
        elapsed = (stamp - _START) / NANO
        for one in simulated:
            for _, name, key, message in one.step(stamp, elapsed):
                if key in sensors[name].intake.inputs:
                    sensors[name].add(key, message, stamp)
        if stamp > _START and stamp % period == 0:
            yield stamp // period, elapsed, sensors


def _score(world: World, index: int, elapsed: float, state: Array, bound: Array) -> list[float]:
    x, y, _, yaw = world.pose(index, elapsed)
    error = np.array([state[0] - x, state[1] - y, wrap_angle(state[2] - yaw)])
    return [error[:2] @ error[:2], error @ np.linalg.solve(bound, error)]


def calibration(effort: Effort) -> Iterator[dict[str, Any]]:
    """Flawed planar robots on a sparse radio with 20% loss, with and without self-calibration."""
    robots, seconds = (25, 30.0) if effort.repeats > 1 else (4, 3.0)
    worlds = [World(robots, seed, flawed=True) for seed in range(effort.repeats)]
    errors = []
    for learning in (False, True):
        runs = [
            drive(one, seconds, 0.2, period=_PERIOD, self_calibration=learning) for one in worlds
        ]
        squares, nees, widest = np.moveaxis(np.array(runs), 1, 0)
        errors.append(squares.mean(1))
        thirds = [float(part.max()) for part in np.array_split(widest, 3, axis=1)]
        yield {
            "self_calibration": learning,
            "robots": robots,
            "seeds": len(worlds),
            "rmse": float(np.sqrt(squares.mean())),
            "seeds_bettered": int((errors[-1] < errors[0]).sum()),
            "mean_nees": float(nees.mean()),
            "worst_seed_nees": float(nees.mean(1).max()),
            **{f"widest_std_over_prior_{part}": x for part, x in enumerate(thirds, 1)},
        }
