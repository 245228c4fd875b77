"""Cooperative localization by overlapping covariance intersection.

The names here and in ``coop_loc_oci.models`` are the public Python interface. They load on first
use, so that the programs can limit BLAS threads before NumPy is imported.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._errors import CoopLocError, InputError, MessageError, SolverError

if TYPE_CHECKING:
    from .filter import FilterOptions, Message, NeighborPose, RobotFilter, Update, decode, encode
    from .fusion import Solution, solve_oci
    from .recovery import Status
    from .robot import CooperativeLocalizer, Estimate

    __version__: str

__all__ = [
    "CoopLocError",
    "CooperativeLocalizer",
    "Estimate",
    "FilterOptions",
    "InputError",
    "Message",
    "MessageError",
    "NeighborPose",
    "RobotFilter",
    "Solution",
    "SolverError",
    "Status",
    "Update",
    "decode",
    "encode",
    "solve_oci",
]
_HOMES = {
    "CooperativeLocalizer": ".robot",
    "Estimate": ".robot",
    "Solution": ".fusion",
    "Status": ".recovery",
    "solve_oci": ".fusion",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("._version", __name__).version()
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, ".filter"), __name__), name)
