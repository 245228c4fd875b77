"""Measurements stacked, with their residuals and Jacobians for many states at once."""

from collections.abc import Sequence

import numpy as np

from .._linalg import Array
from ..models import ORIGIN, YAW, Drift, Layout, Pose, Prediction, linearize
from ._measurement import BEARING, LEVEL_RANGE, Measurement

_NUDGE = 1e-4  # for derivatives by differences
_AT_REST = Drift(ORIGIN, ORIGIN, ORIGIN)


class Batch:
    """Several measurements, with a row for each number measured.

    Derivatives by the state are in the robot's own axes.
    ``ends`` has the robot's end of each measurement, from its pose at the time ``now``.
    """

    def __init__(
        self, measurements: Sequence[Measurement], ends: Sequence[Pose], now: float, layout: Layout
    ) -> None:
        self.all, self.layout, self.now = measurements, layout, now
        self.owner = np.array([n for n, one in enumerate(measurements) for _ in one.features])
        self.features = np.array(
            [feature for measurement in measurements for feature in measurement.features]
        )
        self.values = np.concatenate([measurement.reading.value for measurement in measurements])
        self.is_angle = (self.features == YAW) | (self.features == BEARING)
        self.their_roots = np.array([measurement.their_root for measurement in measurements])
        self.theirs = np.array([measurement.theirs for measurement in measurements])
        self.ages = now - np.array([measurement.time for measurement in measurements])
        self._mine = np.array(ends)
        self._looks = np.array([[measurement.looks] for measurement in measurements])
        self._leans = np.array([measurement.lean for measurement in measurements])
        self._leaning = any(measurement.lean[2, 2] != 1.0 for measurement in measurements)

    def moved(self, states: Array, steps: Array) -> Array:
        """States after steps in their own axes."""
        return moved(states, steps) if self.layout.yaw else states + steps

    def frames(self, states: Array) -> Array:
        """For each state and measurement, the robot's end of it in the map."""
        axes, count = list(self.layout.axes), self.layout.positions
        poses = np.zeros((*states.shape[:-1], 1, 4))
        poses[..., 0, axes] = states[..., : len(axes)]
        frames = moved(poses, self._mine)
        if self.layout.velocities:
            frames[..., :count] -= states[..., None, count:] * self.ages[:, None]
        return frames

    def _residuals(self, mine: Array, theirs: Array) -> Array:
        looks = self._looks
        seen = _between(np.where(looks, mine, theirs), np.where(looks, theirs, mine))
        if self._leaning:
            seen[..., :3] = (self._leans @ seen[..., :3, None])[..., 0]
        x, y, z = seen[..., 0:1], seen[..., 1:2], seen[..., 2:3]
        level = x * x + y * y
        every = [seen, np.sqrt(level + z * z), np.sqrt(level), np.arctan2(y, x)]
        expected = np.concatenate(every, axis=-1)[..., self.owner, self.features]
        return self.wrapped(self.values - expected)

    def wrapped(self, rows: Array) -> Array:
        """Residuals, with their angles wrapped."""
        return rows - self.is_angle * np.round(rows / (2.0 * np.pi)) * (2.0 * np.pi)

    def linearized(self, states: Array) -> tuple[Array, Array]:
        """For each state, the residuals and the derivatives of the expected values."""
        size = self.layout.size
        nudged = self.moved(states[..., None, :], _NUDGE * np.eye(size + 1, size, -1))
        return self._differences(self._residuals(self.frames(nudged), self.theirs))

    def in_map_axes(self, jacobians: Array, states: Array) -> Array:
        """The derivatives that `linearized` gave for these states, by the map's axes."""
        if self.layout.yaw:
            slope = (jacobians[..., 0] + 1j * jacobians[..., 1]) * np.exp(1j * states[..., -1:])
            jacobians[..., 0], jacobians[..., 1] = slope.real, slope.imag
        return jacobians

    def by_neighbour(self, state: Array) -> Array:
        """For each row, the root of the variance that the error of the other end gives it."""
        nudged = self.theirs + _NUDGE * np.eye(5, 4, -1)[:, None, :]
        _, jacobian = self._differences(self._residuals(self.frames(state), nudged))
        return (jacobian[:, None, :] @ self.their_roots[self.owner])[:, 0]

    def _differences(self, residuals: Array) -> tuple[Array, Array]:
        slopes = self.wrapped(residuals[..., :1, :] - residuals[..., 1:, :]) / _NUDGE
        return residuals[..., 0, :], slopes.swapaxes(-1, -2)

    def reach(self, index: int) -> float | None:
        """The distance between a measurement's two ends, if it measures that."""
        lengths = self.values[(self.owner == index) & ~self.is_angle]
        return float(np.linalg.norm(lengths)) if len(lengths) else None

    @property
    def give_a_place(self) -> bool:
        """Whether some measurement gives a position, and not only a range or a bearing."""
        return any({0, LEVEL_RANGE}.intersection(one.features) for one in self.all)


class Tangent:
    """Stands in for a `Batch` of one reading of a user's own model, near one state."""

    def __init__(self, measurement: Measurement, layout: Layout, state: Array) -> None:
        reading, self._layout, self._state = measurement.reading, layout, state.copy()
        self.values = reading.value
        self.is_angle = np.isin(range(len(reading.value)), reading.model.angles)
        robot = Prediction(self._state, layout, _AT_REST)
        linear = linearize(reading.model, reading.value, reading.noise_root, reading.lag, [robot])
        self._residual, (self._C,), _ = linear

    def linearized(self, states: Array) -> tuple[Array, Array]:
        """For each state, the residuals and their derivatives, to first order."""
        J = np.broadcast_to(self._C, (*states.shape[:-1], *self._C.shape)).copy()
        if self._layout.yaw:
            slope = (J[..., 0] + 1j * J[..., 1]) * np.exp(-1j * states[..., -1:])
            J[..., 0], J[..., 1] = slope.real, slope.imag
        return self._residual - (states - self._state) @ self._C.T, J


def batch_of(measurement: Measurement, now: float, layout: Layout, state: Array) -> Batch | Tangent:
    """One measurement of the tick at ``now``, for states like this one."""
    return (
        Batch([measurement], [measurement.mine], now, layout)
        if measurement.features
        else Tangent(measurement, layout, state)
    )


def moved(states: Array, steps: Array) -> Array:
    """States whose last entry is the yaw, after steps in their own axes."""
    result, c, s = states + steps, np.cos(states[..., -1]), np.sin(states[..., -1])
    result[..., 0] = states[..., 0] + c * steps[..., 0] - s * steps[..., 1]
    result[..., 1] = states[..., 1] + s * steps[..., 0] + c * steps[..., 1]
    return result


def _between(starts: Array, ends: Array) -> Array:
    c, s = np.cos(starts[..., YAW]), np.sin(starts[..., YAW])
    result = ends - starts
    x, y = result[..., 0].copy(), result[..., 1].copy()
    result[..., 0], result[..., 1] = c * x + s * y, c * y - s * x
    return result
