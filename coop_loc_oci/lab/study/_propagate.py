"""Errors under the gains that a method really used: sampled in trials, and exactly in the audit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..._linalg import Array, root
from ...filter import Gain
from ..baselines import check_global_size
from ..worlds import Plan, Scenario


class _Block(NamedTuple):
    robots: list[int]
    sources: list[int]
    on_errors: Array
    samples: list[int]
    on_samples: Array


class Transition:
    """One tick's update as a linear map, on arrays indexed by robot or sample, entry and column."""

    def __init__(self, gains: Sequence[Gain], plan: Plan, index: dict[str, int]) -> None:
        self.samples = plan.samples
        self._blocks = []
        for robots, sources, on_errors, readings, K in gains:
            noises = [plan.noise[reading] for reading in readings]
            scales = np.repeat([scale for _, scale in noises], K.shape[1] // max(len(noises), 1))
            self._blocks.append(
                _Block(
                    [index[name] for name in robots],
                    [index[name] for name in sources],
                    on_errors,
                    [sample for sample, _ in noises],
                    K * scales,
                )
            )

    def apply(self, errors: Array | None, normal: Array | None, size: int) -> Array:
        """The updated errors, from prediction errors and standard normal samples. None is zero."""
        given = errors if errors is not None else normal
        assert given is not None
        width = given.shape[2]
        result = np.zeros((sum(len(block.robots) for block in self._blocks), size, width))
        for robots, sources, on_errors, samples, on_samples in self._blocks:
            new = np.zeros((len(on_errors), width))
            if errors is not None:
                new += on_errors @ errors[sources].reshape(-1, width)
            if normal is not None and samples:
                new += on_samples @ normal[samples].reshape(-1, width)
            result[robots] = new.reshape(-1, size, width)
        return result


class Trials:
    """Monte Carlo runs that share their gains, advanced together."""

    def __init__(self, scenario: Scenario, runs: int, rng: np.random.Generator) -> None:
        self._scenario, self._rng = scenario, rng
        self._noise_root = root(scenario.motion.Q)
        shape = len(scenario.names), len(scenario.motion.A), runs
        self.errors: Array = scenario.initial_variance**0.5 * rng.normal(size=shape)

    def advance(self, transition: Transition, information: Array) -> tuple[Array, Array]:
        """Each run's mean error norm and mean NEES over the robots, after one more tick."""
        _, size, runs = shape = self.errors.shape
        process = self._noise_root @ self._rng.normal(size=shape)
        normal = self._rng.normal(size=(transition.samples, self._scenario.dimensions, runs))
        errors = transition.apply(self._scenario.motion.A @ self.errors - process, normal, size)
        self.errors = errors
        return scored(errors, information)


def scored(errors: Array, information: Array) -> tuple[Array, Array]:
    """Each run's mean error norm and mean NEES, from errors by robot, entry and run."""
    norms = np.sqrt((errors * errors).sum(1))
    return norms.mean(0), (errors * (information @ errors)).sum(1).mean(0)


class Audit:
    """The exact covariance of the whole fleet's errors."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._count, self._size = len(scenario.names), len(scenario.motion.A)
        check_global_size("the audit", self._count * self._size)
        self._P = scenario.initial_variance * np.eye(self._count * self._size)
        self._Q = block_diag(*[scenario.motion.Q] * self._count)

    def advance(self, transition: Transition, bounds: Array) -> tuple[float, float, float]:
        """After one more tick: the expected error norm, the expected NEES and the least margin."""
        count, size, dimensions = self._count, self._size, self._scenario.dimensions
        total, P = count * size, self._P
        for _ in range(2):
            P = (self._scenario.motion.A @ P.reshape(count, size, total)).reshape(total, total).T
        P = P + self._Q
        for _ in range(2):
            P = transition.apply(P.reshape(count, size, total), None, size).reshape(total, total).T
        if width := transition.samples * dimensions:
            G = transition.apply(None, np.eye(width).reshape(-1, dimensions, width), size)
            P = P + G.reshape(total, width) @ G.reshape(total, width).T
        self._P = P
        robots = np.arange(count)
        own = P.reshape(count, size, count, size)[robots, :, robots, :]
        return audited(own, bounds)


def audited(exact: Array, bounds: Array) -> tuple[float, float, float]:
    """The expected error norm, the expected NEES and the least margin, over the robots."""
    whiten = np.linalg.inv(np.linalg.cholesky(bounds))
    ratios = np.linalg.eigvalsh(whiten @ exact @ whiten.transpose(0, 2, 1))
    return float(expected_norm(exact).mean()), ratios.sum(1).mean(), 1.0 / ratios.max()


def expected_norm(covariances: Array) -> Array:
    """The mean length of Gaussian vectors with these covariances.

    ``|e|`` is the integral of ``(1 - exp(-t |e|^2)) t^(-3/2) / (2 sqrt(pi))`` over t > 0, and the
    mean of that exponential is known. The trapezoid rule in log t converges geometrically.
    """
    variances = np.maximum(np.linalg.eigvalsh(covariances), 0.0)
    total = variances.sum(1)
    spacing = 0.5
    t = np.exp(np.arange(-40.0, 40.0, spacing))
    shares = variances / total[:, None]
    heights = -np.expm1(-0.5 * np.log1p(2.0 * shares[:, :, None] * t).sum(1)) / np.sqrt(t)
    return np.sqrt(total) * heights.sum(1) * spacing / (2.0 * np.sqrt(np.pi))
