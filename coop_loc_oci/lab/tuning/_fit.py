"""Robust least squares for systematic errors, which knows what the data leave open."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from ..._linalg import Array
from ...settings import Settings, systematic
from ..recordings import long_run_ratio, robust_spread

Key = tuple[str, str]  # a robot, and the name of one of its systematic errors
# What is searched of the errors that a robot does not learn by itself.
WIDTHS = {
    "odom_turn_loss": 0.2,
    "odom_delay": 0.3,
    "range_delay": 0.3,
    "sighting_range_bias": 0.1,
    "sighting_depth": 1.0,
    "sighting_delay": 0.3,
    "fix_delay": 0.3,
}
_DETERMINED = 0.5  # of the deviation that was assumed
_SIGNIFICANT = 3.0
_PASSES = 3
_LEAST_SPREAD = 1e-3


class Fitted(NamedTuple):
    """A value and its deviation, from these before the fit."""

    value: float
    std: float
    prior: float
    prior_std: float

    @property
    def determined(self) -> bool:
        """Whether the data say much more than was assumed."""
        return self.std < _DETERMINED * self.prior_std

    @property
    def significant(self) -> bool:
        """Whether the data also tell it apart from what was assumed."""
        return self.determined and abs(self.value - self.prior) > _SIGNIFICANT * self.std


def assumed(settings: Settings, name: str) -> Fitted:
    """What is known before any fit."""
    usual = systematic(name)
    value, std = settings.calibration.get(name, (usual.neutral,))[0], usual.std or WIDTHS[name]
    return Fitted(value, std, value, std)


def settled(name: str, fitted: Fitted) -> float:
    """The value to use. An error that the robot will not learn further is left out unless clear."""
    return fitted.value if name not in WIDTHS or fitted.significant else fitted.prior


class Series(NamedTuple):
    """When each residual was, which of them have errors of their own, and which are alike."""

    seconds: Array
    streams: NDArray[np.intp]
    groups: NDArray[np.str_]


def fit(
    residual: Callable[[Mapping[Key, float]], Array], priors: Mapping[Key, Fitted], series: Series
) -> dict[Key, Fitted]:
    """Fit everything, then again without the optional errors that turned out unclear."""

    def passes(free: Mapping[Key, Fitted], values: dict[Key, float]) -> dict[Key, Fitted]:
        for _ in range(_PASSES):  # each is weighted by the residuals that the last one left
            found = _solve(residual, free, values, series)
            values |= {key: one.value for key, one in found.items()}
        return found

    found = passes(priors, {key: prior.value for key, prior in priors.items()})
    values = {key: settled(key[1], one) for key, one in found.items()}
    kept = {key: priors[key] for key, one in found.items() if values[key] == one.value}
    return found | passes(kept, values) if 0 < len(kept) < len(priors) else found


def _solve(
    residual: Callable[[Mapping[Key, float]], Array],
    priors: Mapping[Key, Fitted],
    values: Mapping[Key, float],
    series: Series,
) -> dict[Key, Fitted]:
    errors = residual(values)
    spreads, shares = np.ones(len(errors)), np.ones(len(errors))
    for group in set(series.groups.tolist()):
        mine = series.groups == group
        spreads[mine] = max(robust_spread(errors[mine]), _LEAST_SPREAD)
        shares[mine] = long_run_ratio(errors[mine], series.seconds[mine], series.streams[mine])[0]
    mean, std = np.array([prior[:2] for prior in priors.values()]).T

    def whitened(steps: Array) -> Array:
        sizes = residual({**values, **dict(zip(priors, mean + std * steps, strict=True))}) / spreads
        # Cauchy's loss, applied before the weight for lasting errors hides how far out each is.
        tamed = np.sign(sizes) * 2.0 * np.sqrt(np.log1p(0.25 * sizes * sizes))
        return np.concatenate([tamed / np.sqrt(shares), steps])

    start = (np.array([values[key] for key in priors]) - mean) / std
    result = least_squares(lambda x: whitened(x - 1.0), start + 1.0, diff_step=1e-4, ftol=1e-6)
    variances = np.linalg.inv(result.jac.T @ result.jac).diagonal()
    return {
        key: Fitted(float(m + s * (step - 1.0)), s * math.sqrt(variance), m, s)
        for key, m, s, step, variance in zip(
            priors, mean.tolist(), std.tolist(), result.x, variances, strict=True
        )
    }
