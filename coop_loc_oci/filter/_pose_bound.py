"""Bound a sender's pose error from its message alone, without solving a program."""

import numpy as np
from scipy.linalg import lapack

from .._linalg import LARGEST, Array
from ._message import Level, Message

_MISFIT = 1e-6  # the share of a form that may lie outside the rows of its own bound
_BLUR_SHARE = 1e-4  # the s in cov(e + d) <= (1 + s) cov(e) + (1 + 1/s) cov(d), for rounding d


def pose_bound(message: Message) -> Array | None:
    """A bound on the covariance of the error of the sender's predicted pose.

    It is for the first ``layout.size`` entries of the state, or all if the layout is blank. It is
    None if the message bounds no such thing. The result is kept on the message: do not change it.
    """
    if not message._pose_bound:
        size = message.prediction.layout.size or len(message.prediction.state)
        with np.errstate(all="ignore"):
            message._pose_bound.append(_computed(message, size))
    return message._pose_bound[0]


def state_bound(message: Message) -> Array | None:
    """As `pose_bound`, for every entry of the state that the message carries."""
    with np.errstate(all="ignore"):
        return _computed(message, len(message.prediction.state))


def _computed(message: Message, size: int) -> Array | None:
    level = message._levels[0]
    width = len(level.errors)
    form, noise = level.matrix[:size, :width], level.matrix[:size, width:]
    root = _by_own_bound(level, form) if width else form
    root = _by_joint_bound(level, form) if root is None else root
    if root is None:
        return None
    bound = root @ root.T + noise @ noise.T
    if message._blur is not None:
        blur = np.diag(message._blur[:size] ** 2)
        bound = (1.0 + _BLUR_SHARE) * bound + (1.0 + 1.0 / _BLUR_SHARE) * size * blur
    return bound if bound.trace() < LARGEST else None


def _by_own_bound(level: Level, form: Array) -> Array | None:
    """The root L with ``form = L own``, or None if there is none.

    A sender adds an own bound only where it is tighter than the joint one, so it is tried first.
    """
    if level.own is None:
        return None
    # The errors are in all kinds of units, and the normal equations would square that spread.
    scale = np.maximum(abs(level.own).max(0), 1.0 / LARGEST)
    own, form = level.own / scale, form / scale
    _, solved, failed = lapack.dposv(own @ own.T, own @ form.T)
    root: Array = solved.T
    fits = not failed and (abs(root @ own - form).max(1) <= _MISFIT * abs(form).max(1)).all()
    return root if fits else None


def _by_joint_bound(level: Level, form: Array) -> Array | None:
    if not level.bounds or level.bounds[0].errors != level.errors:
        return None
    solved, singular = lapack.dtrtrs(level.bounds[0].rows.T, form.T)
    root: Array = solved.T
    return None if singular else root
