"""A first guess at paths and landmarks, from no first poses.

With each heading as a complex number, odometry and sightings are linear in the unknowns. What is
left is that headings have length 1, and that ranges have a direction. Those are met by projecting
and solving in turn. This is done in more dimensions than the map has, where a beacon can swing
round the path to its other side, and the result is then flattened.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ..._linalg import Array
from .._plane import Complex, plane
from ._graph import BEARING, HEADING, MAP, RANGE, Graph, Indices, reading_residuals
from ._normal import Factor
from ._solve import Problem

_PLANES = 2  # complex dimensions before flattening
_ROUNDS = (80, 80), (40, 40)  # iterations between reweightings, before and after flattening
_SLACK = 0.1  # m; covers the sensors' biases and unknown mounts, which are not fitted here
_UNIT_WEIGHT = 3.0  # of the length of each heading
_NEAR = 0.5  # m; keeps what has only bearings in front of the sensor


def first_guess(problem: Problem, known: Mapping[int, Array], seed: int) -> Array:
    """Slots near a minimum of the cost. ``known`` places landmarks' slots in the map."""
    relaxation = _Relaxation(problem, known)
    state = relaxation.scattered(np.random.default_rng(seed))
    for iterations in _ROUNDS[0]:
        state = relaxation.descend(state, iterations)
    state = relaxation.flattened(state)
    for iterations in _ROUNDS[1]:
        state = relaxation.descend(state, iterations)
    return with_headings(problem.graph, relaxation.slots(state))


def with_headings(graph: Graph, x: Array) -> Array:
    """``x``, with each tag turned to the mean heading that it was seen to have."""
    rows = graph.rows.take(graph.rows.kind == HEADING)
    turns = np.exp(-1j * reading_residuals(rows, x))
    for slot in *graph.landmarks.values(), *graph.mounts.values():
        x[slot, 3] += np.angle(
            turns[(rows.before[:, 1] == slot) | (rows.mount[:, 1] == slot)].sum()
        )
    return x


