"""Small Kalman filters of the pose alone, each of which does without one source.

They are stacked along the first axis of every array, so twenty cost little more than one.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._linalg import Array
from ..models import Layout
from ._residuals import Motion, Residual

Mask = NDArray[np.bool_]

# The first solutions have a fixed role. Each of the rest is given a source to leave out.
ALL = 0  # uses every source
LOOSE = 1, 2, 3  # trust odometry less and less
FREE = LOOSE[-1]  # follows the readings wherever they lead
TURNS = 4, 5  # distrust only the turn; take it from the wheels in place of the gyro, or vice versa
RECKONED = 6, 7  # dead reckoning, with a short memory and a long one
NEIGHBOURS_ONLY = 8  # has only odometry and the neighbours, and no prior
FIXED, COUNT = 9, 22
# The random walk that a solution adds to odometry, in m and rad per root of a second.
_WALKS = {LOOSE[0]: (0.05, 0.02), LOOSE[1]: (0.3, 0.15), FREE: (3.0, 1.0), TURNS[0]: (0.0, 0.1)}
_VAGUE = 10.0, 1.0  # the deviations (m and rad) of a solution that has no prior
_SHORT_MEMORY, _MEMORY = 3.0, 30.0  # seconds
_LASTS = 3.0  # seconds over which an error that lasts is taken to be one and the same
_OUTLIER = 4.0  # deviations


class Solutions:
    """The stacked filters. Times are in seconds.

    ``x`` has their states.
    """

    def __init__(self, layout: Layout, pose: Array, bound: Array) -> None:
        self._layout, self._identity = layout, np.eye(layout.size)
        self.x, self._covariances = np.tile(pose, (COUNT, 1)), np.tile(bound, (2, COUNT, 1, 1))
        self._walks = np.zeros_like(self._covariances)
        for solution, walk in _WALKS.items():
            self._walks[0, solution] = self._diagonal(*walk)
        self._memories = np.full((COUNT, 1), _MEMORY)
        self._memories[RECKONED[0]] = _SHORT_MEMORY

    @property
    def P(self) -> Array:
        """The covariances by which they weigh readings, with the random walks that they assume."""
        return np.asarray(self._covariances[0])

    @property
    def healthy(self) -> Array:
        """The covariances that their errors have if every source is healthy."""
        return np.asarray(self._covariances[1])

    def _diagonal(self, distance: float, turn: float) -> Array:
        stds = [distance] * (self._layout.size - self._layout.yaw) + [turn] * self._layout.yaw
        return np.diag(stds) ** 2

    def copy(self, origin: int, target: int) -> None:
        """Start one solution from another."""
        self.x[target], self._covariances[:, target] = self.x[origin], self._covariances[:, origin]

    def forget(self, solution: int, pose: Array) -> None:
        """Leave a solution knowing only that it is somewhere near this pose."""
        self.x[solution], self._covariances[:, solution] = pose, self._diagonal(*_VAGUE)

    def gaps(self, pose: Array) -> Array:
        """Each solution less this pose."""
        gaps: Array = self.x - pose
        if self._layout.yaw:
            gaps[:, -1] = (gaps[:, -1] + math.pi) % math.tau - math.pi
        return gaps

    def predict(self, seconds: float, motion: Motion, other: Motion | None) -> None:
        """Move on by a tick. ``other`` is the same motion with the other sensor's turn."""
        x, P, repeats = self.x, self._covariances, max(_LASTS / seconds, 1.0)
        if (A := motion.transition) is not None:
            self.x, self._covariances = x @ A.T, A @ P @ A.T + motion.white + seconds * self._walks
            return
        steps, Q = np.zeros_like(x), np.zeros_like(P[0])
        for which, given in (slice(None), motion), (TURNS[1], other):
            if given is not None:
                steps[which], Q[which] = given.step, given.white + repeats * given.lasting
        A = np.zeros_like(Q) + self._identity
        B = A.copy()
        B[:, 0, 0] = B[:, 1, 1] = np.cos(x[:, -1])
        B[:, 1, 0] = np.sin(x[:, -1])
        B[:, 0, 1] = -B[:, 1, 0]
        driven = (B @ steps[:, :, None])[:, :, 0]
        A[:, 0, -1], A[:, 1, -1] = -driven[:, 1], driven[:, 0]
        self.x = x + driven
        self._covariances = (
            A @ P @ A.swapaxes(1, 2) + B @ Q @ B.swapaxes(1, 2) + seconds * self._walks
        )

    def update(
        self,
        pose: Array,
        residuals: Sequence[Residual],
        used: Mask,
        lasting: Array,
        intervals: Array,
        *,
        far: bool,
    ) -> tuple[Array, Array]:
        """Fuse the rows of residuals from ``pose`` that each solution has ``used``.

        Each row has the variance of an error that is ``lasting``, and the ``intervals`` since its
        stream was last fused. If some solutions are ``far`` from the pose, the readings are
        linearized at each. Gives every solution's innovations, with outliers cut short, and the
        variances that its own error gives them.
        """
        gaps = self.gaps(pose)
        parts = [residual.at(self.x, gaps, exact=far) for residual in residuals]
        innovations, H = (np.concatenate(part, axis=1) for part in zip(*parts, strict=True))
        white = np.concatenate([residual.white for residual in residuals])
        own = (H @ self.P * H).sum(2)
        excess = np.maximum(abs(innovations) / np.sqrt(own + white + lasting) / _OUTLIER, 1.0)
        # An error that lasts is counted again for each reading that a solution averages over.
        repeats = np.minimum(_LASTS / np.maximum(intervals, 0.01), (lasting / own) ** 2)
        noise = white + lasting * np.maximum(repeats, 1.0)
        robust = (excess - 1.0) * (own + noise)  # as Huber's loss, which bounds an outlier's pull
        robust[FREE] = 0.0
        weighted = (H * (used / (noise + robust))[:, :, None]).swapaxes(1, 2)
        before, gained = np.linalg.inv(self.P), weighted @ H
        P = np.linalg.inv(before + gained)
        self._covariances = np.array([P, P @ (before @ self.healthy @ before + gained) @ P])
        self.x = self.x + (P @ weighted @ innovations[:, :, None])[:, :, 0]
        return innovations / excess, own

    def relax(self, seconds: float, pose: Array, bound: Array) -> Array:
        """Draw each solution towards the estimate, on the axes that no reading holds it on.

        Dead reckoning would otherwise drift without end, and a fault that has ended would never be
        forgotten. Gives the gaps that are left.
        """
        variances = self.P.diagonal(axis1=1, axis2=2)
        rates = np.minimum(variances / variances[RECKONED[-1]], 1.0)
        rates[RECKONED[0]] = 1.0
        kept = np.exp(-seconds * rates / self._memories)
        gaps = self.gaps(pose) * kept
        gained = ((1.0 - kept**2) * bound.diagonal())[:, :, None] * self._identity
        self.x = pose + gaps
        self._covariances = self._covariances * kept[:, :, None] * kept[:, None, :] + gained
        return gaps

    def informed(self) -> Mask:
        """Which solutions have their position from readings, and not from dead reckoning."""
        variances = self.P.diagonal(axis1=1, axis2=2)[:, : self._layout.positions]
        return (variances < 0.5 * variances[RECKONED[-1]]).all(1)
