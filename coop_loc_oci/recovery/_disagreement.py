"""How far the readings are from the estimate, which the published covariance has to cover."""

import math
from collections.abc import Collection, Iterable

import numpy as np

from .._linalg import Array
from ..settings import Settings
from ._fit import ANY_ANGLE
from ._jury import SILENT_AFTER_ONE
from ._stream import KEPT, Stream, joint_pull

# Seconds within which streams count as of one moment: for a reading, and for each mean.
_TOGETHER = 0.25, SILENT_AFTER_ONE, SILENT_AFTER_ONE
_SLIGHT, _SMALL_TURN = 0.3, 0.1  # a share of the disagreement, and radians
_MARGIN = 1.5  # the standard deviation in doubt, over the disagreement


class Disagreement:
    """A distance in metres and a turn in radians. Times are in seconds."""

    def __init__(self, settings: Settings) -> None:
        self._layout = settings.layout
        self.distance = self.turn = 0.0
        self._read = 0.0  # the distance that readings have shown, less what fits have added
        self._pulls: list[Array] = []
        self._pulled = -math.inf  # the newest reading behind the pulls

    def settle(self, streams: Collection[Stream], bound: Array, now: float, newest: float) -> None:
        """With no dispute to cover, keep what the newest readings or their means ask for together.

        This sees a robot being moved before any one stream does, and an offset that was forgiven.
        """
        self.distance = self.turn = self._read = 0.0
        if newest > self._pulled:
            self._pulled, self._pulls = newest, []
            calm = [one for one in streams if one.since is None]
            for number, (seconds, kept) in enumerate(zip(_TOGETHER, KEPT, strict=True)):
                views = [one.views()[number] for one in calm if one.last > newest - seconds]
                if (pull := joint_pull(views, kept * bound)) is not None:
                    self._pulls.append(pull)
        for pull in self._pulls if now - self._pulled < SILENT_AFTER_ONE else ():
            self.include(math.hypot(*pull[: self._layout.positions]), abs(pull[-1]))

    def include(self, distance: float, turn: float) -> None:
        """Cover at least this much."""
        self.distance, self.turn = max(self.distance, distance), max(self.turn, min(turn, math.pi))

    def dwarfs(self, distance: float, turn: float) -> bool:
        """Whether a shift of the pose by this much leaves most of what was read unexplained."""
        return distance <= _SLIGHT * self._read and turn <= max(_SLIGHT * self.turn, _SMALL_TURN)

    def average(self, streams: Iterable[Stream], now: float) -> None:
        """Among rough sensors nothing is resolved, so cover how far out readings usually are."""
        lengths = [self._length(one) for one in streams if now - one.last < SILENT_AFTER_ONE]
        self.include(float(np.mean(lengths or [0.0])) / _MARGIN, 0.0)

    def widen(self, against: Iterable[Stream]) -> None:
        """Note how far the robot would have to have moved or turned for each stream to be right."""
        turns = []
        for stream in against:
            assert stream.misfit is not None
            self._read = max(self._read, self._length(stream))
            turns += [abs(stream.misfit.residual[row]) for row in stream.angles]
        self.include(self._read, max(turns, default=math.pi))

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
            variances[-1] = min((_MARGIN * self.turn) ** 2, ANY_ANGLE)
        return np.diag(variances)
