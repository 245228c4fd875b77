"""Baselines that know the exact covariance of the whole fleet: MVE and one Kalman filter."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from ..._linalg import Array, cholesky, invert_lower
from ...filter import (
    FilterOptions,
    Gain,
    HeadingCorrection,
    Measurement,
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
from ...models import Augmented, MotionModel
from ._team import Start, Step, announce, check_global_size

_Common = dict[str, list[tuple[str, Array]]]


def _places(sizes: Mapping[str, int]) -> dict[str, NDArray[np.intp]]:
    ends = itertools.accumulate(sizes.values())
    return {name: np.arange(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}


class GlobalTeam:
    """``centralized`` gives every reading to one filter, and needs no radio.

    ``mve`` is the paper's Section 3.1: each robot uses its own readings and the predictions that it
    hears, with the gain of eq. (optimal_K) designed centrally.
    """

    def __init__(self, method: str, starts: Mapping[str, Start], options: FilterOptions) -> None:
        sizes = [len(start.state) for start in starts.values()]
        check_global_size(method, sum(sizes))
        self._central, self._starts, self._gate = method == "centralized", starts, options.gate
        self._rows = _places(dict(zip(starts, sizes, strict=True)))
        self._state = np.concatenate([start.state for start in starts.values()])
        self._P = linalg.block_diag(*[start.covariance for start in starts.values()])
        self._heading_corrections: dict[str, HeadingCorrection | None] = {}

    def step(
        self, tick: int, inputs: Mapping[str, TickInput], heard: Mapping[str, Sequence[str]]
    ) -> Step:
        """One prediction and update of the paper's eqs. (propagation_P_pred), (propagation_P)."""
        messages = {}
        common: _Common = {}
        for name, one in inputs.items():
            state = self._predict(name, one.motion, common)
            messages[name] = announce(name, tick, state, one, self._starts[name])
        self._correlate(common)
        if self._central:
            groups = [list(messages.values())] if messages else []
        else:
            groups = [[messages[n] for n in (me, *heard[me]) if n in messages] for me in messages]
        step = Step(cross=self._cross)
        designs = [self._design(group, step) for group in groups]
        shares = self._unexplained(messages)
        self._apply(step.gains, [stacked for _, stacked in designs])
        for gain, (passed, stacked) in zip(step.gains, designs, strict=True):
            for name, own in _places({n: len(self._rows[n]) for n in gain.robots}).items():
                rows, layout = self._rows[name], messages[name].prediction.layout
                P, K = self._P[np.ix_(rows, rows)], gain.on_readings[own]
                step.estimates[name] = layout.wrapped(self._state[rows]), with_curvature(layout, P)
                if layout.yaw:
                    variances, unexplained = P.diagonal(), shares[rows]
                    self._heading_corrections[name] = heading_correction(
                        layout, passed, K, stacked.residual, variances, unexplained
                    )
        return step

    def _unexplained(self, messages: Mapping[str, Message]) -> Array:
        """The share of each error's variance that is left once all others are known, if needed."""
        needed = any(message.prediction.layout.yaw for message in messages.values())
        if not needed or (factor := cholesky(self._P)) is None:
            return np.ones(len(self._P))
        return 1.0 / (self._P.diagonal() * (invert_lower(factor) ** 2).sum(0))

    def _predict(self, name: str, motion: MotionModel, common: _Common) -> Array:
        """Move one robot, and note in ``common`` how the fleet's named noise enters its error."""
        rows = self._rows[name]
        if isinstance(motion, Augmented):
            state, A, noise_root, names = motion.expand(self._state[rows])
            Q = noise_root @ noise_root.T
            for source, column in zip(names, noise_root.T[len(state) :], strict=True):
                common.setdefault(source, []).append((name, column))
        else:
            state, A, Q = motion.propagate(self._state[rows])
        if last := self._heading_corrections.pop(name, None):
            A = last.added_to(A)
        cross, corner = A @ self._P[rows], A @ self._P[np.ix_(rows, rows)] @ A.T + Q
        if len(state) != len(rows):
            cross = cross[:, self._resize(name, len(state))]
            rows = self._rows[name]
        cross[:, rows] = corner
        self._state[rows], self._P[rows], self._P[:, rows] = state, cross, cross.T
        return state

    def _resize(self, name: str, size: int) -> NDArray[np.intp]:
        """Make room for a robot's state of a new size. Gives the old place of each new one."""
        parts = self._rows | {name: np.resize(self._rows[name], size)}
        origins = np.concatenate(list(parts.values()))
        self._rows = _places({robot: len(rows) for robot, rows in parts.items()})
        self._state, self._P = self._state[origins], self._P[np.ix_(origins, origins)]
        return origins

    def _correlate(self, common: _Common) -> None:
        for parts in common.values():
            for (one, first), (other, second) in itertools.permutations(parts, 2):
                if one != other:
                    self._P[np.ix_(self._rows[one], self._rows[other])] += np.outer(first, second)

    def _indices(self, names: Sequence[str]) -> NDArray[np.intp]:
        return np.concatenate([self._rows[name] for name in names])

    def _cross(self, one: str, other: str) -> Array:
        return self._P[np.ix_(self._rows[one], self._rows[other])]

    def _design(self, group: list[Message], step: Step) -> tuple[list[Observation], Measurement]:
        """Add the minimum-variance gain of a group's first robot, or of all, to ``step``."""
        names = tuple(message.name for message in group)
        found, dropped = observe(group, group[0]._sightings, shared=self._central)
        if not self._central:
            step.dropped.update(dropped.values())
        passed = [one for one in found if self._passes(one, names)]
        step.dropped["gated"] += len(found) - len(passed)
        stacked = measurement(passed, [len(message.prediction.state) for message in group])
        robots = names if self._central else names[:1]
        columns, size = self._indices(names), len(self._indices(robots))
        cross = stacked.C @ self._P[np.ix_(columns, columns)]
        K = np.zeros((size, 0))
        if passed:
            spread = cross @ stacked.C.T + stacked.noise_root @ stacked.noise_root.T
            K = linalg.cho_solve(linalg.cho_factor(spread), cross[:, :size]).T
        used = tuple((names[one.places[0]], one.sighting.number) for one in passed)
        step.gains.append(Gain(robots, names, np.eye(size, len(columns)) - K @ stacked.C, used, K))
        return passed, stacked

    def _passes(self, one: Observation, names: Sequence[str]) -> bool:
        if self._gate is None:
            return True
        residual, jacobians, noise_root = one.linear
        C, columns = np.hstack(jacobians), self._indices([names[place] for place in one.places])
        spread = C @ self._P[np.ix_(columns, columns)] @ C.T + noise_root @ noise_root.T
        return passes_gate(residual, spread - counted_again(one.sighting), self._gate)

    def _apply(self, gains: list[Gain], measurements: list[Measurement]) -> None:
        """``P = T P T' + G G'``, where G is over named noise samples, shared ones included."""
        labels = dict.fromkeys(label for stacked in measurements for label in stacked.noises)
        place = {label: index for index, label in enumerate(labels)}
        T, G = np.eye(len(self._P)), np.zeros((len(self._P), len(place)))
        for gain, stacked in zip(gains, measurements, strict=True):
            rows = self._indices(gain.robots)
            self._state[rows] += gain.on_readings @ stacked.residual
            T[np.ix_(rows, self._indices(gain.sources))] = gain.on_errors
            samples = np.array([place[label] for label in stacked.noises], int)
            G[np.ix_(rows, samples)] = gain.on_readings @ stacked.noise_root
        if self._central:
            P = T @ self._P @ T.T + G @ G.T
        else:
            few, noise = sparse.csr_matrix(T), sparse.csr_matrix(G)
            P = few @ (few @ self._P).T + (noise @ noise.T).toarray()
        self._P = 0.5 * (P + P.T)
