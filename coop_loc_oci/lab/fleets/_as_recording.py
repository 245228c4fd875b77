"""One run of a linear scenario as sensor messages, so that it can go through real nodes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._errors import InputError
from ..._linalg import Array
from ...filter import FilterOptions
from ...parameters import NANO
from ...sensors import UNMEASURED, ros_covariance
from ...settings import make_settings
from ..baselines import make_team
from ..recordings import Recording, Truth
from ..worlds import MAX_DEGREE, Event, Fixed, Scenario, plans, pose_message, sampled, starts

_FIRST_TICK = 1001  # well after time zero, which to ROS means that the clock has not begun


def as_recording(scenario: Scenario, seed: int, options: FilterOptions) -> Recording:
    """The run of this seed, for nodes that are set up as the offline filter is."""
    if not isinstance(scenario.topology, Fixed):
        raise InputError(
            f"{scenario.name}: a swarm cannot run as nodes, whose neighbours are fixed"
        )
    if scenario.is_flawed:
        raise InputError(f"{scenario.name}: biased and lasting errors are for `simulate` alone")
    if max(scenario.relative_variance, scenario.absolute_variance) >= UNMEASURED:
        raise InputError(f"{scenario.name}: to a node, a variance of {UNMEASURED:g} is no reading")
    size, heard = len(scenario.motion.A), next(plans(replace(scenario, loss=0.0), seed)).heard
    given = {
        "period": scenario.period,
        "model": scenario.model,
        "dimensions": scenario.dimensions,
        "noise_density": scenario.noise_density,
        "gamma": scenario.gamma,
        "max_neighbors": MAX_DEGREE if scenario.max_neighbors is None else scenario.max_neighbors,
        "initial_pose": [0.0] * size,
        "initial_std": [scenario.initial_variance**0.5] * size,
        "initial_independent": True,
        "relative_pose_mutual": scenario.shared,
        "gate": 1.0,
    } | {key: getattr(options, key) for key in ("method", "solver", "criterion", "horizon")}
    robots = {name: make_settings(given | {"neighbors": heard[name]}, name) for name in heard}
    period = robots[scenario.names[0]].period_ns
    stamps = period * (_FIRST_TICK + np.arange(scenario.steps))
    states = np.array([list(truth.values()) for _, truth in sampled(scenario, seed)])
    poses = np.zeros((*states.shape[:2], 4))
    poses[:, :, : scenario.dimensions] = states[:, :, : scenario.dimensions]
    truth = {name: Truth(stamps / NANO, poses[:, i]) for i, name in enumerate(scenario.names)}
    events = partial(_events, scenario, seed, period)
    return Recording(scenario.name, robots, int(stamps[0]), int(stamps[-1]), events, truth)


def _events(scenario: Scenario, seed: int, period: int) -> Iterator[Event]:
    for tick, (plan, _) in enumerate(sampled(scenario, seed), _FIRST_TICK):
        for name, one in plan.inputs.items():
            for reading in one.readings:
                x, y, z = [*reading.value.tolist(), 0.0, 0.0][:3]
                covariance = ros_covariance(range(scenario.dimensions), reading.covariance)
                key, frame = (
                    ("relative_pose", name) if reading.targets else ("absolute_pose", "map")
                )
                child = "".join(reading.targets)
                message = pose_message(tick * period, frame, (x, y, z, 0.0), covariance, child)
                yield Event(tick * period, name, key, message)


def offline_states(scenario: Scenario, seed: int, options: FilterOptions) -> Array:
    """The offline filter's states on the same run, by tick, robot and entry."""
    options = replace(options, gamma=scenario.gamma, max_neighbors=scenario.max_neighbors)
    team = make_team(options.method, starts(scenario), options)
    steps = (
        team.step(tick, plan.inputs, plan.heard)
        for tick, (plan, _) in enumerate(sampled(scenario, seed), 1)
    )
    return np.array([[step.estimates[name][0] for name in scenario.names] for step in steps])
