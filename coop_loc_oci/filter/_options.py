"""The filter's settings."""

from dataclasses import dataclass

from .._errors import InputError
from ..fusion import check_choices

METHODS = ("dmve-plus", "dmve", "alone")
REMEDIES = ("track", "share", "own")
MAX_HORIZON = 5


@dataclass(frozen=True)
class FilterOptions:
    """How a `RobotFilter` fuses.

    Attributes:
        method: ``dmve`` (the paper's filter), ``dmve-plus``, or ``alone`` (no cooperation).
        solver: ``newton`` or ``sdp``.
        criterion: ``trace`` or ``det``.
        gamma: The weight of the carried joint bound in the objective.
        horizon: ``dmve-plus`` intersects the bounds of this many ticks ago.
        max_neighbors: The most robots tracked at once, or None for no limit.
        gate: The chance that a good reading passes the chi-square gate, or None for no gate.
        time_budget: Seconds that a solve may take, or None for no limit.
        remedies: The parts of ``dmve-plus`` in use: ``track`` the robots heard, ``share``
            readings, and keep an ``own`` bound.
        keep_shape: ``dmve-plus`` minimises the volume of the tracked robots' joint bound, in place
            of ``criterion`` and ``gamma``. That keeps the shape of a fleet that has no fixes.
    """

    method: str = "dmve-plus"
    solver: str = "newton"
    criterion: str = "trace"
    gamma: float = 0.01
    horizon: int = 1
    max_neighbors: int | None = None
    gate: float | None = None
    time_budget: float | None = None
    remedies: tuple[str, ...] = REMEDIES
    keep_shape: bool = False

    def __post_init__(self) -> None:
        check_choices(self.criterion, self.solver, self.gamma, self.time_budget)
        if self.method not in METHODS:
            raise InputError(f"method {self.method!r} is not one of {', '.join(METHODS)}")
        if not self.gamma > 0.0:
            raise InputError("the filter needs a positive gamma")
        if not isinstance(self.horizon, int) or not 1 <= self.horizon <= MAX_HORIZON:
            raise InputError(f"horizon must be from 1 to {MAX_HORIZON}, not {self.horizon!r}")
        if self.max_neighbors is not None and self.max_neighbors < 0:
            raise InputError(f"max_neighbors must not be negative, not {self.max_neighbors!r}")
        if self.gate is not None and not 0.0 < self.gate < 1.0:
            raise InputError(f"gate must be a probability between 0 and 1, not {self.gate!r}")
        if not set(self.remedies) <= set(REMEDIES):
            raise InputError(f"remedies must be among {REMEDIES}, not {self.remedies!r}")

    def _uses(self, remedy: str) -> bool:
        return self.method == "dmve-plus" and remedy in self.remedies

    @property
    def _by_volume(self) -> bool:
        return self.keep_shape and self.method == "dmve-plus" and self.solver == "newton"

    @property
    def _depth(self) -> int:
        return self.horizon if self.method == "dmve-plus" else 1
