"""Fit a pose to raw readings by robust least squares, and bound its error."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.special import chdtri

from .._linalg import Array
from ..calibration import Faults
from ..models import rotation
from ..settings import Settings
from ._batch import Batch
from ._budget import Work
from ._fit_errors import Errors
from ._innovation import ANY_ANGLE, chi_square
from ._search import offset, search

CONTRADICTION = "the readings contradict each other"
_OUTLIER = 1e-3  # the chance that a good reading is taken for an outlier
_STEPS, _SHARES = 3, (1.0, 0.3, 0.1)  # Gauss-Newton steps, and the parts of each that are tried
_LEAST_SHARE = 0.6  # of readings that a pose must explain
_DECISIVE = 20.0  # another pose whose chi-square is worse by less is not ruled out
_SAFETY = 4.0  # readings count as this much noisier in the bound, since real errors last
_WIDEST_YAW = 0.5  # radians; past this, the filter's linearization means little
_WIDEST_SHARE = 0.3  # the same for the position, as a share of the distance to a beacon
_APART = 9.0  # the chi-square from which two poses are distinct
_NEIGHBOUR_WHITE = 0.1  # of a neighbour's bound is new in each reading, for weighing them
_FAR = 1e4  # metres; the spread of a position of which nothing is known
_STEP_COST, _STEP_COST_PER_ENTRY, _COST_PER_READING = 0.7, 5e-5, 0.05  # in units of `Budget`
_WIDEST_NOISE = 4.0  # the most by which the noise may turn out to be understated


class Answer(NamedTuple):
    """The pose that fits the readings best, and how far they determine it.

    Attributes:
        state: The robot's state now.
        covariance: A bound on its error, if ``placed``. Without ``oriented``, its yaw is any.
        explained: The streams that it fits.
        placed: There is enough to be sure of the position, and no other position fits.
        oriented: The same for the heading.
        missing: What is lacking, in words, or nothing.
        scale: By what factor the readings' errors exceed those that were allowed for.
        time: The time of the tick that the state is for.
    """

    state: Array
    covariance: Array
    explained: frozenset[str]
    placed: bool
    oriented: bool
    missing: str
    scale: float
    time: float


class _Mode(NamedTuple):
    state: Array
    inliers: NDArray[np.bool_]  # by measurement
    squares: float  # of the inliers together
    scale: float  # by how much their noise is understated
    covariance: Array  # in the robot's axes
    inherited: Array  # the part of that which the neighbours' errors give


def fit(
    batch: Batch, drifts: Array, faults: Faults, settings: Settings, frames: Array | None = None
) -> Work[Answer | None]:
    """Fit the pose together with the error terms that are present, given these ``faults``.

    For each measurement, ``drifts`` has the error of the robot's path since then. Where the far
    ends are on a path too, ``frames`` has its error, as a rigid motion about the origin.
    """
    modes = []
    try:
        errors, drifts = Errors(batch, faults), drifts[batch.owner]
        frames = None if frames is None else frames[batch.owner]
        refiner = _Refiner(batch, errors, (drifts, frames), settings)
        yield _COST_PER_READING * len(batch.all)
        for state in (yield from search(batch, errors.variances, drifts)):
            modes += [(yield from refiner.refine(state))]
    except (np.linalg.LinAlgError, ValueError):  # what is not finite ends up as either
        return None
    if not modes:
        return None
    scale = min(mode.scale for mode in modes)
    if scale == math.inf:
        return None
    costs = [refiner.cost(mode, scale) for mode in modes]
    best = modes[int(np.argmin(costs))]
    # Noise above what is stated is mostly bias, which the readings share and do not average.
    margin = min(costs) + _DECISIVE * scale * scale
    rivals = [mode for mode, cost in zip(modes, costs, strict=True) if cost < margin]
    return _answer(batch, best, [mode for mode in rivals if mode is not best])


class _Refiner:
    """Least squares in which the readings share the path's drift and their neighbours' errors."""

    def __init__(
        self, batch: Batch, errors: Errors, paths: tuple[Array, Array | None], settings: Settings
    ) -> None:
        self._batch, self._errors, self._paths, owner = batch, errors, paths, batch.owner
        sizes, streams = np.bincount(owner), {measurement.terms.stream for measurement in batch.all}
        self._limits, self._usual = chdtri(sizes, _OUTLIER), chdtri(sizes, 0.5)
        # Errors that are larger than stated are mostly bias, which averages only over streams.
        self._most_safety = max(_SAFETY, 2.0 * len(batch.all) / len(streams))
        self._same, self._later = owner[:, None] == owner, owner[:, None] >= owner
        names = np.array([measurement.neighbour for measurement in batch.all])[owner]
        self._sharing = (names[:, None] == names) + _NEIGHBOUR_WHITE * self._same
        spread = np.full(batch.layout.size, settings.max_speed)
        spread[: batch.layout.positions] = _FAR
        if batch.layout.yaw:
            spread[-1] = math.pi
        self._vague = np.diag(spread**-2.0)

    def _drifts(self, state: Array) -> Array:
        drifts, frames = self._paths
        if frames is None:
            return drifts
        G = np.eye(len(state))
        G[:2, -1] = -state[1], state[0]
        G[:2] = rotation(0.0, 0.0, -state[-1])[:2, :2] @ G[:2]
        return np.asarray(drifts + G @ frames @ G.T)

    def refine(self, state: Array) -> Work[_Mode]:
        batch, errors = self._batch, self._errors
        for _ in range(_STEPS):
            yield _STEP_COST + _STEP_COST_PER_ENTRY * len(batch.values) ** 2
            residuals, J = batch.linearized(state)
            residuals, lasting = residuals - errors.mean, errors.lasting(state, J)
            theirs = batch.by_neighbour(state)
            drift = (J[:, None, :] @ self._drifts(state))[:, 0] @ J.T
            drift = np.where(self._later, drift, drift.T)
            total = errors.white + lasting + drift + self._sharing * (theirs @ theirs.T)
            apart = np.linalg.cholesky(total * self._same)
            whitened = solve_triangular(apart, residuals, lower=True)
            squares = np.bincount(batch.owner, whitened * whitened)
            scale = min(max(float(np.median(squares / self._usual)), 1.0), _WIDEST_NOISE**2)
            inliers = squares <= scale * self._limits
            rows = inliers[batch.owner]
            if not rows.any():
                return _Mode(state, inliers, 0.0, math.inf, *[np.eye(len(state))] * 2)
            block = np.ix_(rows, rows)
            factor = cho_factor(total[block])
            weighted = cho_solve(factor, J[rows]).T
            inverse = np.linalg.inv(weighted @ J[rows] + self._vague)
            gain = inverse @ weighted
            before = float(residuals[rows] @ cho_solve(factor, residuals[rows]))
            together = before
            for share in _SHARES:
                trial = batch.moved(state, share * gain @ residuals[rows])
                left = (batch.linearized(trial)[0] - errors.mean)[rows]
                if (squared := float(left @ cho_solve(factor, left))) < before:
                    state, together = trial, squared
                    break
            if before - together < 0.1:
                break
        scale = max(scale, together / chdtri(rows.sum(), 0.05))
        safety = min(_SAFETY * scale, self._most_safety)
        own = scale * (safety * errors.white + 2.0 * (drift + lasting)) + errors.if_smoothed
        covariance = gain @ own[block] @ gain.T + inverse @ self._vague @ inverse
        inherited = _whatever_the_correlation(gain, theirs[rows], batch.owner[rows])
        return _Mode(state, inliers, together, math.sqrt(scale), covariance + inherited, inherited)

    def cost(self, mode: _Mode, scale: float) -> float:
        """The chi-square of the inliers at this scale of noise, and a price for each outlier."""
        return mode.squares / scale**2 + float(self._limits[~mode.inliers].sum())


def _whatever_the_correlation(gain: Array, roots: Array, owner: NDArray[np.intp]) -> Array:
    """A bound on the sum of each reading's part of ``gain @ roots``, by Minkowski's inequality."""
    total, weights = np.zeros((len(gain), len(gain))), 0.0
    for one in np.unique(owner[roots.any(1)]):
        part = gain[:, owner == one] @ roots[owner == one]
        if weight := float(np.linalg.norm(part)):
            total, weights = total + part @ part.T / weight, weights + weight
    return total * weights


def _answer(batch: Batch, best: _Mode, rivals: list[_Mode]) -> Answer:
    layout, covariance = batch.layout, best.covariance.copy()
    count = layout.positions
    gaps = [offset(batch, best.state, mode.state) for mode in rivals]
    inliers = [one for one, kept in zip(batch.all, best.inliers, strict=True) if kept]
    spread = math.sqrt(np.linalg.eigvalsh((covariance - best.inherited)[:count, :count])[-1])
    distances = np.linalg.norm((batch.frames(best.state) - batch.theirs)[:, :3], axis=1)
    newest = {one.terms.stream: place for place, one in enumerate(batch.all)}
    nearest = distances[list(newest.values())].min()
    missing = ""
    if best.scale > _WIDEST_NOISE or best.inliers.mean() < _LEAST_SHARE:
        missing = CONTRADICTION
    elif (
        len({c.time for c in inliers}) < 3
        or sum(len(c.features) for c in inliers) < layout.size + 2
    ):
        missing = "there are too few readings so far"
    elif spread > (_FAR / 100 if batch.give_a_place else _WIDEST_SHARE * nearest):
        missing = "the readings leave the position open: it needs another beacon, or to drive"
    elif any(_is_apart(gap[:count], covariance[:count, :count]) for gap in gaps):
        missing = "several places fit, as mirror images do: it needs another beacon, or to turn"
    placed = oriented = not missing
    if placed and layout.yaw:
        turned = any(_is_apart(gap[-1:], covariance[-1:, -1:]) for gap in gaps)
        own = covariance[-1, -1] - best.inherited[-1, -1]
        if turned or own > _WIDEST_YAW**2 or covariance[-1, -1] > (2.0 * _WIDEST_YAW) ** 2:
            oriented, missing = False, "the heading is unknown until the robot has driven further"
            covariance[-1], covariance[:, -1] = 0.0, 0.0
            covariance[:2, :2] = np.trace(covariance[:2, :2]) * np.eye(2)
            covariance[-1, -1] = ANY_ANGLE
    if layout.yaw:
        axes = np.eye(layout.size)
        axes[:2, :2] = rotation(0.0, 0.0, best.state[-1])[:2, :2]
        covariance = axes @ covariance @ axes.T
    return Answer(
        layout.wrapped(best.state.copy()),
        0.5 * (covariance + covariance.T),
        _explained(batch, best),
        placed,
        oriented,
        missing,
        best.scale,
        batch.now,
    )


def _is_apart(gap: Array, covariance: Array) -> bool:
    return chi_square(gap, covariance) > _APART


def _explained(batch: Batch, mode: _Mode) -> frozenset[str]:
    """The streams of which most readings fit, and among them the newest."""
    kept: dict[str, list[bool]] = {}
    for one, inlier in zip(batch.all, mode.inliers.tolist(), strict=True):
        kept.setdefault(one.terms.stream, []).append(inlier)
    return frozenset(
        stream for stream, fits in kept.items() if any(fits[-2:]) and np.mean(fits) >= _LEAST_SHARE
    )
