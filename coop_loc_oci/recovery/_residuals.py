"""What solution separation takes from a tick: its steps, and its readings against the estimate.

Both are corrected by the constants that the filter has learned, such as a scale. They are not
corrected by an error that the filter tracks as noise, since such a term can explain anything.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._linalg import Array
from ..calibration import (
    Fault,
    Faults,
    Inputs,
    Odometry,
    Step,
    Term,
    kind_of,
    pose_effect,
    sensitivity,
)
from ..filter import Message, as_sighted, pose_bound, state_bound
from ..models import Calibrated, Drift, Lag, Layout, Reading, linearize
from ._batch import Batch
from ._decision import Checkpoint, Fused
from ._history import Pending
from ._innovation import least_distance

_SIGMAS = 2.0  # the width of the interval in which a constant is taken to lie
_RELAXES = 60.0  # seconds over which that interval follows a constant that has left it


class Origin(NamedTuple):
    """Where a stream of readings comes from.

    Attributes:
        stream: Its own name.
        source: The name of its input, as users see it.
        far_end: The fix, landmark or neighbour that it ties the robot to.
        sensor: The sensor that it shares with other streams.
        neighbour: The robot at its far end, if there is one.
    """

    stream: str
    source: str
    far_end: str
    sensor: str
    neighbour: str


class Residual(NamedTuple):
    """A reading less what the estimate predicts.

    Attributes:
        origin: Its stream.
        value: The residual.
        jacobian: The derivative of the prediction by the pose.
        white: For each row, the variance of the error that is new in each reading.
        lasting: That of the calibration and of the neighbour, which the next readings share.
        assumed: That of the stated noise again, if it is assumed to last.
        batch: Gives the reading's exact geometry, if its model is a known one.
    """

    origin: Origin
    value: Array
    jacobian: Array
    white: Array
    lasting: Array
    assumed: Array
    batch: Callable[[], Batch | None]

    def at(self, poses: Array, gaps: Array, *, exact: bool) -> tuple[Array, Array]:
        """The residual and its Jacobian at these poses, which are ``gaps`` from the estimate."""
        if not exact or (batch := self.batch()) is None:
            jacobians = np.broadcast_to(self.jacobian, (len(gaps), *self.jacobian.shape))
            return self.value - gaps @ self.jacobian.T, jacobians
        raw, jacobians = batch.linearized(np.vstack([poses, poses[0] - gaps[0]]))
        return batch.wrapped(self.value + raw[:-1] - raw[-1]), batch.in_map_axes(
            jacobians[:-1], poses
        )


class Motion(NamedTuple):
    """A tick's motion: a step in the robot's frame, or else a linear model's ``transition``."""

    step: Array
    white: Array  # the covariance of its noise
    lasting: Array  # that of the error which its uncertain calibration gives it
    transition: Array | None = None
    turner: str = "odom"  # the source of its turn


class Evidence(NamedTuple):
    """One tick, as solution separation sees it.

    Attributes:
        time: The time of the tick, in seconds.
        seconds: The time since the tick before.
        pose: The filter's pose after the tick.
        bound: The filter's own bound on its error.
        motion: The motion that the filter followed.
        other_motion: The same with the other sensor's turn, if there is one to test.
        residuals: Some of the tick's readings.
        pose_shifts: For each learned fault that mimics an error of the pose, that error.
    """

    time: float
    seconds: float
    pose: Array
    bound: Array
    motion: Motion
    other_motion: Motion | None
    residuals: Sequence[Residual]
    pose_shifts: Mapping[Fault, Array]


