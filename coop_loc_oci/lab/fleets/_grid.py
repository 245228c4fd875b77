"""A linear scenario through real nodes, compared with the offline filter."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...filter import FilterOptions
from ...robot import Estimate
from ...ros import Spinner
from .._parallel import Progress, silent
from ..recordings import Recording, Trajectory, Truth, score
from ..worlds import Scenario
from ._as_recording import as_recording, offline_states
from ._lockstep import Driver


class FleetResult(NamedTuple):
    """What a run of real nodes gave."""

    summary: dict[str, Any]
    paths: dict[str, Trajectory]
    truth: Mapping[str, Truth]


def trajectories(
    recording: Recording, estimates: Mapping[str, Sequence[Estimate]]
) -> dict[str, Trajectory]:
    """Each robot's estimates as a trajectory."""
    paths = {name: Trajectory.empty(one.layout) for name, one in recording.robots.items()}
    for name, path in paths.items():
        for estimate in estimates[name]:
            path.add(*estimate[:3])
    return paths


def drive_scenario(
    spinner: Spinner,
    node: Any,
    scenario: Scenario,
    seed: int,
    options: FilterOptions,
    progress: Progress = silent,
    check: Callable[[], None] = lambda: None,
) -> FleetResult:
    """Play one run to nodes that are started elsewhere."""
    recording = as_recording(scenario, seed, options)
    driver = Driver(spinner, node, recording, scenario.loss, seed)
    complete = driver.run(progress, check)
    paths = trajectories(recording, driver.estimates)
    summary = score(paths, recording.truth) | {"method": options.method, "complete": complete}
    # Nodes draw their own losses, and take a shared reading from one end only.
    if complete and not scenario.loss and not scenario.shared:
        states = np.array([[one.state for one in some] for some in driver.estimates.values()])
        offline = offline_states(scenario, seed, options)
        summary["max_difference_from_offline"] = float(abs(states.swapaxes(0, 1) - offline).max())
    return FleetResult(summary, paths, recording.truth)
