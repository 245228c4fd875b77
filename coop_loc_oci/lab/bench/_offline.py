"""Benchmarks. Speed is given as ratios within one run, against Theorem 1's program by cvxpy."""

import platform
import resource
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy

from ...filter import REMEDIES, FilterOptions, RobotFilter, decode, encode
from ...fusion import Objective, pose_problem, solve_oci, solve_sdp
from .._parallel import cores
from ..baselines import Filters, make_team
from ..study import Study, problems, simulate
from ..worlds import Scenario, listed, paper_grid, plans, ring, starts

_INTERIOR = "robot15"
Rows = Iterator[dict[str, Any]]


class Effort(NamedTuple):
    """How much to measure."""

    steps: int
    baselines: int
    repeats: int
    dimensions: tuple[int, ...]
    neighbours: tuple[int, ...]
    sides: tuple[int, int]


FULL = Effort(70, 5, 10, (1, 2, 3), (1, 2, 4, 6, 8, 12), (24, 50))
QUICK = Effort(5, 1, 1, (1,), (1, 4), (6, 8))


def machine() -> dict[str, Any]:
    """What the figures were measured on."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return {
        "cpu": models[0] if models else platform.machine(),
        "cores": cores(),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }


def _seconds(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


class Ticks(NamedTuple):
    """One robot's ticks in a running fleet: whole, the solve alone, and the bytes sent."""

    seconds: list[float]
    solve_seconds: list[float]
    sizes: list[int]


def timed_ticks(scenario: Scenario, options: FilterOptions, name: str, repeats: int) -> Ticks:
    """Time a robot's predict, encode, decode and update, from the second tick on."""
    team = make_team(options.method, starts(scenario), options)
    assert isinstance(team, Filters)
    recorded = []
    for tick, plan in enumerate(plans(scenario, 0), 1):
        team.step(tick, plan.inputs, plan.heard)
        recorded.append((plan.inputs[name], [encode(team.messages[n]) for n in plan.heard[name]]))
    ticks = Ticks([], [], [])
    for _ in range(repeats):
        state, covariance, _ = starts(scenario)[name]
        robot = RobotFilter(name, state, covariance, options, independent=True, incarnation=0)
        for tick, (inputs, received) in enumerate(recorded, 1):
            began = time.perf_counter()
            sent = encode(robot.predict(tick, *inputs))
            update = robot.update([decode(data) for data in received])
            if tick > 1:
                ticks.seconds.append(time.perf_counter() - began)
                ticks.solve_seconds.append(update.solve_seconds)
                ticks.sizes.append(len(sent))
    return ticks


def _tick_figures(ticks: Ticks) -> dict[str, float]:
    median, high = np.percentile(ticks.seconds, [50, 99]).tolist()
    return {"median_seconds": median, "p99_seconds": high, "bytes": max(ticks.sizes)}


def solver(effort: Effort) -> Rows:
    """An interior grid robot: the baseline, a cold solve, a running solve and a whole tick."""
    for dimensions in effort.dimensions:
        scenario = paper_grid(6, steps=effort.steps, dimensions=dimensions)
        found = list(problems(scenario, _INTERIOR))
        picked = [found[at] for at in np.linspace(len(found) - 1, 2, effort.baselines).astype(int)]
        objective = Objective("trace", scenario.gamma)
        solve_sdp(pose_problem(*picked[0], objective)[0])  # imports and caches are not the baseline
        whole, clarabel, gaps = [], [], []
        for problem in picked:
            began = time.perf_counter()
            result = solve_sdp(pose_problem(*problem, objective)[0])
            whole.append(time.perf_counter() - began)
            clarabel.append(result.solver_seconds)
            gaps.append(abs(solve_oci(*problem).objective / result.value - 1.0))
        calls = [partial(solve_oci, *problem) for problem in picked]
        cold = [_seconds(call) for call in calls for _ in range(5 * effort.repeats)]
        running = timed_ticks(scenario, FilterOptions("dmve"), _INTERIOR, effort.repeats)
        tick = timed_ticks(scenario, FilterOptions(), _INTERIOR, effort.repeats)
        baseline = statistics.median(whole)
        times = {"cold": cold, "running": running.solve_seconds, "tick": tick.seconds}
        medians = {key: statistics.median(some) for key, some in times.items()}
        yield {
            "state_size": 2 * dimensions,
            "baseline_seconds": baseline,
            "clarabel_seconds": statistics.median(clarabel),
            **{f"{key}_seconds": median for key, median in medians.items()},
            "tick_p99_seconds": _tick_figures(tick)["p99_seconds"],
            **{f"{key}_speedup": baseline / median for key, median in medians.items()},
            "objective_difference": max(gaps),
        }