class Constants:
    """Follow the constants that the filter learns, for as long as they behave as constants.

    A slow fault can push a learned bias along without ever surprising the filter. So each value is
    held to the interval that its earlier values and deviations allow.
    """

    def __init__(self) -> None:
        self._intervals: dict[tuple[str, float], tuple[float, float]] = {}  # by name and prior
        self._terms: Sequence[Term] = ()
        self._faults: Faults = {}
        self._size, self._state = 0, np.zeros(0)
        self._bound = self._covariance = np.zeros((0, 0))  # of the state, and of the constants

    def evidence(
        self,
        inputs: Inputs,
        fused: Fused,
        readings: Sequence[Pending],
        faults: Faults,
        reach: float,
    ) -> Evidence:
        """Correct a tick. A reading that would move the robot beyond ``reach`` is left out."""
        layout, residuals = inputs.step.motion.layout, []
        self._take(fused.checkpoint, faults, inputs.seconds)
        own = replace(
            fused.message, prediction=fused.message.prediction._replace(state=self._state)
        )
        for pending in readings:
            with suppress(InputError, IndexError):  # the filter refuses it too
                residual = self._residual(pending, fused.readings, own)
                if least_distance(residual.value, residual.jacobian, layout) <= reach:
                    residuals.append(residual)
        other = None if inputs.is_other_faulty(faults) else inputs.other
        motions = self._motion(inputs.followed), other and self._motion(other)
        pose, shifts = fused.checkpoint.pose(layout), self._pose_shifts(layout, inputs.drift)
        return Evidence(inputs.time, inputs.seconds, *pose, *motions, residuals, shifts)

    def _take(self, current: Checkpoint, faults: Faults, seconds: float) -> None:
        """Take the filter's state. Each term that is not a constant is set back to its mean."""
        self._terms, self._faults, before = current.terms, faults, self._intervals
        self._size, self._intervals = len(current.state) - len(current.terms), {}
        values, variances = current.state.tolist(), current.bound.diagonal().tolist()
        kept, share = np.zeros(len(values)), min(seconds / _RELAXES, 1.0)
        for place, term in enumerate(current.terms, self._size):
            if not term.is_constant:
                values[place] = term.mean
                continue
            key, value = (term.name, term.deviation(faults)), values[place]
            width = _SIGMAS * math.sqrt(variances[place])
            low, high = before.get(key, (value - width, value + width))
            low += share * (value - width - low)
            high += share * (value + width - high)
            low, high = (min(max(end, low), high) for end in (value - width, value + width))
            self._intervals[key] = low, high
            values[place], kept[place] = min(max(value, low), high), 1.0
        self._state, self._bound = np.array(values), current.bound
        self._covariance = current.bound * kept * kept[:, None]

    def _pose_shifts(self, layout: Layout, drift: Drift | None) -> dict[Fault, Array]:
        """For each learned fault that mimics an error of the pose, the size of that error."""
        shifts: dict[Fault, Array] = {}
        for term, value in zip(self._terms, self._state[self._size :].tolist(), strict=True):
            fault = next((fault for fault in term.faults if fault in self._faults), None)
            if fault and (shift := pose_effect(term, layout, self._state, drift)) is not None:
                shifts[fault] = shifts.get(fault, 0.0) + (value - term.mean) * shift
        return shifts

    def _motion(self, step: Step) -> Motion:
        """A step, corrected."""
        size, motion = self._size, step.motion
        if not isinstance(motion, Odometry):
            _, A, Q = motion.propagate(np.zeros(size))
            return Motion(np.zeros(size), step.noise_factors(self._faults)[0] ** 2 * Q, 0.0 * Q, A)
        effects = sensitivity(step, self._terms)
        noise = step.noise_factors(self._faults)[:, None] * motion.noise_root
        lasting = effects @ self._covariance[size:, size:] @ effects.T
        return Motion(
            motion.step + effects @ self._state[size:],
            noise @ noise.T,
            lasting,
            None,
            "imu" if step.by_gyro else "odom",
        )

    def _residual(self, pending: Pending, modelled: Sequence[Reading], own: Message) -> Residual:
        raw, other, terms = pending.reading, pending.other, pending.terms
        is_own = isinstance(raw, Reading)
        reading = modelled[pending.number] if is_own else raw
        inflation = 1.0 if is_own else getattr(reading.model, "inflation", 1.0)
        root = raw.noise_root * (terms.noise_factor(self._faults) / math.sqrt(inflation))
        robots, lag = [own.prediction], reading.lag
        if other is not None:
            observer, target = (own, other) if is_own else (other, own)
            lag = lag if lag and lag.age else Lag(1e-6)  # so that a guessed velocity counts
            robots = [observer.prediction, as_sighted(target, observer, abs(lag.age))]
        residual, jacobians, noise = linearize(reading.model, reading.value, root, lag, robots)
        mine = jacobians[not is_own]
        # The constants' errors count only as far as those of the pose do not make up for them.
        lasting = np.minimum(*[(mine @ P * mine).sum(1) for P in (self._covariance, self._bound)])
        assumed = (raw.noise_root**2).sum(1) / inflation * bool(terms.lasting or inflation > 1.0)
        if other is not None:
            calibrated = isinstance(reading.model, Calibrated)
            if (bound := state_bound(other) if calibrated else pose_bound(other)) is None:
                raise InputError("the neighbour's message bounds no pose")
            theirs = jacobians[is_own][:, : len(bound)]
            lasting += (theirs @ bound * theirs).sum(1)
        far_end = terms.offset.owner
        sensor = kind_of(raw) if isinstance(raw, Reading) and (raw.landmark or other) else far_end
        origin = Origin(
            f"{terms.stream} {len(residual)}", pending.source, far_end, sensor, pending.neighbour
        )
        return Residual(
            origin,
            residual,
            mine[:, : self._size],
            (noise**2).sum(1),
            lasting,
            assumed,
            pending.batch,
        )
