"""The pose that explains a window of raw readings, a bound on its error, and what is left open."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.special import chdtri

from .._linalg import Array
from ..models import rotation
from ..settings import Settings
from ._clues import Clues
from ._search import offset, search
from ._testimony import Key

CONTRADICTION = "the readings contradict each other"
ANY_ANGLE = math.pi**2 / 3  # the variance of an angle of which nothing is known
_OUTLIER = 1e-3  # the chance that a good reading is taken for an outlier
_STEPS = 3
_LEAST_SHARE = 0.6  # of readings that a pose must explain
_DECISIVE = 20.0  # a rival whose chi-square is worse by less is still in the running
_SAFETY = 4.0  # readings count as this much noisier in the bound, since real errors last
_WIDEST_YAW = 0.5  # radians; past this, the filter's linearization means little
_WIDEST_SHARE = 0.3  # the same for the position, as a share of the distance to a beacon
_APART = 9.0  # the chi-square from which two poses are distinct
_FAR = 1e4  # metres; the spread of a position of which nothing is known


class Tolerance(NamedTuple):
    """Noise is scaled, at most by ``widest``, until this share of readings fits as it should."""

    widest: float
    share: float


STRICT, USUAL, LENIENT = Tolerance(1.0, 0.5), Tolerance(4.0, 0.5), Tolerance(30.0, 0.9)


class Answer(NamedTuple):
    """The best pose.

    Attributes:
        state: The robot's state now.
        covariance: A bound on its error, if ``placed``. Without ``oriented``, its yaw is any.
        explained: The streams that it fits.
        placed: There is enough to be sure of the position, and no other position fits.
        oriented: The same for the heading.
        missing: What is lacking, in words, or nothing.
        rivals: The other states that fit about as well.
    """

    state: Array
    covariance: Array
    explained: frozenset[Key]
    placed: bool
    oriented: bool
    missing: str
    rivals: list[Array]

    @property
    def neighbours(self) -> set[str]:
        """Those whose estimates it rests on."""
        return {key.neighbour for key in self.explained if key.neighbour}


class _Mode(NamedTuple):
    state: Array
    inliers: NDArray[np.bool_]  # by clue
    whitened: Array  # by row
    squares: float  # of the inliers together
    scale: float  # by how much their noise is understated
    covariance: Array  # in the robot's axes


def fit(clues: Clues, settings: Settings, tolerance: Tolerance = USUAL) -> Answer | None:
    """Fit the clues. Their noise may turn out to be larger than stated."""
    with np.errstate(all="ignore"):
        try:
            refiner = _Refiner(clues, settings, tolerance)
            modes = [refiner.refine(state) for state in search(clues)]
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
    return _answer(clues, best, [mode for mode in rivals if mode is not best], tolerance)


class _Refiner:
    """Least squares in which the readings share the path's drift and their neighbours' errors."""

    def __init__(self, clues: Clues, settings: Settings, tolerance: Tolerance) -> None:
        self._clues, self._tolerance, owner = clues, tolerance, clues.owner
        self._sizes = np.bincount(owner)
        self._limits = chdtri(self._sizes, _OUTLIER)
        self._usual = chdtri(self._sizes, 1.0 - tolerance.share)
        # Errors that are larger than stated are mostly bias, which averages only over streams.
        self._most_safety = max(_SAFETY, 2.0 * len(clues.all) / len({c.stream for c in clues.all}))
        self._same_clue, self._later = owner[:, None] == owner, owner[:, None] >= owner
        names = np.array([clue.neighbour for clue in clues.all])[owner]
        self._sharing = (names[:, None] == names) + 1.0 * self._same_clue
        self._common = np.zeros_like(clues.noise)
        if settings.self_calibration:  # errors are then known to last, and so do not average out
            streams = {clue.stream: number for number, clue in enumerate(clues.all)}
            kinds = (
                np.array([streams[clue.stream] for clue in clues.all])[owner] * 8 + clues.features
            )
            sigmas = np.sqrt(clues.noise.diagonal())
            self._common = (kinds[:, None] == kinds) * sigmas * sigmas[:, None]
        spread = np.full(clues.layout.size, settings.max_speed)
        spread[: clues.layout.positions] = _FAR
        if clues.layout.yaw:
            spread[-1] = math.pi
        self._vague = np.diag(spread**-2.0)

    def refine(self, state: Array) -> _Mode:
        clues, (widest, share) = self._clues, self._tolerance
        for _ in range(_STEPS):
            residuals, J = clues.linearized(state)
            theirs = clues.by_neighbour(state)
            drift = (J[:, None, :] @ clues.drifts[clues.owner])[:, 0] @ J.T
            drift = np.where(self._later, drift, drift.T)
            total = clues.noise + drift + self._sharing * (theirs @ theirs.T)
            apart = np.linalg.cholesky(total * self._same_clue)
            whitened = solve_triangular(apart, residuals, lower=True)
            squares = np.bincount(clues.owner, whitened * whitened)
            scale = min(max(float(np.quantile(squares / self._usual, share)), 1.0), widest**2)
            inliers = squares <= scale * self._limits
            rows = inliers[clues.owner]
            if not rows.any():
                return _Mode(state, inliers, whitened, 0.0, math.inf, np.eye(len(state)))
            block = np.ix_(rows, rows)
            factor = cho_factor(total[block])
            weighted = cho_solve(factor, J[rows]).T
            inverse = np.linalg.inv(weighted @ J[rows] + self._vague)
            gain = inverse @ weighted
            step = gain @ residuals[rows]
            state = clues.moved(state, step)
            if step @ weighted @ J[rows] @ step < 0.1:
                break
        left = residuals[rows] - J[rows] @ step
        together = float(left @ cho_solve(factor, left))
        scale = max(scale, together / chdtri(len(left), 0.05))
        own = scale * (
            min(_SAFETY * scale, self._most_safety) * clues.noise[block] + 2.0 * drift[block]
        )
        own += self._common[block]
        covariance = gain @ own @ gain.T + inverse @ self._vague @ inverse
        covariance += _whatever_the_correlation(gain, theirs[rows], clues.owner[rows])
        return _Mode(state, inliers, whitened, together, math.sqrt(scale), covariance)

    def cost(self, mode: _Mode, scale: float) -> float:
        """The chi-square of the inliers at this scale of noise, and a price for each outlier."""
        return mode.squares / scale**2 + float(self._limits[~mode.inliers].sum())


def _whatever_the_correlation(gain: Array, roots: Array, owner: NDArray[np.intp]) -> Array:
    """A bound on the sum of each clue's part of ``gain @ roots``, by Minkowski's inequality."""
    total, weights = np.zeros((len(gain), len(gain))), 0.0
    for clue in np.unique(owner[roots.any(1)]):
        part = gain[:, owner == clue] @ roots[owner == clue]
        if weight := float(np.linalg.norm(part)):
            total, weights = total + part @ part.T / weight, weights + weight
    return total * weights


def _answer(clues: Clues, best: _Mode, rivals: list[_Mode], tolerance: Tolerance) -> Answer:
    layout, covariance = clues.layout, best.covariance.copy()
    count = layout.positions
    gaps = [offset(clues, best.state, mode.state) for mode in rivals]
    inliers = [clue for clue, kept in zip(clues.all, best.inliers, strict=True) if kept]
    spread = math.sqrt(np.linalg.eigvalsh(covariance[:count, :count])[-1])
    nearest = np.linalg.norm((clues.frames(best.state) - clues.theirs)[:, :3], axis=1).min()
    missing = ""
    if best.scale > max(tolerance.widest, USUAL.widest) or best.inliers.mean() < _LEAST_SHARE:
        missing = CONTRADICTION
    elif len({c.time for c in inliers}) < 3 or sum(len(c.value) for c in inliers) < layout.size + 2:
        missing = "there are too few readings so far"
    elif spread > (_FAR / 100 if clues.give_a_place else _WIDEST_SHARE * nearest):
        missing = "the readings leave the position open: it needs another beacon, or to drive"
    elif any(_is_apart(gap[:count], covariance[:count, :count]) for gap in gaps):
        missing = "several places fit, as mirror images do: it needs another beacon, or to turn"
    placed = oriented = not missing
    if placed and layout.yaw:
        turned = any(_is_apart(gap[-1:], covariance[-1:, -1:]) for gap in gaps)
        if turned or covariance[-1, -1] > _WIDEST_YAW**2:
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
        _explained(clues, best),
        placed,
        oriented,
        missing,
        [mode.state for mode in rivals],
    )


def _is_apart(gap: Array, covariance: Array) -> bool:
    return bool(gap @ np.linalg.solve(covariance, gap) > _APART)


def _explained(clues: Clues, mode: _Mode) -> frozenset[Key]:
    """The streams of which most readings fit, and among them the newest."""
    kept: dict[Key, list[bool]] = {}
    for clue, inlier in zip(clues.all, mode.inliers.tolist(), strict=True):
        if clue.stream:
            kept.setdefault(clue.stream, []).append(inlier)
    return frozenset(
        stream for stream, fits in kept.items() if any(fits[-2:]) and np.mean(fits) >= _LEAST_SHARE
    )
