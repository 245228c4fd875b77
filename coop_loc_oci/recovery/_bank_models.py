"""Motion and measurements for the filter bank, linearized at each filter's own state."""

import math

import numpy as np

from .._linalg import Array
from ..calibration import (
    ODOMETRY,
    WHEELS,
    Fault,
    Inputs,
    Odometry,
    Step,
    Term,
    effects,
)
from ..models import AXES, Layout
from ._bank import Bank, Linearization
from ._batch import Batch, batch_of, moved
from ._history import History
from ._measurement import Measurement

_NEIGHBOUR_SECONDS = 5.0  # for which the error of a neighbour's estimate lasts
_NEIGHBOUR_WHITE = 0.5  # the share of its bound by which that estimate jumps as it is corrected
_UNSEEN = 1.0  # seconds for which a new fault of odometry may have been at work
_LEAST_VARIANCE = 1e-12


def _stepped(bank: Bank, step: Step, turner: str) -> tuple[Array, Array, Array]:
    """Each filter's true step, its derivative by the state, and the root of its noise."""
    assert isinstance(step.motion, Odometry)
    slots, size = bank.slots(step.terms), bank.layout.size
    J = np.zeros((len(slots), size, bank.x.shape[1]))
    bank.scatter(J, slots, step.effects)
    factors = np.repeat(bank.factors([Fault("white", ODOMETRY)])[:, None], size, axis=1)
    factors[:, -1] = bank.factors([Fault("turn_white", turner)])
    true = step.motion.step + bank.values(slots) @ step.effects.T
    return true, J, factors[:, :, None] * step.motion.noise_root


def compare_turns(bank: Bank, inputs: Inputs) -> Linearization:
    """The gyro's turn less the wheels', which measures their errors and nothing else."""
    assert inputs.wheels is not None
    gyro, wheels = _stepped(bank, inputs.step, ODOMETRY), _stepped(bank, inputs.wheels, WHEELS)
    variance = (gyro[2][:, -1] ** 2 + wheels[2][:, -1] ** 2).sum(1) + _LEAST_VARIANCE
    residual, H = (gyro[0] - wheels[0])[:, -1:], (wheels[1] - gyro[1])[:, -1:]
    return Linearization(residual, H, variance[:, None, None])


def predict(bank: Bank, inputs: Inputs) -> None:
    """Move every filter on by a tick."""
    size, pose = bank.layout.size, bank.x[:, : bank.layout.size]
    if not isinstance(inputs.step.motion, Odometry):
        _, A, Q = inputs.step.motion.propagate(np.zeros(size))
        noise = bank.factors([Fault("white", ODOMETRY)])[:, None, None] ** 2 * Q
        bank.propagate(inputs.seconds, pose @ A.T, A @ np.eye(size, bank.x.shape[1]), noise)
        return
    step, J, G = _stepped(bank, inputs.step, ODOMETRY)
    if inputs.wheels is not None:  # the turn is the mean of the two, each by its weight
        wheels = _stepped(bank, inputs.wheels, WHEELS)
        first, second = ((root[:, -1] ** 2).sum(1) + _LEAST_VARIANCE for root in (G, wheels[2]))
        share = first / (first + second)
        step += share[:, None] * (wheels[0] - step)
        J += share[:, None, None] * (wheels[1] - J)
        G[:, -1] *= np.sqrt(1.0 - share)[:, None]
    followed = (inputs.wheels if inputs.wheels and inputs.by_wheels else inputs.step).motion
    assert isinstance(followed, Odometry)
    bank.velocity_errors = (step - followed.step) / inputs.seconds
    B = np.tile(np.eye(size), (len(pose), 1, 1))
    B[:, 0, 0] = B[:, 1, 1] = np.cos(pose[:, -1])
    B[:, 1, 0] = np.sin(pose[:, -1])
    B[:, 0, 1] = -B[:, 1, 0]
    driven, A, G = (B @ step[:, :, None])[:, :, 0], B @ J, B @ G
    A[:, :, :size] = np.eye(size)
    A[:, 0, size - 1], A[:, 1, size - 1] = -driven[:, 1], driven[:, 0]
    bank.propagate(inputs.seconds, pose + driven, A, G @ G.swapaxes(1, 2))
    if inputs.wheels is None:  # or else the two turns test each other on every tick
        best, (terms, earlier) = bank.log_weights.argmax(), bank.signature
        effects = B[best] @ inputs.step.effects
        effects += A[best, :, :size] @ earlier * math.exp(-inputs.seconds / _UNSEEN) if terms else 0
        bank.signature = inputs.step.terms, effects


def offset_terms(fault: Fault, layout: Layout) -> list[Term]:
    """The rigid motion from the robot's map to the one in which a far end is right."""
    effect = ["offset"] * layout.positions + ["offset_turn"] * layout.yaw
    return [
        Term(f"offset {fault.owner} {n}", one, (fault,), held=False) for n, one in enumerate(effect)
    ]


def displaced(poses: Array, offsets: Array, pivot: complex, layout: Layout) -> Array:
    """The poses, turned about ``pivot`` and moved by the values of `offset_terms`."""
    result = poses.copy()
    if layout.yaw:
        place = pivot + (poses[:, 0] + 1j * poses[:, 1] - pivot) * np.exp(1j * offsets[:, -1])
        result[:, 0], result[:, 1] = place.real, place.imag
    result[:, : offsets.shape[1]] += offsets
    return result


