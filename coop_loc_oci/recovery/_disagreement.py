"""How far the readings are from the estimate, which the published covariance has to cover."""

import math
from collections.abc import Collection, Iterable

import numpy as np

from .._linalg import Array
from ..settings import Settings
from ._fit import ANY_ANGLE
from ._jury import SILENT_AFTER_ONE
from ._stream import Stream, joint_pull

_TOGETHER = 0.25  # seconds within which readings count as of one moment
_MARGIN = 1.5  # the standard deviation in doubt, over the disagreement


class Disagreement:
    """A distance in metres and a turn in radians. Times are in seconds."""

    def __init__(self, settings: Settings) -> None:
        self._layout = settings.layout
        self.distance = self._turn = 0.0
        self._pull: Array | None = None
        self._pulled = -math.inf  # the newest reading behind the pull

    def settle(self, streams: Collection[Stream], bound: Array, now: float, newest: float) -> None:
        """With no dispute to cover, keep what the newest readings ask for together."""
        self.distance = self._turn = 0.0
        if newest > self._pulled:
            self._pulled, since = newest, newest - _TOGETHER
            calm = [one for one in streams if one.since is None and one.last > since]
            self._pull = joint_pull(calm, bound)
        if self._pull is not None and now - self._pulled < SILENT_AFTER_ONE:
            self.distance = math.hypot(*self._pull[: self._layout.positions])
            self._turn = abs(self._pull[-1])

    def average(self, streams: Iterable[Stream], now: float) -> None:
        """Among rough sensors nothing is resolved, so cover how far out readings usually are."""
        lengths = [self._length(one) for one in streams if now - one.last < SILENT_AFTER_ONE]
        self.distance = max(self.distance, float(np.mean(lengths or [0.0])) / _MARGIN)

    def widen(self, against: Iterable[Stream]) -> None:
        """Note how far the robot would have to have moved or turned for each stream to be right."""
        turns = []
        for stream in against:
            assert stream.misfit is not None
            self.distance = max(self.distance, self._length(stream))
            turns += [abs(stream.misfit.residual[row]) for row in stream.angles]
        self._turn = max(self._turn, min(max(turns, default=math.pi), math.pi))

    def _length(self, stream: Stream) -> float:
        assert stream.misfit is not None
        residual, jacobian = stream.misfit[:2]
        slopes = np.linalg.norm(jacobian[:, : self._layout.positions], axis=1)
        return math.hypot(*[r / s for r, s in zip(residual, slopes, strict=True) if s > 1e-3])

    @property
    def covariance(self) -> Array:
        """What covers it."""
        variances = np.full(self._layout.size, (_MARGIN * self.distance) ** 2)
        if self._layout.yaw:
            variances[-1] = min((_MARGIN * self._turn) ** 2, ANY_ANGLE)
        return np.diag(variances)
