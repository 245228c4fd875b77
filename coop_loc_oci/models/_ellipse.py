"""The outline of a position bound, for pictures and for RViz."""

import numpy as np

from .._linalg import Array, root

SIGMAS = 3.0
_TURNS = np.linspace(0.0, 2.0 * np.pi, 37)
_CIRCLE = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])


def ellipse(covariance: Array) -> Array:
    """The closed 3-sigma outline of a 2 by 2 covariance, about the origin."""
    return SIGMAS * _CIRCLE @ root(covariance).T
