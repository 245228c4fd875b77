"""Sets the truth against odometry, to find where its frame is on the base and if it has a heading.

A frame at m on the base, turned by phi, moves by exp(-i phi) (step + i turn m) in its own axes.
This is hand-eye calibration in the plane, with points as complex numbers.
"""

import cmath
from typing import NamedTuple

import numpy as np

from ..._linalg import Array
from ...models import YAW, wrap_angle
from .._plane import best_turn, in_first_frame, plane, turned
from ._raw import Steps
from ._spread import long_run_ratio, robust_spread
from ._truth import Truth

SKEWED = (
    "{}'s truth is turned by {:.2f} rad from the way that its odometry drives. "
    "If the truth's frame is so on the base, give that yaw in `truth_mount`."
)
_WINDOW, _LEAST_WINDOWS = 1.0, 10  # seconds, over which steps are summed
# Prior deviations: the odometry's scale, phi, m's x and y (m), a delay (s), and slip in turns (m).
_PRIOR_STD = np.array([0.3, 0.5, 0.5, 0.5, 0.3, 0.2])
_PASSES = 4
_LEAST_SPREAD = 1e-3  # metres in a window
_SIGNIFICANT = 3.0  # deviations
_NEGLIGIBLE = 0.02  # metres and radians
_MOST_SKEW = 0.5  # radians; beyond this, the odometry is as likely to be the one that is turned
_SHORTEST, _ENOUGH = 0.5, 2.0  # metres of driving from which a heading is taken
_STRAIGHT = 0.3  # radians within which a heading that never changes may be true


class MountFit(NamedTuple):
    """Where odometry places the truth's frame on the base.

    Attributes:
        mount: As `truth_mount`, or empty if nothing tells the frame from the base.
        forward_std: How unsure its x is, in metres.
        skew: Its yaw if that is too large to be put down to the truth, or else 0.
    """

    mount: tuple[float, ...] = ()
    forward_std: float = float(_PRIOR_STD[2])
    skew: float = 0.0


def fit_truth_mount(odometry: Steps, truth: Truth) -> MountFit:
    """Fit the mount together with the odometry's own errors, by robust linear least squares."""
    if YAW not in truth.axes or len(odometry.seconds) < _LEAST_WINDOWS:
        return MountFit()
    seconds, errors, effects = _windows(odometry, truth)
    if len(seconds) < _LEAST_WINDOWS:
        return MountFit()
    values, std = _solve(seconds, errors, effects)
    turn = complex(1.0 + values[0], values[1])
    yaw = -cmath.phase(turn)
    if abs(yaw) > _MOST_SKEW:
        return MountFit(skew=yaw)
    place = complex(values[2], values[3]) * cmath.exp(1j * yaw)
    x, y, yaw = (
        round(value, 3) if abs(value) > max(_SIGNIFICANT * spread, _NEGLIGIBLE) else 0.0
        for value, spread in zip((place.real, place.imag, yaw), std[[2, 3, 1]], strict=True)
    )
    mount = (x, y, 0.0, 0.0, 0.0, yaw) if yaw else (x, y, 0.0)
    return MountFit(mount if any(mount) else (), float(std[2]))


def _windows(odometry: Steps, truth: Truth) -> tuple[Array, Array, Array]:
    """Each window's time, the truth's motion less the odometry's, and each unknown's effect."""
    poses, elapsed = truth.at(odometry.seconds), np.diff(odometry.seconds)
    moved, steps = np.diff(poses, axis=0), odometry.steps[1:]
    turn, period = moved[:, YAW], float(np.median(elapsed))
    true = turned(plane(moved), -(poses[:-1, YAW] + 0.5 * turn))
    true[elapsed > 1.5 * period] = np.nan
    step = turned(plane(steps), -0.5 * steps[:, 2])
    slip = turned(abs(turn), np.angle(step))
    columns = true - step, step, 1j * step, 1j * turn, -turn, np.gradient(step) / period, slip
    ticks = max(round(_WINDOW / period), 1)
    count = len(step) // ticks
    sums = np.column_stack(columns)[: count * ticks].reshape(count, ticks, len(columns)).sum(1)
    useful = np.isfinite(sums).all(1) & (abs(sums[:, 1]) + abs(sums[:, 4]) > _NEGLIGIBLE)
    return odometry.seconds[: count * ticks : ticks][useful], sums[useful, 0], sums[useful, 1:]


def _solve(seconds: Array, errors: Array, effects: Array) -> tuple[Array, Array]:
    """The unknowns and their deviations. Errors along and across the way each have their weight."""
    plain = (effects.conj().T @ effects).real + np.diag((_NEGLIGIBLE / _PRIOR_STD) ** 2)
    values = np.linalg.solve(plain, (effects.conj().T @ errors).real)
    streams = np.zeros(len(seconds), np.intp)
    for _ in range(_PASSES):
        information, total = np.diag(_PRIOR_STD**-2.0), np.zeros(len(values))
        for error, effect in (errors.real, effects.real), (errors.imag, effects.imag):
            left = error - effect @ values
            spread = max(robust_spread(left), _LEAST_SPREAD)
            shared = long_run_ratio(left, seconds, streams)[0]
            weighted = effect.T / (shared * (spread**2 + 0.25 * left**2))  # Cauchy's loss
            information, total = information + weighted @ effect, total + weighted @ error
        values = np.linalg.solve(information, total)
    return values, np.sqrt(np.linalg.inv(information).diagonal())


def first_heading(odometry: Steps, truth: Truth) -> float | None:
    """The heading from which the first metres of odometry follow the truth, if it moves."""
    yaws = np.cumsum(odometry.steps[:, 2])
    driven = np.cumsum(in_first_frame(odometry.steps)) + turned(truth.marker, yaws)
    true = plane(truth.at(odometry.seconds))
    driven, true = driven[np.isfinite(true)], true[np.isfinite(true)]
    farthest = np.maximum.accumulate(abs(true - true[:1]))
    if not len(true) or farthest[-1] < _SHORTEST:
        return None
    count = int(np.searchsorted(farthest, _ENOUGH)) + 1
    return best_turn(driven[:count], true[:count])


def holds_its_heading(odometry: Steps, truth: Truth) -> bool:
    """Whether odometry bears out a true heading that never changes."""
    heading = first_heading(odometry, truth)
    skew = 0.0 if heading is None else wrap_angle(heading - truth.poses[0, YAW])
    return max(abs(skew), np.ptp(np.cumsum(odometry.steps[:, 2]))) < _STRAIGHT
