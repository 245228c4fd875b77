"""The error terms of a batch of readings, as a covariance over its rows.

Least squares with that covariance gives the pose that fitting the terms together with it would.
"""

import numpy as np
from scipy.linalg import block_diag

from .._linalg import Array
from ..calibration import FOR_EVER, Faults, Term, effects
from ..models import Absolute, rotation
from ._batch import Batch
from ._measurement import Measurement


class Errors:
    """The covariance of a batch's rows, from its noise and its error terms.

    ``white`` is the noise, ``mean`` the terms' prior effect, and ``variances`` their sum by row.
    ``if_smoothed`` is what a fix's stated error would add, should it turn out to last.
    """

    def __init__(self, batch: Batch, faults: Faults) -> None:
        self._layout, rows = batch.layout, len(batch.values)
        self.white = block_diag(
            *[
                measurement.terms.noise_factor(faults) ** 2 * measurement.reading.covariance
                for measurement in batch.all
            ]
        )
        terms: dict[str, tuple[Term, Array, Array, Array]] = {}
        for number, one in enumerate(batch.all):
            for term, direct, moved in self._effects(one, faults):
                found = terms.setdefault(term.name, (term, np.zeros(rows), np.zeros(rows), moved))
                found[1][batch.owner == number], found[2][batch.owner == number] = direct, 1.0
        stds = np.array([term.deviation(faults) for term, *_ in terms.values()])
        direct, self._has = (np.reshape([v[n] for v in terms.values()], (-1, rows)) for n in (1, 2))
        moved = np.reshape([term[3] for term in terms.values()], (-1, batch.layout.size))
        self.mean = np.array([term.mean for term, *_ in terms.values()]) @ direct
        self._direct, self._moved = stds[:, None] * direct, stds[:, None] * moved
        ages, times = batch.ages[batch.owner], np.array([v[0].seconds for v in terms.values()])
        self._kernels = [(times == t, np.exp(-abs(ages - ages[:, None]) / t)) for t in set(times)]
        shifts = (self._moved**2).sum(1) @ self._has
        self.variances = self.white.diagonal() + (self._direct**2).sum(0) + shifts
        fixes = [
            f"{measurement.terms.stream} {feature}" * _may_be_smoothed(measurement)
            for measurement in batch.all
            for feature in measurement.features
        ]
        names, stated = np.array(fixes), np.sqrt(self.white.diagonal())
        self.if_smoothed = (names[:, None] == names) * (names != "") * stated * stated[:, None]

    def _effects(self, measurement: Measurement, faults: Faults) -> list[tuple[Term, Array, Array]]:
        terms, value, still = (
            measurement.terms,
            measurement.reading.value,
            np.zeros(self._layout.size),
        )
        added = [term for term in (*terms.lasting, *terms.added) if term.deviation(faults)]
        direct, moved = effects(added, measurement.reading, self._layout, still, None)
        found = list(zip(added, direct.T, moved.T, strict=True))
        angles = np.isin(range(len(value)), measurement.reading.model.angles)
        if terms.scale and terms.scale.deviation(faults):
            found.append((terms.scale, value * ~angles, still))
        if terms.turn and terms.turn.deviation(faults):
            turned = angles.astype(float)
            if measurement.features[:2] == [0, 1]:
                turned[:2] = -value[1], value[0]
            found.append((terms.turn, turned, still))
        if measurement.their_sensor.any():
            theirs = Term(f"neighbour {terms.stream}", "neighbour", (), 1.0, FOR_EVER)
            found.append((theirs, measurement.their_sensor, still))
        return found

    def lasting(self, state: Array, J: Array) -> Array:
        """The covariance that the terms give the rows, whose Jacobian at ``state`` is ``J``."""
        moved = self._moved.copy()
        if self._layout.yaw:  # into the robot's axes
            moved[:, :2] = moved[:, :2] @ rotation(0.0, 0.0, state[-1])[:2, :2]
        E = self._direct + self._has * (moved @ J.T)
        return sum(
            (E[some].T @ E[some] * kernel for some, kernel in self._kernels), 0.0 * self.white
        )


def _may_be_smoothed(measurement: Measurement) -> bool:
    return isinstance(measurement.reading.model, Absolute) and not measurement.terms.lasting
