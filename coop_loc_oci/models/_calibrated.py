"""A measurement model with a sensor's systematic errors, which the observer's state holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._linalg import Array
from ._measurement import MeasurementModel
from ._state import Prediction


class Offset(NamedTuple):
    """``factor`` times this ``entry`` of the observer's state adds to this ``row`` of a reading."""

    row: int
    entry: int
    factor: float = 1.0


@dataclass(frozen=True)
class Calibrated:
    """``model``, as read by a sensor with errors. Entries count from the start of the state.

    Attributes:
        model: What a perfect sensor would measure.
        scale: The entry that holds by what share the sensor's lengths are too long.
        turn: The entry that holds by how much its bearings are too large.
        offsets: Errors that add to the reading.
        far_radio: The bias of the target's radio adds to the reading too.
        inflation: How many times the reading's covariance counts its error, because other
            readings share that error. The gate counts it once.
    """

    model: MeasurementModel
    scale: int | None = None
    turn: int | None = None
    offsets: tuple[Offset, ...] = ()
    far_radio: bool = False
    inflation: float = 1.0

    @property
    def angles(self) -> tuple[int, ...]:
        """The entries of the reading that are angles."""
        return self.model.angles

    def predict(self, robots: Sequence[Prediction]) -> tuple[Array, Sequence[Array]]:
        """The expected reading and its derivatives."""
        state, layout = robots[0].state, robots[0].layout
        for entry in (self.scale, self.turn, *[one.entry for one in self.offsets]):
            if entry is not None and not layout.size <= entry < len(state):
                raise InputError(f"the state has no calibration at entry {entry}", "shape")
        expected, jacobians = self._turned(robots)
        if self.scale is not None:
            lengths = np.ones(len(expected))
            lengths[list(self.angles)] = 0.0
            gain = 1.0 + state[self.scale] * lengths
            jacobians = [gain[:, None] * jacobian for jacobian in jacobians]
            jacobians[0][:, self.scale] += lengths * expected
            expected *= gain
        for row, entry, factor in self.offsets:
            if not 0 <= row < len(expected):
                raise InputError(f"the reading has no row {row}", "shape")
            expected[row] += factor * state[entry]
            jacobians[0][row, entry] += factor
        if self.far_radio:
            if len(robots) != 2 or not robots[1].layout.radio:
                raise InputError("the target does not estimate its radio's bias", "no_radio")
            expected[0] += robots[1].state[robots[1].layout.size]
            jacobians[1][0, robots[1].layout.size] += 1.0
        return expected, jacobians

    def _turned(self, robots: Sequence[Prediction]) -> tuple[Array, list[Array]]:
        """A sensor whose bearings are too large reads as if its robot had turned the other way."""
        observer, yaw = robots[0], robots[0].layout.positions
        if self.turn is not None:
            if not observer.layout.yaw:
                raise InputError("a bearing's bias needs a yaw in the state", "shape")
            state = observer.state.copy()
            state[yaw] -= state[self.turn]
            observer = observer._replace(state=state)
        expected, given = self.model.predict([observer, *robots[1:]])
        jacobians = [jacobian.copy() for jacobian in given]
        if self.turn is not None:
            jacobians[0][:, self.turn] -= jacobians[0][:, yaw]
        return expected.copy(), jacobians
