"""Trials and the audit where readings have biases, errors that last, and errors in common.

One vector holds every robot's error, its estimates of its systematic errors, and the true ones. A
tick is a linear map of it and of fresh noise, whether or not the method knows of those errors.
"""

import copy
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from ..._linalg import Array, root
from ...calibration import DRIFT_SECONDS
from ...filter import TickInput
from ...settings import Settings, make_settings
from ..baselines import Calibrating, Step, Team, check_global_size
from ..worlds import Plan, Scenario
from ._propagate import audited, scored


class _Origin:
    far_end, correlation_time = "", -1.0
    terms: tuple[str, ...] = ()

    def __init__(self, key: str, is_gnss: bool) -> None:
        self.key, self.is_gnss = key, is_gnss


class Map(NamedTuple):
    """``vector = T @ vector + G @ normal``, and where each robot's pose error then is."""

    T: Array
    G: Array
    poses: NDArray[np.intp]


class Flawed:
    """Runs a team through the node's own treatment of such errors, if the scenario asks for it."""

    def __init__(self, scenario: Scenario, team: Team) -> None:
        self._scenario = scenario
        self._team = Calibrating(team, {name: self._settings(name) for name in scenario.names})
        self._sizes = dict.fromkeys(scenario.names, len(scenario.motion.A))
        self._along = np.full(scenario.dimensions, scenario.dimensions**-0.5)  # of every bias
        self._truths = 0  # none before the first tick

    def _settings(self, name: str) -> Settings:
        s = self._scenario
        given: dict[str, object] = {"period": min(max(s.period, 1e-3), 3600.0), "model": s.model}
        given |= {"dimensions": s.dimensions, "neighbors": ["any"]}
        if s.self_calibration:
            kinds = "sighting", "pose", "gnss"
            given |= {f"{kind}_correlation_time": s.correlation_time for kind in kinds}
            given |= {"self_calibration": True, "calibration.sighting_scale": [1.0, 0.0]}
            given["calibration.sighting_range_bias"] = [0.0, s.bias_variance**0.5]
        return make_settings(given, name)

    def step(
        self, tick: int, inputs: Mapping[str, TickInput], heard: Mapping[str, Sequence[str]]
    ) -> Step:
        """As `Team.step`."""
        return self._team.step(tick, {n: self._with_origins(x) for n, x in inputs.items()}, heard)

    def _with_origins(self, one: TickInput) -> TickInput:
        readings = list(map(copy.copy, one.readings))
        for reading in readings:
            reading.value = self._along  # the gains depend on a value only by its direction
            common = not reading.targets and self._scenario.common_share > 0.0
            reading.origin = _Origin("sighting" if reading.targets else "fix", common)
        return one._replace(readings=readings)

    def map(self, step: Step, plan: Plan) -> Map:
        """What the step that was just made does to the vector."""
        s, inputs = self._scenario, self._team.inputs
        moves = [inputs[n].motion.propagate(np.zeros(size))[1] for n, size in self._sizes.items()]
        self._sizes = {name: len(A) for name, A in zip(s.names, moves, strict=True)}
        ends = itertools.accumulate(self._sizes.values())
        rows = {n: np.arange(e - self._sizes[n], e) for n, e in zip(s.names, ends, strict=True)}
        sent = rows | {name: rows[name][list(entries)] for name, entries in step.sent.items()}
        kept, fresh = self._truth_step(plan)
        noises = [np.eye(len(A), len(s.motion.A)) @ root(s.motion.Q) for A in moves]
        T, G = block_diag(*moves, kept), block_diag(*noises, fresh)
        check_global_size("a scenario with biased or lasting errors", len(T))
        update, first = np.eye(len(T)), len(T) - len(fresh)
        for robots, sources, on_errors, readings, K in step.gains:
            own = np.concatenate([rows[name] for name in robots])
            seen = np.concatenate([(rows if n in robots else sent)[n] for n in sources])
            update[own] = 0.0
            update[np.ix_(own, seen)] = on_errors
            if readings:
                update[own, first:] = K @ np.vstack([self._error(plan, *one) for one in readings])
        poses = np.array([places[: len(s.motion.A)] for places in rows.values()])
        return Map(update @ T, update @ G, poses)

    def _truth_step(self, plan: Plan) -> tuple[Array, Array]:
        """The truths are each robot's bias, then each stream's error, then the common error."""
        s, lasting = self._scenario, self._scenario.correlation_time
        decays = np.zeros(len(s.names) + (plan.samples + 1) * s.dimensions)
        decays[: len(s.names)] = math.exp(-s.period / DRIFT_SECONDS)
        decays[len(s.names) :] = math.exp(-s.period / lasting) if lasting else 0.0
        before, self._truths = self._truths, len(decays)
        kept = decays[:, None] * np.eye(len(decays), before)
        return kept, np.diag(np.sqrt(1.0 - (kept * kept).sum(1)))

    def _error(self, plan: Plan, robot: str, number: int) -> Array:
        """A reading's error in terms of the truths."""
        s, (sample, scale) = self._scenario, plan.noise[robot, number]
        size, error = s.dimensions, np.zeros((s.dimensions, self._truths))
        first, common = len(s.names) + sample * size, 0.0
        if plan.inputs[robot].readings[number].targets:
            error[:, s.names.index(robot)] = s.bias_variance**0.5 * self._along
        else:
            common = s.common_share
        error[:, first : first + size] = scale * math.sqrt(1.0 - common) * np.eye(size)
        error[:, -size:] = scale * math.sqrt(common) * np.eye(size)
        return error


class FlawedTrials:
    """As `Trials`."""

    def __init__(self, scenario: Scenario, runs: int, rng: np.random.Generator) -> None:
        shape, self._rng = (len(scenario.names), len(scenario.motion.A), runs), rng
        self.errors: Array = scenario.initial_variance**0.5 * rng.normal(size=shape)
        self._vector = self.errors.reshape(-1, runs)

    def advance(self, transition: Map, information: Array) -> tuple[Array, Array]:
        """Each run's mean error norm and mean NEES over the robots, after one more tick."""
        T, G, poses = transition
        normal = self._rng.normal(size=(G.shape[1], self._vector.shape[1]))
        self._vector = T @ self._vector + G @ normal
        self.errors = self._vector[poses]
        return scored(self.errors, information)


class FlawedAudit:
    """As `Audit`."""

    def __init__(self, scenario: Scenario) -> None:
        self._P = scenario.initial_variance * np.eye(len(scenario.names) * len(scenario.motion.A))

    def advance(self, transition: Map, bounds: Array) -> tuple[float, float, float]:
        """After one more tick: the expected error norm, the expected NEES and the least margin."""
        T, G, poses = transition
        self._P = T @ self._P @ T.T + G @ G.T
        return audited(self._P[poses[:, :, None], poses[:, None, :]], bounds)
