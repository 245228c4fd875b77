"""Problems from running filters, in the paper's own form, for benchmarks and solver checks."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..._linalg import Array
from ...filter import FilterOptions, Message, Sighting, label_readings, measurement, observe, stack
from ..baselines import Filters, make_team
from ..worlds import Plan, Scenario, plans, starts


class Problem(NamedTuple):
    """The first arguments of `solve_oci`."""

    H: Array
    R: Array
    C: Array
    bounds: list[tuple[Array, Array]]
    carry: tuple[Array, Array]


def paper_problem(tracked: Sequence[Message], own: Sequence[Sighting]) -> Problem:
    """The first robot's problem, by the paper's eqs. (P_I_2), (Eee) and (admissible_P)."""
    past = stack(tracked, 1, with_own=False)
    sizes = [len(message.prediction.state) for message in tracked]
    stacked = measurement(observe(tracked, own, shared=False)[0], sizes)
    n, width = sizes[0], len(past.errors)
    D, noise = past.matrix[:, :width], past.matrix[:, width:]
    E = noise @ noise.T
    T = block_diag(np.eye(n), -stacked.C[:, n:])
    R = T @ E @ T.T + block_diag(np.zeros((n, n)), stacked.noise_root @ stacked.noise_root.T)
    bounds = []
    for bound in past.bounds:
        W = np.eye(width)[[past.errors[label] for label in bound.errors]]
        factor = np.linalg.inv(bound.rows)
        bounds.append((W, factor @ factor.T))
    return Problem(np.vstack([np.eye(n), stacked.C[:, :n]]), R, T @ D, bounds, (D, E))


def running(
    scenario: Scenario, options: FilterOptions
) -> Iterator[tuple[Plan, dict[str, Message]]]:
    """The plan and the messages of each tick of a fleet of filters."""
    team = make_team(options.method, starts(scenario), options)
    assert isinstance(team, Filters)
    for tick, plan in enumerate(plans(scenario, 0), 1):
        team.step(tick, plan.inputs, plan.heard)
        yield plan, team.messages


def problems(scenario: Scenario, name: str) -> Iterator[Problem]:
    """One robot's problems under ``dmve``, from tick 2, the first with anything unknown."""
    for plan, messages in running(scenario, FilterOptions("dmve")):
        own = messages[name]
        if own.tick > 1:
            tracked = [own, *(messages[other] for other in plan.heard[name])]
            yield paper_problem(tracked, label_readings(0, plan.inputs[name].readings))
