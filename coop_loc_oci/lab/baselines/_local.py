"""Baselines in which a robot keeps only its own covariance: naive, CI and split CI."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ..._linalg import Array
from ...filter import (
    FilterOptions,
    Gain,
    HeadingCorrection,
    Message,
    Observation,
    TickInput,
    counted_again,
    heading_correction,
    measurement,
    observe,
    passes_gate,
    with_curvature,
)
from ._team import Start, Step, announce

_EDGE = 1e-6  # the search for a weight stays this far inside (0, 1)


class _Split(NamedTuple):
    """A covariance as a part that may be correlated with other estimates, and one that is not."""

    dependent: Array
    independent: Array

    @property
    def total(self) -> Array:
        return self.dependent + self.independent

    def seen_through(self, C: Array) -> "_Split":
        return _Split(C @ self.dependent @ C.T, C @ self.independent @ C.T)


class LocalTeam:
    """Each robot fuses readings one at a time with the predictions that it hears.

    ``naive`` takes every estimate as independent of every other.

    ``ci`` takes nothing as independent. As in Carrillo-Arce, Nerurkar, Gordillo and Roumeliotis, a
    sighting also serves the robot that is seen.

    ``sci`` is the split filter of Li and Nashashibi. A robot's own process noise and sensor
    noise enter its independent part, and a neighbour's estimate is wholly dependent.
    """

    def __init__(self, method: str, starts: Mapping[str, Start], options: FilterOptions) -> None:
        self._method, self._starts, self._options = method, starts, options
        self._states = {name: start.state for name, start in starts.items()}
        self._covariances = {name: self._split(s.covariance, True) for name, s in starts.items()}
        self._heading_corrections: dict[str, HeadingCorrection | None] = {}

    def _split(self, covariance: Array, own: bool) -> _Split:
        independent = self._method == "naive" or (self._method == "sci" and own)
        zero = np.zeros_like(covariance)
        return _Split(zero, covariance) if independent else _Split(covariance, zero)

    def step(
        self, tick: int, inputs: Mapping[str, TickInput], heard: Mapping[str, Sequence[str]]
    ) -> Step:
        """Predict on every robot, then update on every robot."""
        messages, predicted = {}, {}
        for name, one in inputs.items():
            state, A, Q = one.motion.propagate(self._states[name])
            if last := self._heading_corrections.pop(name, None):
                A = last.added_to(A)
            old, new = self._covariances[name].seen_through(A), self._split(Q, True)
            predicted[name] = _Split(old[0] + new[0], old[1] + new[1])
            messages[name] = announce(name, tick, state, one, self._starts[name])
        step = Step()
        for name, message in messages.items():
            tracked = [message, *(messages[other] for other in heard[name] if other in messages)]
            self._update(tracked, [predicted[one.name] for one in tracked], step)
        return step

    def _update(self, tracked: list[Message], predicted: list[_Split], step: Step) -> None:
        me = tracked[0]
        found, dropped = observe(tracked, me._sightings, shared=self._method == "ci")
        step.dropped.update(dropped.values())
        found = sorted((one for one in found if 0 in one.places), key=lambda o: -len(o.places))
        stacked = measurement(found, [len(one.prediction.state) for one in tracked])
        own, size = predicted[0], len(me.prediction.state)
        K = np.zeros((size, len(stacked.residual)))  # the gain of all steps so far, as one
        row = 0
        for one in found:
            height = len(one.linear.residual)
            C = one.linear.jacobians[one.places.index(0)]
            noise = self._noise(one, predicted)
            remaining = np.eye(height, K.shape[1], row) - C @ K
            row += height
            gate = self._options.gate
            spread = C @ own.total @ C.T + noise.total
            spread -= counted_again(one.sighting)
            if noise.dependent.any():
                spread += C @ own.dependent @ C.T + noise.dependent
            if gate is not None and not passes_gate(remaining @ stacked.residual, spread, gate):
                step.dropped["gated"] += not one.places[0]
                continue
            gain, own = _intersect(own, C, noise, self._options.criterion)
            K += gain @ remaining
        state = me.prediction.layout.wrapped(me.prediction.state + K @ stacked.residual)
        if self._method == "ci":  # a fix's noise is independent only until the neighbours hear it
            own = self._split(own.total, True)
        self._states[me.name], self._covariances[me.name] = state, own
        names = tuple(one.name for one in tracked)
        used = tuple((names[one.places[0]], one.sighting.number) for one in found)
        layout, before = me.prediction.layout, predicted[0].total
        if layout.yaw and found:
            unexplained = 1.0 / (
                before.diagonal() * np.linalg.pinv(before, hermitian=True).diagonal()
            )
            variances = own.total.diagonal()
            self._heading_corrections[me.name] = heading_correction(
                layout, found, K, stacked.residual, variances, unexplained
            )
        step.estimates[me.name] = state, with_curvature(layout, own.total)
        on_errors = np.eye(size, stacked.C.shape[1]) - K @ stacked.C
        step.gains.append(Gain(names[:1], names, on_errors, used, K))

    def _noise(self, one: Observation, predicted: list[_Split]) -> _Split:
        """Everything in a reading's residual but this robot's own error."""
        R = one.linear.noise_root @ one.linear.noise_root.T
        others = [
            self._split(predicted[place].total, False).seen_through(C)
            for place, C in zip(one.places, one.linear.jacobians, strict=True)
            if place
        ]
        dependent, independent = self._split(R, True) if others else (0.0 * R, R)
        for other in others:  # several targets are intersected with equal weights
            dependent = dependent + len(others) * other.dependent
            independent = independent + other.independent
        return _Split(dependent, independent)


def _intersect(own: _Split, C: Array, noise: _Split, criterion: str) -> tuple[Array, _Split]:
    """Split covariance intersection with its best weight. CI and Kalman are its two extremes."""

    def fuse(own_weight: float, noise_weight: float) -> tuple[Array, Array]:
        P = own.dependent / own_weight + own.independent
        cross = C @ P
        spread = cross @ C.T + noise.dependent / noise_weight + noise.independent
        K = np.linalg.solve(spread, cross).T.astype(float)
        return K, P - K @ cross

    def cost(P: Array) -> float:
        return float(P.trace() if criterion == "trace" else np.linalg.slogdet(P)[1])

    if own.dependent.any() and noise.dependent.any():
        best = minimize_scalar(
            lambda w: cost(fuse(w, 1.0 - w)[1]), bounds=(_EDGE, 1.0 - _EDGE), method="bounded"
        )
        if best.fun >= cost(own.total):
            return np.zeros(C.T.shape), own
        K, P = fuse(best.x, 1.0 - best.x)
        kept = own.dependent / best.x, noise.dependent / (1.0 - best.x)
    else:
        K, P = fuse(1.0, 1.0)
        kept = own.dependent, noise.dependent
    rest = np.eye(len(P)) - K @ C
    dependent = rest @ kept[0] @ rest.T + K @ kept[1] @ K.T
    return K, _Split(dependent, rest @ own.independent @ rest.T + K @ noise.independent @ K.T)
