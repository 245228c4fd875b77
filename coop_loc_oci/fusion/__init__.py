"""The overlapping covariance intersection problem and its two solvers."""

from ._blocks import Problem as Problem
from ._family import Columns as Columns, Family as Family, TooLargeError as TooLargeError
from ._oci import Solution, pose_problem as pose_problem, solve_oci
from ._program import Fused as Fused, Objective as Objective, Program as Program
from ._sdp import solve_sdp as solve_sdp
from ._solve import (
    CRITERIA as CRITERIA,
    SOLVERS as SOLVERS,
    check_choices as check_choices,
    solve as solve,
    solve_roughly as solve_roughly,
)
from ._volume import Errors as Errors, least_volume as least_volume

# The public names. The others above are for the rest of this package.
__all__ = ["Solution", "solve_oci"]
