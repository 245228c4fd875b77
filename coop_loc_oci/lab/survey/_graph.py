"""The least-squares problem: its unknowns, and the residuals of readings and of motion.

The unknowns are an array of slots, each of four numbers. A slot is the x, y, z and yaw of a robot
at a knot of its path, of a landmark or of a mount, or it holds one error of a sensor. Slot 0 is the
map's own frame, and stays zero. Positions in the plane are handled as complex numbers.

The readings' models are those of `coop_loc_oci.models`, evaluated for all readings at once.
"""

from dataclasses import dataclass, field, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._linalg import Array
from .._plane import Complex, plane, wrapped

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
PROJECTION, RANGE, BEARING, HEADING = range(4)
MAP = 0
_NEAREST = 0.01  # metres; the direction to anything closer is not defined


@dataclass
class Rows:
    """Scalar parts of readings. Where there is a pair, it is for the sensor, then the target.

    An end lies at ``share`` of the way from slot ``before`` to slot ``after``, and from there at
    ``arm`` plus the slot ``mount``. A fix is a sighting of a robot by the map. The reading is
    ``exp(gain_factor @ x[gain]) * model + sum of x[bias]``, with x the flattened slots.
    """

    before: Indices
    after: Indices
    share: Array
    arm: Array
    mount: Indices
    kind: Indices
    direction: Array  # of a projection, in the sensor's level frame
    value: Array
    std: Array
    gain: Indices
    gain_factor: Array
    bias: Indices
    rise: Indices  # where x holds the square of a height difference that a range has too
    reading: Indices  # the rows of a reading are outliers together
    block: Indices  # the rows of a block share an error that lasts
    group: Indices  # of rows whose noise is learned together

    def take(self, which: Mask | Indices) -> "Rows":
        """Some of the rows."""
        return Rows(*(getattr(self, one.name)[which] for one in fields(self)))


class Steps(NamedTuple):
    """Odometry between knots, in the frame halfway through the turn."""

    slots: Indices  # from and to
    step: Array
    std: Array
    group: Indices
    moving: Array  # seconds
    change: Array  # of the velocity, which a delay turns into an error of the step
    errors: Indices  # in x: log of scale, log of turn scale, yaw rate bias, angle, delay


class Smoothness(NamedTuple):
    """The motion model of robots with no odometry: sums of three entries of x are near zero."""

    entries: Indices
    factors: Array
    std: Array
    group: Indices
    scale: Indices  # in x: the log of the scale of the robot's ranges


class Group(NamedTuple):
    """Residuals whose noise is learned together, as a factor within limits on the stated one."""

    robot: str
    name: str
    least: float
    most: float
    correlation: float = -1.0  # within a block; negative if it is to be learned


@dataclass
class Graph:
    """``prior_weight`` is one over the deviation of ``prior``; ``free`` marks the unknowns."""

    rows: Rows
    steps: Steps
    smoothness: Smoothness
    groups: list[Group]
    guess: Array  # each robot's odometry, and the priors
    prior: Array
    prior_weight: Array
    free: Mask
    paths: dict[str, Indices]
    times: Array  # of the knots' slots, and infinite for all others
    landmarks: dict[str, int]
    mounts: dict[str, int] = field(default_factory=dict)  # of tags on robots, by label
    errors: dict[tuple[str, str], int] = field(default_factory=dict)  # in x, by robot and name
    rises: dict[str, int] = field(default_factory=dict)  # in x, by landmark

    @property
    def places(self) -> Indices:
        """The slots that are poses in the map."""
        return np.concatenate([*self.paths.values(), list(self.landmarks.values())]).astype(np.intp)

    @property
    def has_fixes(self) -> bool:
        """Whether readings say where the map's origin is."""
        return bool(((self.rows.before[:, 0] == MAP) & (self.rows.kind != HEADING)).any())

    @property
    def has_axes(self) -> bool:
        """Whether readings say how the map's axes lie, as a compass does."""
        return bool((~self.free[self.rows.before[:, 0], 3] & (self.rows.kind != RANGE)).any())

    @property
    def is_handed(self) -> bool:
        """Whether anything tells the map from its mirror image."""
        return bool(len(self.steps.step)) or self.has_axes

    @property
    def dimensions(self) -> int:
        """3 if a robot's height is unknown, and else 2."""
        return 2 + bool(self.free[np.isfinite(self.times), 2].any())


class Linearization(NamedTuple):
    """Residuals, and for each the entries of x that it depends on, with its derivatives."""

    residual: Array
    entries: Indices
    derivatives: Array


def ends(rows: Rows, x: Array) -> tuple[Array, Complex, Complex]:
    """The poses of sensors and targets in the map, their carriers' headings, and their arms."""
    before = x[rows.before]
    carrier = before + rows.share[..., None] * (x[rows.after] - before)
    arm, heading = rows.arm + x[rows.mount], np.exp(1j * carrier[..., 3])
    lever = heading * plane(arm)
    arm[..., 0], arm[..., 1] = lever.real, lever.imag
    return carrier + arm, heading, lever


