"""Which fleet file to write, by the scores on the part of a recording that was not fitted."""

import math
from collections.abc import Mapping

GIVEN, UNFITTED, FITTED = "given", "self_calibration", "fitted"
Scores = Mapping[str, float | None]
_OVERCONFIDENT = 2.0  # times the mean NEES of an exact covariance


def best(scores: Mapping[str, Scores], axes: int) -> str:
    """The most accurate file that is not overconfident, or else the least overconfident one.

    Without truth, it is the one that its readings fit best. A tie goes to the last.
    """

    def cost(name: str) -> tuple[float, float]:
        rmse, nees, misfit = (scores[name][key] for key in ("rmse", "mean_nees", "misfit"))
        if rmse is None or nees is None:
            return math.inf, math.inf if misfit is None else misfit
        return max(nees, _OVERCONFIDENT * axes), rmse

    return min(reversed(list(scores)), key=cost)
