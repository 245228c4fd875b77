"""A robot's error as exact linear forms in earlier errors and named noise."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from .._linalg import Array, cholesky, identity, invert_lower, triangularize
from ._labels import PRIOR, Identity, Labels, aged, columns
from ._message import Bound, Level
from ._prior import PriorUpdate
from ._stack import Stack

# Both margins only enlarge a bound: the first where it would be singular, the second against
# rounding in a difference of covariances.
_THINNEST = 1e-12
_ROUNDING = 1e-12
_SMALLEST = 1e-30


def whitener(root: Array, *, triangular: bool = False) -> Array:
    """The lower triangular B that states ``cov(e) <= root root'`` as ``cov(B e) <= I``."""
    factor = root if triangular else triangularize(root)
    floor = _THINNEST * abs(factor).max(1) + _SMALLEST
    if (abs(factor.diagonal()) < floor).any():
        factor = triangularize(np.hstack([factor, np.diag(floor)]))
    return invert_lower(factor)


def unexplained(root: Array, B: Array, size: int) -> tuple[Array, Array]:
    """The shares of the first ``size`` errors' variances that are left once others are known.

    Those are first all other errors, and then only the errors past ``size``. ``B`` is the
    `whitener` of this ``root`` of their joint bound.
    """
    variances, information = (root[:size] ** 2).sum(1), B[:, :size].T @ B[:, :size]
    _, covariance, failed = lapack.dposv(information, identity(size))
    left = variances if failed else covariance.diagonal()
    return 1.0 / (variances * information.diagonal()), left / variances


def independent(noises: Labels, root: Array, horizon: int) -> list[Level]:
    """The levels of an error that is independent of all before it: just noise, at every depth."""
    return [Level((), noises, root, ())] * horizon


def opaque(robot: Identity, root: Array, entangled: bool = False) -> list[Level]:
    """The level of an error of which only a bound is known, and nothing of earlier ticks."""
    bound = Bound(robot.run, robot.errors, whitener(root))
    return [Level(robot.errors, (), identity(len(root)), (bound,), None, entangled)]


def corrected(
    joint: Bound, stacks: Sequence[Stack], on_errors: Array, noises: Labels, on_noises: Array
) -> list[Level]:
    """The updated error ``on_errors @ errors + on_noises @ noises``, from this tick backwards."""
    levels = [Level(joint.errors, (), on_errors, (joint,))]
    levels += [stack.combined(on_errors) for stack in stacks if not stack.entangled]
    return [
        Level(errors, older + noises, np.concatenate([matrix, on_noises], axis=1), bounds)
        for errors, older, matrix, bounds, _, _ in levels
    ]


def with_priors(level: Level, update: PriorUpdate, run: int) -> Level:
    """The newest level after an intersection with priors, whose errors are new unknowns."""
    (bound,), width, count = level.bounds, len(level.errors), len(update.rows)
    errors = level.errors + columns(run, PRIOR, count)
    matrix = update.shrunk(level.matrix)
    rows = np.diag(np.concatenate([np.zeros(width), update.weight**0.5 / update.stds]))
    rows[:width, :width] = (1.0 - update.weight) ** 0.5 * bound.rows
    matrix = np.concatenate([matrix[:, :width], update.gain, matrix[:, width:]], axis=1)
    return Level(errors, level.noises, matrix, (Bound(run, errors, rows),))


def predicted(level: Level, A: Array, noises: Labels, noise_root: Array) -> Level:
    """The same error a tick later: ``A @ error + noise_root @ noises``."""
    matrix = np.concatenate([A @ level.matrix, noise_root], axis=1)
    return Level(level.errors, aged(level.noises) + noises, matrix, *level[3:])


def with_own_bounds(levels: Sequence[Level], root: Array, first: int) -> tuple[Level, ...]:
    """The levels, with what the own bound of this ``root`` says added from the ``first`` on."""
    if first >= len(levels):
        return tuple(levels)
    bound = root @ root.T
    return (*levels[:first], *[_with_own_bound(level, bound) for level in levels[first:]])


def _with_own_bound(level: Level, bound: Array) -> Level:
    """Add what a ``bound`` on the whole error says of the part that is not known noise."""
    width = len(level.errors)
    if not width:
        return level
    noise = level.matrix[:, width:]
    factor = cholesky(bound - noise @ noise.T + np.diag(_ROUNDING * bound.diagonal()))
    if factor is None:
        return level
    return level._replace(own=invert_lower(factor) @ level.matrix[:, :width])