def measure(rows: Rows, x: Array, sensor: Array, target: Array) -> tuple[Array, Array, Array]:
    """The residuals, what is expected before biases, and its gradient by the target's pose."""
    offset, flat = target - sensor, x.ravel()
    level, height, facing = plane(offset), offset[..., 2], np.exp(1j * sensor[..., 3])
    ground = np.maximum(level.real**2 + level.imag**2, _NEAREST**2)
    distance = np.sqrt(np.maximum(ground + height**2 + flat[rows.rise], _NEAREST**2))
    axis, up = facing * plane(rows.direction), rows.direction[:, 2]
    along = axis.real * level.real + axis.imag * level.imag + up * height
    model = np.choose(rows.kind, (along, distance, np.angle(level / facing), offset[..., 3]))
    pull = np.choose(rows.kind, (axis, level / distance, 1j * level / ground, 0.0 * axis))
    lift = np.where(rows.kind == RANGE, height / distance, up)
    turn = np.broadcast_to(rows.kind == HEADING, model.shape)
    gain = np.exp((rows.gain_factor * flat[rows.gain]).sum(1))
    expected = gain * model
    residual = expected + flat[rows.bias].sum(1) - rows.value
    residual = np.where(rows.kind >= BEARING, wrapped(residual), residual)
    return residual, expected, gain[:, None] * np.stack([pull.real, pull.imag, lift, turn], -1)


def reading_residuals(rows: Rows, x: Array) -> Array:
    """What the readings would be, less what they were."""
    poses = ends(rows, x)[0]
    return measure(rows, x, poses[:, 0], poses[:, 1])[0]


def linearize_readings(rows: Rows, x: Array) -> Linearization:
    """The readings' residuals with their derivatives."""
    poses, heading, lever = ends(rows, x)
    residual, expected, gradient = measure(rows, x, poses[:, 0], poses[:, 1])
    by_pose = np.stack([-gradient, gradient], 1)
    # Turning the sensor is turning the target about it the other way.
    by_pose[:, 0, 3] += (plane(gradient).conj() * plane(poses[:, 1] - poses[:, 0])).imag
    pull, by_carrier, by_mount = plane(by_pose), by_pose.copy(), by_pose.copy()
    by_carrier[..., 3] -= (pull.conj() * lever).imag
    on_carrier = pull / heading
    by_mount[..., 0], by_mount[..., 1] = on_carrier.real, on_carrier.imag
    share, count = rows.share[..., None], len(residual)
    slots = np.hstack([rows.before, rows.after, rows.mount])
    by_slot = np.hstack([(1.0 - share) * by_carrier, share * by_carrier, by_mount])
    gain = np.exp((rows.gain_factor * x.ravel()[rows.gain]).sum(1))
    by_rise = 0.5 * gain**2 / np.maximum(expected, _NEAREST)
    entries = (4 * slots[..., None] + np.arange(4)).reshape(count, 24)
    derivatives = by_slot.reshape(count, 24), rows.gain_factor * expected[:, None]
    return Linearization(
        residual,
        np.column_stack([entries, rows.gain, rows.bias, rows.rise]),
        np.column_stack([*derivatives, np.ones(rows.bias.shape), by_rise]),
    )


def linearize_steps(steps: Steps, x: Array) -> Linearization:
    """What the odometry would have said, less what it said: four rows for each step.

    The scale divides the true step. If it multiplied the noisy one, the map would shrink.
    """
    first, last = x[steps.slots[:, 0]], x[steps.slots[:, 1]]
    scale, turn_scale, bias, angle, delay = x.ravel()[steps.errors].T
    into = np.exp(-scale - 1j * (0.5 * (first[:, 3] + last[:, 3]) + angle))
    chord, climb = into * plane(last - first), last[:, 2] - first[:, 2]
    per_turn = np.exp(-turn_scale)
    turn = per_turn * (last[:, 3] - first[:, 3] + bias * steps.moving)
    residual = np.column_stack([chord.real, chord.imag, climb, turn]) - steps.step
    residual += delay[:, None] * steps.change
    zero, swing = np.zeros(len(turn)), -0.5j * chord
    by_plane = np.column_stack(
        [
            -into,
            -1j * into,
            zero,
            swing,
            into,
            1j * into,
            zero,
            swing,
            -chord,
            zero,
            zero,
            2 * swing,
        ]
    )
    derivatives = np.zeros((len(turn), 4, 13))
    derivatives[:, 0, :12], derivatives[:, 1, :12] = by_plane.real, by_plane.imag
    derivatives[:, 2, 2], derivatives[:, 2, 6] = -1.0, 1.0
    derivatives[:, 3, 3], derivatives[:, 3, 7] = -per_turn, per_turn
    derivatives[:, 3, 9], derivatives[:, 3, 10] = -turn, per_turn * steps.moving
    derivatives[:, :, 12] = steps.change
    entries = np.hstack([(4 * steps.slots[..., None] + np.arange(4)).reshape(-1, 8), steps.errors])
    return Linearization(residual.ravel(), np.repeat(entries, 4, 0), derivatives.reshape(-1, 13))


def linearize_smoothness(smoothness: Smoothness, x: Array) -> Linearization:
    """The residuals of the motion models, as the ranges measure them, or the map would shrink."""
    entries, scale = smoothness.entries, smoothness.scale
    factors = smoothness.factors * np.exp(x.ravel()[scale, None])
    residual = (x.ravel()[entries] * factors).sum(1)
    return Linearization(
        residual, np.column_stack([entries, scale]), np.column_stack([factors, residual])
    )