def linearize(
    bank: Bank, measurement: Measurement, inputs: Inputs, pivot: complex, history: History
) -> Linearization:
    """A measurement of the tick of these ``inputs``. Its far end may be turned about ``pivot``."""
    layout, terms, size, now = bank.layout, measurement.terms, bank.layout.size, inputs.time
    offset, theirs = offset_terms(terms.offset, layout), _of_neighbour(measurement)
    added = [*terms.lasting, *terms.added]
    bank.use([*offset, *added, *theirs, *filter(None, (terms.scale, terms.turn))], now)
    best, at_offset = int(bank.log_weights.argmax()), bank.slots(offset)
    batch, offsets = batch_of(measurement, now, layout, bank.x[best, :size]), bank.values(at_offset)
    poses = displaced(bank.x[:, :size], offsets, pivot, layout)
    local = np.zeros((len(poses), size, bank.x.shape[1]))  # their derivative, in their own axes
    if layout.yaw:
        poses = _as_read(bank, measurement, inputs, history, poses, local)
        added = [term for term in added if term.effect not in ("delay", "lever")]
    residual, J = batch.linearized(poses)
    H, lengths = np.zeros((*residual.shape, bank.x.shape[1])), ~batch.is_angle
    if terms.scale:
        at_scale = bank.slots([terms.scale])
        expected, scale = (batch.values - residual) * lengths, bank.values(at_scale)
        bank.scatter(H, at_scale, expected[:, :, None])
        residual, J = residual - scale * expected, J * (1.0 + scale * lengths)[:, :, None]
    R = _noise(bank, measurement, inputs, J)
    H += J @ local
    H[:, :, :size], by_offset = J, J[:, :, : len(offset)].copy()
    if layout.yaw:  # from the robot's axes to the map's
        slope = (J[:, :, 0] + 1j * J[:, :, 1]) * np.exp(1j * poses[:, -1:])
        unturned = slope * np.exp(-1j * offsets[:, -1:])
        lever = (bank.x[:, :1] + 1j * bank.x[:, 1:2]) - pivot
        H[:, :, 0], H[:, :, 1] = unturned.real, unturned.imag
        by_offset[:, :, 0], by_offset[:, :, 1] = slope.real, slope.imag
        by_offset[:, :, -1] += (unturned * lever.conj()).imag
    if (
        layout.yaw and measurement.looks
    ):  # a turn swings the far end along an arc, not along its tangent
        turning = local[:, -1:]
        turning[:, 0, size - 1] = 1.0
        variance = turning @ bank.P @ turning.swapaxes(1, 2)
        R = R + 0.75 * ((J[best, :, -1] * lengths) ** 2).sum() * variance**2 * np.diag(lengths)
    bank.scatter(H, at_offset, by_offset)
    direct, through = effects(added, measurement.reading, layout, bank.x[best], inputs.drift)
    if isinstance(batch, Batch) and theirs:
        spread = np.column_stack([batch.by_neighbour(poses[best]), measurement.their_sensor])
        direct = np.hstack([direct, spread])
        through = np.hstack([through, np.zeros((size, len(theirs)))])
        R = R + _NEIGHBOUR_WHITE * spread[:, :-1] @ spread[:, :-1].T
    at_added, E = bank.slots([*added, *theirs]), direct + H[:, :, :size] @ through
    bank.scatter(H, at_added, E)
    return Linearization(residual - (E @ bank.values(at_added)[:, :, None])[:, :, 0], H, R)


def _as_read(
    bank: Bank,
    measurement: Measurement,
    inputs: Inputs,
    history: History,
    poses: Array,
    local: Array,
) -> Array:
    """The poses from which a healthy sensor would give the reading. Fills in ``local``."""
    age, step = inputs.time - measurement.time, inputs.step
    if age > 0.0:  # the way back to the reading is by the same odometry
        poses = moved(poses, -age * bank.velocity_errors)
        if inputs.wheels is None:
            bank.scatter(local, bank.slots(step.terms), -age / inputs.seconds * step.effects)
    if late := [term for term in measurement.terms.added if term.effect == "delay"]:
        slots = bank.slots(late)
        steps, rates = history.earlier(inputs.time, measurement.time, bank.values(slots).sum(1))
        poses = moved(poses, steps)
        bank.scatter(local, slots, np.repeat(rates[:, :, None], len(late), axis=2))
    if levers := [term for term in measurement.terms.added if term.effect == "lever"]:
        slots, layout = bank.slots(levers), bank.layout
        along = effects(levers, measurement.reading, layout, np.zeros(layout.size), None)[1]
        poses = moved(poses, bank.values(slots) @ along.T)
        bank.scatter(local, slots, along)
    if (
        measurement.terms.turn
    ):  # a sensor whose bearings are too large reads as if turned the other way
        slots = bank.slots([measurement.terms.turn])
        poses[:, -1:] -= bank.values(slots)
        bank.scatter(local[:, -1:], slots, -np.ones((1, 1)))
    return poses


def _noise(bank: Bank, measurement: Measurement, inputs: Inputs, J: Array) -> Array:
    """The reading's white noise, and that of the way back to it from the tick."""
    R, axes = (
        bank.factors(measurement.terms.white)[:, None, None] ** 2 * measurement.reading.covariance,
        bank.layout.axes,
    )
    if inputs.drift is None:
        return R
    slack = np.zeros(bank.layout.size)
    slack[: len(axes)] = [
        abs(inputs.time - measurement.time) * inputs.drift.density[at] for at in axes
    ]
    noisier = bank.factors([Fault("white", ODOMETRY)])[:, None, None] ** 2
    return R + noisier * (J * slack) @ J.swapaxes(1, 2)


def _of_neighbour(measurement: Measurement) -> list[Term]:
    """A neighbour is a source whose lasting error is as large as its bound."""
    names = [f"{measurement.neighbour} {axis}" for axis in AXES] + [measurement.terms.stream]
    return [
        Term(f"neighbour {name}", "neighbour", (), 1.0, _NEIGHBOUR_SECONDS, held=False)
        for name in (names if measurement.neighbour else ())
    ]
