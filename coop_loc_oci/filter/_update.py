"""The input and the result of one tick of the filter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._linalg import Array
from ..models import Drift, MotionModel, Reading
from ._innovation import Innovation
from ._relative import NeighborPose


class TickInput(NamedTuple):
    """The arguments of `RobotFilter.predict` that follow its tick number."""

    motion: MotionModel
    readings: Sequence[Reading]
    drift: Drift | None = None


class Gain(NamedTuple):
    """How an update changes errors, which is all that an audit needs to know of a method.

    The new errors of ``robots`` are ``on_errors`` times the prediction errors of ``sources``, plus
    ``on_readings`` times the noises of ``readings``, each given by its observer and its number.
    For a systematic error, read its estimate less its prior mean; the true one is in the noises.
    """

    robots: tuple[str, ...]
    sources: tuple[str, ...]
    on_errors: Array
    readings: tuple[tuple[str, int], ...]
    on_readings: Array


@dataclass(frozen=True, slots=True)
class Update:
    """What `RobotFilter.update` found.

    Attributes:
        state: The estimate at this tick.
        bound: A bound on the covariance of its error.
        tracked: The neighbours whose messages were fused.
        used: The readings fused, each as its observer and its place in that robot's list.
        dropped: For each of this robot's readings that was refused, its place and the cause.
        ignored: For each message that was refused, its sender and the cause.
        depth: How many ticks old the intersected bounds were.
        solve_seconds: The time spent on the optimization.
        failure: Why the solver or the fusion gave up, or None. The bound holds either way.
    """

    state: Array
    bound: Array
    tracked: tuple[str, ...]
    used: tuple[tuple[str, int], ...]
    dropped: dict[int, str]
    ignored: tuple[tuple[str, str], ...]
    depth: int
    solve_seconds: float
    failure: str | None
    _innovations: Sequence[Innovation]
    _gain: Gain
    _neighbor_poses: Callable[[], dict[str, NeighborPose]] = field(
        default=dict, compare=False, repr=False
    )

    def neighbor_poses(self) -> dict[str, NeighborPose]:
        """Each tracked neighbour's pose in this robot's frame. It is computed on each call."""
        with np.errstate(all="ignore"):
            return self._neighbor_poses()
