"""The Monte Carlo study of a linear scenario."""

import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..._errors import InputError, SolverError
from ..._linalg import Array
from ...filter import FilterOptions
from .._parallel import Advance, Progress, cores, run_jobs, silent
from ..baselines import GLOBAL, SHARE_READINGS, check_global_size, make_team
from ..worlds import Scenario, plans, starts
from ._flawed import Flawed, FlawedAudit, FlawedTrials
from ._propagate import Audit, Transition, Trials

FORMAT = 1
MAX_ERRORS = 20_000_000  # states times runs, held at once
CONFIDENCE = 0.95
_DRAWS = 4
_BATCH = 50  # runs advanced by one thread


@dataclass(frozen=True)
class Study:
    """What to run. ``watched`` are the robots, from zero, whose errors are kept for the report."""

    scenario: Scenario
    methods: Sequence[str]
    runs: int = 100
    seed: int = 0
    audit: bool = False
    options: FilterOptions = FilterOptions()
    watched: Sequence[int] = ()


def default_watched(scenario: Scenario) -> list[int]:
    """The paper's robots 15 and 29 where the fleet has them, or else its first and its last."""
    robots = scenario.topology.robots
    return [14, 28] if robots > 28 else sorted({0, robots - 1})


class Outcome(NamedTuple):
    """One method's results. The series of the watched robots are those of the first run."""

    distance: Array  # by run
    nees: Array  # by run
    nees_by_tick: Array
    trace_by_tick: Array
    seconds: float  # of processor time, for one robot and one tick
    failures: int
    audit: Array | None  # expected distance, expected NEES, least margin
    errors: Array  # by tick, watched robot and entry
    sigmas: Array


def simulate(
    study: Study, progress: Progress = silent, workers: int | None = None
) -> dict[str, Outcome]:
    """Run every method on the same noise. The figures do not depend on the number of workers."""
    scenario = study.scenario
    states = scenario.topology.robots * len(scenario.motion.A)
    for what in [*(m for m in study.methods if m in GLOBAL), *["the audit"] * study.audit]:
        check_global_size(what, states)
    if states * study.runs > MAX_ERRORS:
        raise InputError(f"{study.runs} runs of {states} states pass the limit of {MAX_ERRORS}")
    # Where chance shapes the gains, the runs are spread over a few draws of it.
    draws = min(_DRAWS, study.runs) if scenario.is_random else 1
    shares = [len(range(draw, study.runs, draws)) for draw in range(draws)]
    jobs = [
        partial(_run, study, method, draw, runs)
        for method in study.methods
        for draw, runs in enumerate(shares)
    ]
    try:
        found = run_jobs(jobs, len(jobs) * scenario.steps, progress, workers or cores())
    except np.linalg.LinAlgError as error:
        raise SolverError(
            f"{scenario.name}: its variances span too wide a range: {error}"
        ) from error
    return {
        method: _merge(found[index * draws : (index + 1) * draws], shares)
        for index, method in enumerate(study.methods)
    }


def _run(study: Study, method: str, draw: int, runs: int, advance: Advance) -> Outcome:
    """Design the gains once, and take all the runs through them."""
    scenario, watched = study.scenario, list(study.watched)
    options = replace(study.options, gamma=scenario.gamma, max_neighbors=scenario.max_neighbors)
    team = make_team(method, starts(scenario), options)
    index = {name: place for place, name in enumerate(scenario.names)}
    flawed = Flawed(scenario, team) if scenario.is_flawed else None
    kinds: tuple[Any, Any] = (FlawedTrials, FlawedAudit) if flawed else (Trials, Audit)
    batches = [
        kinds[0](scenario, min(_BATCH, runs - at), np.random.default_rng([study.seed, 1, draw, at]))
        for at in range(0, runs, _BATCH)
    ]
    audit = kinds[1](scenario) if study.audit else None
    totals, seconds, failures = np.zeros((2, runs)), 0.0, 0
    by_tick, audited, errors, sigmas = [], [], [], []
    with ThreadPoolExecutor(cores()) as pool:
        for tick, plan in enumerate(plans(scenario, study.seed, draw), 1):
            began = time.process_time()
            step = (flawed or team).step(tick, plan.inputs, plan.heard)
            seconds += time.process_time() - began
            failures += step.failures
            bounds = np.array([step.estimates[name][1] for name in scenario.names])
            transition = flawed.map(step, plan) if flawed else Transition(step.gains, plan, index)
            one = partial(
                kinds[0].advance, transition=transition, information=np.linalg.inv(bounds)
            )
            scores = np.hstack(list(pool.map(one, batches)))
            totals += scores
            variances = bounds.diagonal(axis1=1, axis2=2)
            by_tick.append((scores[1].mean(), variances.sum(1).mean()))
            errors.append(batches[0].errors[watched, :, 0])
            sigmas.append(np.sqrt(variances[watched]))
            if audit is not None:
                audited.append(audit.advance(transition, bounds))
            advance()
    return Outcome(
        totals[0] / scenario.steps,
        totals[1] / scenario.steps,
        np.array(by_tick)[:, 0],
        np.array(by_tick)[:, 1],
        seconds / scenario.steps / len(index),
        failures,
        _combine(np.array(audited), None) if audited else None,
        np.array(errors),
        np.array(sigmas),
    )


def _combine(audits: Array, weights: Sequence[int] | None) -> Array:
    return np.append(np.average(audits[:, :2], 0, weights), audits[:, 2].min())


def _merge(parts: Sequence[Outcome], runs: Sequence[int]) -> Outcome:
    audits = [part.audit for part in parts if part.audit is not None]
    return parts[0]._replace(
        distance=np.concatenate([part.distance for part in parts]),
        nees=np.concatenate([part.nees for part in parts]),
        nees_by_tick=np.average([part.nees_by_tick for part in parts], 0, runs),
        trace_by_tick=np.average([part.trace_by_tick for part in parts], 0, runs),
        seconds=float(np.mean([part.seconds for part in parts])),
        failures=sum(part.failures for part in parts),
        audit=_combine(np.array(audits), runs) if audits else None,
    )


def _interval(samples: Array) -> list[float] | None:
    """Student's confidence interval of the mean."""
    if len(samples) < 2:
        return None
    quantile = stdtrit(len(samples) - 1, 0.5 + CONFIDENCE / 2)
    half = quantile * samples.std(ddof=1) / np.sqrt(len(samples))
    return [float(samples.mean() - half), float(samples.mean() + half)]


def summarize(study: Study, outcomes: dict[str, Outcome]) -> dict[str, Any]:
    """The study's figures, as `simulate --json` prints them."""
    keys = "expected_D", "expected_ANEES", "min_margin"
    methods = {
        method: {
            "D": float(one.distance.mean()),
            "D_interval": _interval(one.distance),
            "ANEES": float(one.nees.mean()),
            "ANEES_interval": _interval(one.nees),
            "mean_bound_trace": float(one.trace_by_tick.mean()),
            "step_seconds_per_robot": one.seconds,
            "solver_failures": one.failures,
            "shares_readings": method in SHARE_READINGS,
        }
        | ({} if one.audit is None else {"audit": dict(zip(keys, one.audit.tolist(), strict=True))})
        for method, one in outcomes.items()
    }
    return {
        "format": FORMAT,
        "scenario": study.scenario.name,
        "robots": study.scenario.topology.robots,
        "steps": study.scenario.steps,
        "runs": study.runs,
        "seed": study.seed,
        "solver": study.options.solver,
        "criterion": study.options.criterion,
        "horizon": study.options.horizon,
        "methods": methods,
    }