class _Relaxation:
    """The state has a row for each position, heading and unknown height, and a column a plane."""

    def __init__(self, problem: Problem, known: Mapping[int, Array]) -> None:
        self._graph = graph = problem.graph
        self._tied = bool(known) or graph.has_fixes
        knots, places = np.isfinite(graph.times), graph.places
        wanted = np.zeros((len(knots), 3), bool)  # position, heading, height
        wanted[places, 0], wanted[places, 2] = True, graph.free[places, 2]
        wanted[:, 1], wanted[MAP, :2] = knots & graph.free[:, 3], True
        self._raised = [graph.landmarks[name] for name in graph.rises]
        wanted[self._raised, 2] = True
        entries = np.flatnonzero(wanted)
        entries = entries[np.argsort(graph.times[entries // 3], kind="stable")]
        index = np.full(wanted.size, -1)
        index[entries] = np.arange(len(entries))
        self._position, self._heading, self._height = index.reshape(-1, 3).T.copy()
        self._size, self._banded = len(entries), int(wanted[knots].sum())
        self._turning = self._heading[self._heading >= 0]
        self._heading[knots & ~wanted[:, 1]] = self._heading[MAP]
        self._add_readings(problem)
        self._add_rest(known)
        self._trust = np.ones(len(self._weight))

    def _matrix(self, columns: Indices, values: Any) -> Any:
        """A row for each row of ``columns``, in which -1 is no unknown."""
        used = columns >= 0
        values = np.broadcast_to(values, columns.shape).astype(complex)
        parts = values[used], (np.nonzero(used)[0], columns[used])
        return sparse.csr_matrix(parts, shape=(len(columns), self._size))

    def _add_readings(self, problem: Problem) -> None:
        graph = problem.graph
        wanted = (graph.rows.kind != HEADING) & ~problem.is_tape
        rows, shares = graph.rows.take(wanted), problem.shares[wanted]
        _, first, number = np.unique(rows.reading, return_index=True, return_inverse=True)
        seen: Any = np.column_stack(
            [np.bincount(number, rows.value * one) for one in rows.direction.T]
        )
        std = np.sqrt(np.bincount(number, rows.std**2) / np.bincount(number))
        rows, sign = rows.take(first), np.array([-1.0, 1.0])
        guess, self._kind, self._value = graph.guess, rows.kind, rows.value
        bend = np.exp(1j * rows.share * (guess[rows.after, 3] - guess[rows.before, 3]))
        facing = bend[:, 0] * np.exp(1j * rows.arm[:, 0, 3])
        levers = sign * bend * plane(rows.arm)
        levers[:, 0] -= facing * plane(seen)
        slots = np.hstack([rows.before, rows.after])
        blend = np.hstack([sign * (1.0 - rows.share), sign * rows.share])
        columns = np.hstack([self._position[slots], self._heading[rows.before]])
        self._level = self._matrix(columns, np.hstack([blend, levers]))
        self._climb = self._matrix(self._height[slots], blend).real
        fixed = (blend * guess[slots, 2] * (self._height[slots] < 0)).sum(1)
        self._gap = fixed + rows.arm[:, :, 2] @ sign - seen[:, 2]
        has_height = np.bincount(number, abs(graph.rows.direction[wanted, 2])) > 0.5
        self._vertical = (rows.kind == RANGE) | has_height
        self._rays = np.flatnonzero(rows.kind == BEARING)
        ray = facing[self._rays] * np.exp(1j * rows.value[self._rays])
        self._ray = self._matrix(self._heading[rows.before[self._rays, :1]], ray[:, None])
        self._weight = np.sqrt(shares[first]) / np.hypot(std, _SLACK)

    def _add_rest(self, known: Mapping[int, Array]) -> None:
        """The rows that are linear and never outliers, as one matrix with a constant right side."""
        graph, blocks = self._graph, []
        position, heading, height = self._position, self._heading, self._height

        def add(columns: Any, values: Any, std: Any, right: Any = 0.0) -> None:
            weight = np.broadcast_to(1.0 / std, len(columns))
            blocks.append((sparse.diags(weight) @ self._matrix(columns, values), weight * right))

        (start, end), step, std = graph.steps.slots.T, graph.steps.step, graph.steps.std
        half, one = np.exp(0.5j * step[:, 3]), np.ones(len(step))
        columns = np.column_stack([position[end], position[start], heading[start]])
        add(
            columns,
            np.column_stack([one, -one, -half * plane(step)]),
            np.hypot(*std[:, :2].T) + 0.01,
        )
        add(heading[graph.steps.slots], np.column_stack([-half * half, one]), std[:, 3] + 0.005)
        add(height[graph.steps.slots], [-1.0, 1.0], std[:, 2] + 0.01, step[:, 2])
        entries, factors, std = graph.smoothness[:3]
        for axis, index in (0, position), (2, height):
            mine = entries[:, 0] % 4 == axis
            add(index[entries[mine] // 4], factors[mine], std[mine])
        compass = graph.rows.take((graph.rows.kind == HEADING) & (graph.rows.before[:, 0] == MAP))
        turn = np.exp(1j * (compass.value - compass.arm[:, 1, 3]))
        add(
            heading[compass.before], np.column_stack([-turn, np.ones(len(turn))]), compass.std + 0.5
        )
        for slot, place in known.items():
            columns = np.array([[position[slot], position[MAP], heading[MAP]]])
            add(columns, [1.0, -1.0, -plane(place)], _SLACK)
            add(height[[[slot]]].reshape(1, 1), 1.0, _SLACK, place[2])
        above = np.array([slot for slot in graph.landmarks.values() if height[slot] >= 0], np.intp)
        if graph.dimensions == 2:
            add(height[above, None], 1.0, 1.0, graph.guess[above, 2] + 0.5)
        self._rest = sparse.vstack([matrix for matrix, _ in blocks], format="csr")
        self._rest_right = self._rest.conj().T @ np.concatenate([right for _, right in blocks])

    def scattered(self, rng: np.random.Generator) -> Complex:
        """Each robot's odometry in a plane of its own, and the landmarks anywhere."""
        graph, state = self._graph, np.zeros((self._size, _PLANES), complex)

        def random(*shape: int) -> Complex:
            return rng.normal(size=(*shape, _PLANES)) + 1j * rng.normal(size=(*shape, _PLANES))

        size = 0.5 * float(np.median(abs(self._value))) + _SLACK
        for slots in graph.paths.values():
            way, poses = random(), graph.guess[slots]
            way /= np.linalg.norm(way)
            path = plane(poses) - plane(poses).mean()
            state[self._position[slots]] = path[:, None] * way + 0.2 * size * random()
            state[self._heading[slots]] = np.exp(1j * poses[:, 3:]) * way
        landmarks = list(graph.landmarks.values())
        state[self._position[landmarks]] = size * random(len(landmarks))
        state[self._heading[MAP]] = random()
        heights = self._height[landmarks][self._height[landmarks] >= 0]
        state[heights, 0] = size * abs(rng.normal(size=len(heights)))
        return state

    def _nearest(self, state: Complex) -> tuple[Complex, Array, Array]:
        """The nearest offset that each reading allows, level and up, and how far off that is."""
        level, up = (
            self._level @ state,
            (self._climb @ state[:, 0].real + self._gap) * self._vertical,
        )
        length = np.sqrt((level.real**2 + level.imag**2).sum(1) + up * up)
        stretch = (self._kind == RANGE) * self._value / np.maximum(length, 1e-9)
        wanted, miss = level * stretch[:, None], length * abs(1.0 - stretch)
        if len(self._rays):
            ray = _unit(self._ray @ state)
            reach = np.maximum((ray.conj() * level[self._rays]).real.sum(1), _NEAR)
            wanted[self._rays] = reach[:, None] * ray
            miss[self._rays] = np.linalg.norm((level - wanted)[self._rays], axis=1)
        return wanted, up * stretch, miss

    def descend(self, state: Complex, iterations: int) -> Complex:
        """Project and solve in turn, with momentum. Then trust the readings that fit."""
        weights = self._weight**2 * self._trust
        level = (self._level.conj().T @ sparse.diags(weights)).tocsr()
        climb = (self._climb.T @ sparse.diags(weights * self._vertical)).tocsr()
        diagonal = np.full(self._size, 1e-6)
        diagonal[self._turning] = _UNIT_WEIGHT**2
        matrix = level @ self._level + climb @ self._climb + self._rest.conj().T @ self._rest
        factor, last, run = Factor(matrix + sparse.diags(diagonal), self._banded), state, 0
        for _ in range(iterations):
            ahead = state + run / (run + 3.0) * (state - last)
            wanted, up, _ = self._nearest(ahead)
            right = level @ wanted
            right[:, 0] += climb @ (up - self._gap) + self._rest_right
            right[self._turning] += _UNIT_WEIGHT**2 * _unit(ahead[self._turning])
            last, state = state, factor.solve(right)
            run = 0 if np.vdot(ahead - state, state - last).real > 0.0 else run + 1
            if abs(state - last).max() < 1e-3:
                break
        miss = self._nearest(state)[2] * self._weight
        self._trust = 1.0 / (1.0 + (miss / (2.0 * np.median(miss) + 0.5)) ** 2)
        return state

    def flattened(self, state: Complex) -> Complex:
        """The state in the plane, or the space, that holds most of it."""
        graph = self._graph
        if graph.is_handed or self._tied:
            headings = state[self._turning]
            return state @ np.linalg.eigh(headings.conj().T @ headings)[1][:, -1:]
        places, flat = graph.places, state[:, :1].copy()
        points = state[self._position[places]]
        heights = self._height[places]
        up = [np.where(heights >= 0, state[heights, 0].real, 0.0)] * (graph.dimensions - 2)
        cloud = np.column_stack([points.real, points.imag, *up])
        cloud -= cloud.mean(0)
        counted = np.where(
            np.isfinite(graph.times[places]), 1.0, self._banded / len(graph.landmarks)
        )
        cloud = cloud @ np.linalg.eigh(cloud.T * counted @ cloud)[1][:, ::-1]
        flat[self._position[places], 0], flat[self._heading[MAP]] = plane(cloud), 1.0
        if up:
            flat[heights[heights >= 0], 0] = cloud[heights >= 0, 2]
        return flat

    def slots(self, state: Complex) -> Array:
        """The flat state as slots, in the map's frame."""
        graph, flat = self._graph, state[:, 0]
        x, places = graph.guess.copy(), graph.places
        into = np.exp(-1j * np.angle(flat[self._heading[MAP]]))
        points = (flat[self._position[places]] - flat[self._position[MAP]]) * into
        x[places, 0], x[places, 1] = points.real, points.imag
        heights = places[graph.free[places, 2]]
        x[heights, 2] = flat[self._height[heights]].real
        for slots in graph.paths.values():
            if graph.free[slots[0], 3]:
                turn = flat[self._heading[slots]] * into * np.exp(-1j * x[slots, 3])
                x[slots, 3] += np.unwrap(np.angle(turn))
        return x


def _unit(vectors: Complex) -> Complex:
    lengths = np.sqrt((vectors.real**2 + vectors.imag**2).sum(1, keepdims=True))
    return vectors / np.maximum(lengths, 1e-12)