def neighbours(effort: Effort) -> Rows:
    """A `dmve-plus` tick on a ring where every robot has so many neighbours."""
    for count in effort.neighbours:
        robots = 2 if count == 1 else 2 * count + 2
        steps = [1] if count == 1 else [s for s in range(-count // 2, count // 2 + 1) if s]
        edges = tuple(sorted((i, (i + s) % robots) for i in range(robots) for s in steps))
        scenario = Scenario(listed(robots, edges), (0,), steps=effort.steps)
        ticks = timed_ticks(scenario, FilterOptions(), "robot2", effort.repeats)
        yield {"neighbours": count, **_tick_figures(ticks)}


def horizons(effort: Effort) -> Rows:
    """A `dmve-plus` tick in the middle of a 9 by 9 grid, at each horizon."""
    for horizon in (1, 2, 3):
        scenario, options = paper_grid(9, steps=effort.steps), FilterOptions(horizon=horizon)
        ticks = timed_ticks(scenario, options, "robot41", effort.repeats)
        yield {"horizon": horizon, **_tick_figures(ticks)}


def scaling(effort: Effort) -> Rows:
    """A few ticks of `simulate` on a small grid and on a larger one."""
    return _scaling(effort.sides, min(effort.steps, 10), 10)


def _scaling(sides: tuple[int, int], steps: int, runs: int) -> Rows:
    first = None
    for side in sides:
        study = Study(paper_grid(side, steps=steps), ["dmve-plus"], runs)
        seconds = _seconds(partial(simulate, study)) / side**2 / study.scenario.steps
        first = first or seconds
        yield {
            "robots": side * side,
            "seconds_per_robot_tick": seconds,
            "ratio": seconds / first,
            "peak_megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        }


def large(_effort: Effort) -> Rows:
    """`simulate` with its defaults on the 24 by 24 grid and on the 100 by 100 grid."""
    return _scaling((24, 100), 70, 100)


def remedies(effort: Effort) -> Rows:
    """What each part of `dmve-plus` adds, as the mean bound trace of three scenarios."""
    sparse = Scenario(
        ring(8),
        (0,),
        steps=300 * effort.steps // FULL.steps,
        model="random_walk",
        noise_density=0.01,
        relative_variance=0.1,
        absolute_variance=0.1,
        relative_probability=0.05,
        absolute_probability=0.1,
    )
    scenarios = {
        "grid36": paper_grid(6, steps=effort.steps),
        "ring_sparse": sparse,
        "ring_sparse_lossy": replace(sparse, loss=0.2),
    }
    for count, label in enumerate(("none (dmve)", "+ track", "+ share", "+ own", "+ horizon 3")):
        options = FilterOptions(remedies=REMEDIES[:count], horizon=3 if count > 3 else 1)
        studies = {n: Study(one, ["dmve-plus"], 4, options=options) for n, one in scenarios.items()}
        traces = {n: simulate(one)["dmve-plus"].trace_by_tick.mean() for n, one in studies.items()}
        yield {"remedies": label, **{name: float(trace) for name, trace in traces.items()}}
