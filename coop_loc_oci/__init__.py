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

    __version__: str

__all__ = [
    "CoopLocError",
    "FilterOptions",
    "InputError",
    "Message",
    "MessageError",
    "NeighborPose",
    "RobotFilter",
    "Solution",
    "SolverError",
    "Update",
    "decode",
    "encode",
    "solve_oci",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("._version", __name__).version()
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = ".fusion" if name in ("Solution", "solve_oci") else ".filter"
    return getattr(import_module(home, __name__), name)
