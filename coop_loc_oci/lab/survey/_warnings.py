"""Signs that a fit should not be trusted."""

import math
from collections.abc import Iterator

import numpy as np

from ...settings import FAR_BIAS
from ._fit import Solution
from ._solve import KNEE

_MANY = 0.25  # a share of outliers that is worth a warning
_UNUSUAL = 4.0  # deviations from its prior, for a sensor's error; and a factor on its noise


def warnings(solution: Solution) -> Iterator[str]:
    """What the user should check, though there is a result."""
    problem, graph, x = solution.problem, solution.graph, solution.x
    residuals = problem.residuals(x)
    # A sensor that is far better than stated may still have long tails.
    outliers = (
        problem.squares(residuals * np.minimum(3.0 * problem.factors, 1.0)[problem.groups]) > KNEE
    )
    for name in solution.determined:
        mine = solution.rows_of(name)
        if (share := outliers[mine].mean()) > _MANY:
            yield (
                f"{share:.0%} of the readings of {name} fit no one place: it may have moved, be "
                "blocked, or share its ID with another"
            )
        blocks, groups = (len(np.unique(one[mine])) for one in (graph.rows.block, graph.rows.group))
        observers = {graph.groups[group].robot for group in np.unique(graph.rows.group[mine])}
        if blocks == groups and len(observers) == 1 and name not in solution.trusted:
            yield f"{name} was seen from only one place, so nothing confirms it: pass it again"
    if (abs(residuals[np.flatnonzero(problem.is_tape)]) > _UNUSUAL).any():
        yield "the taped distances disagree with each other or with the map: measure them again"
    for (robot, name), entry in graph.errors.items():
        value, prior = x.ravel()[entry], graph.prior.ravel()[entry]
        if abs(value - prior) * graph.prior_weight.ravel()[entry] > _UNUSUAL:
            shown = math.exp(value) if name.endswith("scale") else value
            whose = "" if name.startswith(FAR_BIAS) else f"{robot}'s "
            yield f"the fit needs {whose}{name} to be {shown:.2f}, which is unusual: check it"
    for group, factor in zip(graph.groups, problem.factors, strict=True):
        if factor > _UNUSUAL and group.name != "motion":
            yield f"{group.robot}'s {group.name} is {factor:.0f} times as noisy as stated"
