"""One measurement, with its noise and its time."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._linalg import Array, checked, checked_root, cholesky
from ._geometry import ORIGIN, Pose
from ._measurement import MeasurementModel


class Lag(NamedTuple):
    """A reading was taken ``age`` seconds before its tick, at ``step`` from the tick's pose."""

    age: float
    step: Pose = ORIGIN


class Origin(Protocol):
    """The input that a reading came by."""

    key: str
    far_end: str  # the robot or beacon to which it ranges, if it does
    correlation_time: float  # negative for the usual one of its kind
    is_gnss: bool
    terms: tuple[str, ...]  # its errors; empty for those usual for its model


class Reading:
    """One measurement, taken by the robot that passes it to its filter.

    Args:
        model: What was measured.
        value: The measured value.
        covariance: The covariance of a noise that nothing else shares.
        targets: The name of the other robot involved, or the names if there are several.
        sources: In place of ``covariance``, for correlated noise. The noise is the sum of
            ``matrix @ sample`` over these names, each sample being standard normal. Within a
            tick, one name is one sample throughout the fleet.
        lag: When the reading was taken, if before the tick.
        mutual: The target may report this same sample. Only one of the two reports is then used.
    """

    __slots__ = (
        "lag",
        "landmark",
        "model",
        "mutual",
        "noise_root",
        "origin",
        "sources",
        "targets",
        "value",
    )

    def __init__(
        self,
        model: MeasurementModel,
        value: ArrayLike,
        covariance: ArrayLike | None = None,
        targets: str | Sequence[str] = (),
        *,
        sources: Mapping[str, ArrayLike] | None = None,
        lag: Lag | None = None,
        mutual: bool = False,
    ) -> None:
        self.model = model
        self.value = checked(value, "the reading", None)
        self.targets = (targets,) if isinstance(targets, str) else tuple(targets)
        self.lag = lag
        self.mutual = mutual
        self.origin: Origin | None = None
        self.landmark = ""  # the name of the landmark that it is of, if it is of one
        self.sources: tuple[tuple[str, int], ...] = ()
        size = len(self.value)
        if not size or len(set(self.targets)) != len(self.targets):
            raise InputError("a reading needs a value, and may name each target only once")
        if (covariance is None) == (not sources):
            raise InputError("a reading needs either a covariance or sources")
        if lag is not None:
            checked([lag.age, *lag.step], "the lag", 5)
        if not sources:
            self.noise_root = checked_root(covariance, "its covariance", size, definite=True)
            return
        if lag is not None:
            raise InputError("a reading with sources must be taken at the tick")
        parts = {name: checked(M, f"source {name!r}", size, None) for name, M in sources.items()}
        self.sources = tuple((name, matrix.shape[1]) for name, matrix in parts.items())
        self.noise_root = np.hstack(list(parts.values()))
        if cholesky(self.covariance) is None:
            raise InputError("the sources must give a positive definite covariance", "indefinite")

    @property
    def covariance(self) -> Array:
        """The covariance of this reading's noise."""
        return self.noise_root @ self.noise_root.T
