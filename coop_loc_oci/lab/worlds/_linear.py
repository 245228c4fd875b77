"""The ticks of a linear scenario: what is measured, and what the radio delivers."""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._linalg import Array, root
from ...filter import TickInput
from ...models import AXES, Absolute, Reading, RelativePosition
from ..baselines import Start
from ._scenario import Scenario
from ._topology import Fixed


class Plan(NamedTuple):
    """One tick, with every reading's value zero: in a linear model the gains do not depend on it.

    The noise of a robot's reading is its ``scale`` times the standard normal vector of its
    ``sample``, out of ``samples`` on this tick.
    """

    inputs: dict[str, TickInput]
    heard: dict[str, list[str]]
    noise: dict[tuple[str, int], tuple[int, float]]
    samples: int


def starts(scenario: Scenario) -> dict[str, Start]:
    """Every robot starts from an estimate of zero."""
    size = len(scenario.motion.A)
    start = Start(np.zeros(size), scenario.initial_variance * np.eye(size))
    return dict.fromkeys(scenario.names, start)


def _chance(seed: int, draw: int) -> np.random.Generator:
    return np.random.default_rng([seed, 0, draw])


def first_graph(scenario: Scenario, seed: int) -> Fixed:
    """Who can measure whom on the first tick of the first run."""
    return next(scenario.topology.frames(scenario.period, _chance(seed, 0)))


def plans(scenario: Scenario, seed: int, draw: int = 0) -> Iterator[Plan]:
    """The plans of ticks 1 to ``steps``."""
    rng = _chance(seed, draw)
    frames = scenario.topology.frames(scenario.period, rng)
    plan = None
    for _ in range(scenario.steps):
        if plan is None or scenario.is_random:
            plan = _plan(scenario, next(frames).edges, rng)
        yield plan


def _plan(scenario: Scenario, edges: tuple[tuple[int, int], ...], rng: np.random.Generator) -> Plan:
    names, axes = scenario.names, AXES[: scenario.dimensions]
    zero, unit = np.zeros(len(axes)), np.eye(len(axes))
    readings: dict[str, list[Reading]] = {name: [] for name in names}
    noise: dict[tuple[str, int], tuple[int, float]] = {}

    def add(name: str, reading: Reading, sample: int, scale: float) -> None:
        noise[name, len(readings[name])] = sample, scale
        readings[name].append(reading)

    fix = Reading(Absolute(axes), zero, scenario.absolute_variance * unit)
    fixed = rng.random(len(scenario.anchors)) < scenario.absolute_probability
    for sample in np.flatnonzero(fixed).tolist():
        add(names[scenario.anchors[sample]], fix, sample, scenario.absolute_variance**0.5)

    model, sigma = RelativePosition(axes), scenario.relative_variance**0.5
    keys = [(min(edge), max(edge)) if scenario.shared else edge for edge in edges]
    samples = {key: index for index, key in enumerate(dict.fromkeys(keys))}
    taken = rng.random(len(samples)) < scenario.relative_probability
    for (i, j), key in zip(edges, keys, strict=True):
        if taken[samples[key]]:
            scale = sigma if (i, j) == key else -sigma
            if scenario.shared:
                reading = Reading(model, zero, None, names[j], sources={str(key): scale * unit})
            else:
                reading = Reading(model, zero, scenario.relative_variance * unit, names[j])
            add(names[i], reading, len(fixed) + samples[key], scale)

    heard: dict[str, list[str]] = {name: [] for name in names}
    links = sorted({*edges, *((j, i) for i, j in edges)})
    for (i, j), chance in zip(links, rng.random(len(links)).tolist(), strict=True):
        if chance >= scenario.loss:
            heard[names[i]].append(names[j])
    inputs = {name: TickInput(scenario.motion, readings[name]) for name in names}
    return Plan(inputs, heard, noise, len(fixed) + len(samples))


def sampled(scenario: Scenario, seed: int) -> Iterator[tuple[Plan, dict[str, Array]]]:
    """One run: each tick's plan with real values in its readings, and the true states."""
    rng = np.random.default_rng([seed, 2])
    motion, count = scenario.motion, scenario.dimensions
    states = scenario.initial_variance**0.5 * rng.normal(size=(len(scenario.names), len(motion.A)))
    for plan in plans(scenario, seed):
        states = states @ motion.A.T + rng.normal(size=states.shape) @ root(motion.Q).T
        truth = dict(zip(scenario.names, states, strict=True))
        normal = rng.normal(size=(plan.samples, count))
        inputs = {}
        for name, one in plan.inputs.items():
            readings = [copy.copy(reading) for reading in one.readings]
            for number, reading in enumerate(readings):
                sample, scale = plan.noise[name, number]
                exact = truth[reading.targets[0]] - truth[name] if reading.targets else truth[name]
                reading.value = exact[:count] + scale * normal[sample]
            inputs[name] = one._replace(readings=readings)
        yield plan._replace(inputs=inputs), truth
