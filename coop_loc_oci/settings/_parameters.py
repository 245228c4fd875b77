"""All of a robot's parameters as one. docs/parameters.md is generated from these declarations."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from .._errors import InputError
from ..filter import MAX_HORIZON, METHODS, FilterOptions
from ..fusion import CRITERIA, SOLVERS
from ..parameters import PLACE, STD, Numbers, check_name, declared, parameter
from ..sensors import SensorParameters
from ._calibration import REALISTIC, CalibrationParameters, with_realistic_defaults
from ._network import NetworkParameters

_GAMMA = 1e-3


@dataclass(frozen=True)
class Settings(NetworkParameters, CalibrationParameters, SensorParameters):
    """Every parameter of one robot: those of its sensors, then those of its filter and ticks."""

    max_neighbors: int = parameter(int, 8, "The most robots tracked at once.", low=0, high=32)
    method: str = parameter(str, "dmve-plus", "The filter.", choices=METHODS)
    solver: str = parameter(str, "newton", "`sdp` needs cvxpy and is far slower.", choices=SOLVERS)
    criterion: str = parameter(
        str,
        "auto",
        "What the solver minimises. With `auto`, `dmve-plus` [keeps the fleet's "
        "shape](dmve-plus.md#fleets-with-no-fixes). Any other method, solver or `gamma` makes it "
        "`trace`.",
        choices=("auto", *CRITERIA),
    )
    gamma: float = parameter(
        float,
        _GAMMA,
        "The weight of the joint bound under `trace` or `det`. Keep it below the ratio of the best "
        "robot's variance to the worst's.",
        low=1e-9,
        high=1e6,
    )
    horizon: int = parameter(
        int, 1, "`dmve-plus` intersects the bounds of this many ticks ago.", low=1, high=MAX_HORIZON
    )
    gate: float = parameter(
        float,
        0.999,
        "The chance that a good reading passes the chi-square gate. 1 turns the gate off.",
        low=0.5,
        high=1,
    )
    recover_after: int = parameter(
        int,
        10,
        "Start afresh from the readings once they have contradicted the estimate for this many "
        "ticks, and for longer than a run of outliers lasts (5 s). With 0, doubt is only reported.",
        low=0,
        high=100_000,
    )
    initial_pose: Numbers = parameter(
        float,
        (),
        "The whole state at the first odometry message. Empty waits for `initialpose`, or for "
        "readings that give the pose.",
        lengths=range(7),
        **PLACE,
    )
    initial_std: Numbers = parameter(
        float, (), "The standard deviation of each entry of that state.", lengths=range(7), **STD
    )
    initial_independent: bool = parameter(
        bool,
        False,
        "That error is known to be independent of every other robot's. It is not for a node that "
        "restarts from the same guess in a running fleet. A reset ignores it.",
    )
    start_anywhere: bool = parameter(
        bool,
        False,
        "With no first pose, start at once in a map of the robot's own, and merge maps on meeting.",
    )
    input_delay: float = parameter(
        float, 0.1, "The share of a period spent waiting for sensors after a tick.", low=0, high=0.9
    )
    deadline: float = parameter(
        float, 0.9, "The share of a period after which neighbours are not awaited.", low=0, high=1
    )
    solver_budget: float = parameter(
        float, 0.2, "The share of a period that a solve may take. 0 is no limit.", low=0, high=1
    )
    publish_tf: bool = parameter(bool, True, "Publish `map -> odom` on `/tf`.")
    transform_tolerance: float = parameter(
        float,
        0.0,
        "Date that transform so far (s) ahead, as AMCL does, so that it can be looked up at the "
        "present time.",
        low=0,
        high=60,
    )
    lockstep: bool = parameter(
        bool,
        False,
        "For a driver that owns `/clock` and waits for every tick: subscribe reliably, obey "
        "`release`, and publish `progress`.",
    )
    diagnosis: bool = parameter(
        bool,
        True,
        "Find out which fault makes sources disagree, and allow for it. Without this, the "
        "covariance still covers the disagreement, but the estimate is less accurate.",
    )

    def start_of(self, tick: int) -> int:
        """When a tick's inputs are closed and its message is sent."""
        return tick * self.period_ns + round(self.input_delay * self.period_ns)

    def deadline_of(self, tick: int) -> int:
        """When a tick is fused at the latest."""
        return tick * self.period_ns + round(self.deadline * self.period_ns)

    def tick_at(self, now: int) -> int:
        """The latest tick that has started."""
        return (now - self.start_of(0)) // self.period_ns

    @property
    def options(self) -> FilterOptions:
        """The filter's part of the settings."""
        return FilterOptions(
            method=self.method,
            solver=self.solver,
            criterion="trace" if self.criterion == "auto" else self.criterion,
            gamma=self.gamma,
            horizon=self.horizon,
            max_neighbors=self.max_neighbors,
            gate=self.gate if self.gate < 1.0 else None,
            time_budget=self.solver_budget * self.period or None,
            keep_shape=self.criterion == "auto" and self.gamma == _GAMMA,
        )

    def changed(self) -> dict[str, Any]:
        """The `parameters` that differ from their defaults, as ROS takes them."""
        kept = REALISTIC if self.self_calibration else ()  # left out, these would mean otherwise
        values = {
            k: v for k, v in self.parameters().items() if v != spec_of(k).default or k in kept
        }
        return {k: list(v) if isinstance(v, tuple) else v for k, v in values.items()}

    def parameters(self) -> dict[str, Any]:
        """Every value under its flat ROS name."""
        return DECLARED.flat(self)

    def conflicts(self) -> Iterator[str]:
        """What is wrong with the values together."""
        size = self.layout.size
        for name, value in (("initial_pose", self.initial_pose), ("initial_std", self.initial_std)):
            if value and len(value) != size:
                yield f"{name} has {len(value)} numbers, but model {self.model} takes {size}"
        if self.initial_pose and not self.initial_std:
            yield "initial_pose needs initial_std, which says how well it is known"
        if self.deadline <= self.input_delay:
            yield f"deadline ({self.deadline}) must come after input_delay ({self.input_delay})"
        yield from super().conflicts()


DECLARED = declared(Settings)
spec_of = DECLARED.spec_of


def make_settings(given: Mapping[str, Any], default_name: str) -> Settings:
    """Check parameters by their flat names. Raises `InputError` naming the first that is wrong."""
    values = DECLARED.nested(with_realistic_defaults(given))
    values["name"] = own = check_name(values.get("name") or default_name, "name")
    names = (check_name(name, "neighbour") for name in values.get("neighbors", ()) if name)
    values["neighbors"] = tuple(dict.fromkeys(name for name in names if name != own))
    settings = Settings(**values)
    for problem in settings.conflicts():
        raise InputError(problem)
    return settings
