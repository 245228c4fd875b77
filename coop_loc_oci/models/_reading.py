"""A reading, and its linearization about the robots' predictions."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._linalg import Array, checked, checked_root, cholesky, triangularize
from ._geometry import ORIGIN, Pose, wrap_angle
from ._measurement import MeasurementModel
from ._state import Prediction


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


class Linearized(NamedTuple):
    """``residual = noise_root @ sample - sum of jacobian @ (prediction - truth)``."""

    residual: Array
    jacobians: Sequence[Array]
    noise_root: Array


def linearize(
    model: MeasurementModel,
    value: Array,
    noise_root: Array,
    lag: Lag | None,
    robots: Sequence[Prediction],
) -> Linearized:
    """Linearize a reading about the predictions at its tick. Raises `InputError` on a misfit."""
    if lag is None:
        return Linearized(*_residual(model, value, robots), noise_root)
    age = abs(lag.age)
    then, chains, slacks = [], [], []
    for place, robot in enumerate(robots):
        if robot.drift is None:
            raise InputError("a reading between ticks needs each robot's drift", "no_motion")
        variance = age * np.array(robot.drift.density)
        step = lag.step
        if place:  # only the observer knows its path; a target is taken to have held its velocity
            x, y, z, yaw = (-lag.age * rate for rate in robot.drift.velocity)
            step = (x, y, z, yaw)
            variance += (0.5 * age * age * np.array(robot.drift.acceleration)) ** 2
        earlier, by_state, by_step = robot.earlier(lag.age, step)
        then.append(earlier)
        chains.append(by_state)
        slacks.append(by_step * np.sqrt(variance))
    residual, jacobians = _residual(model, value, then)
    extra = [C @ slack for C, slack in zip(jacobians, slacks, strict=True)]
    return Linearized(
        residual,
        [C @ chain for C, chain in zip(jacobians, chains, strict=True)],
        triangularize(np.concatenate([noise_root, *extra], axis=1)),
    )


def _residual(
    model: MeasurementModel, value: Array, robots: Sequence[Prediction]
) -> tuple[Array, Sequence[Array]]:
    expected, jacobians = model.predict(robots)
    if len(expected) != len(value):
        raise InputError(f"the model gives {len(expected)} values, not {len(value)}", "shape")
    residual = value - expected
    for index in model.angles:
        residual[index] = wrap_angle(residual[index])
    return residual, jacobians
