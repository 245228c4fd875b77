"""Scenario files, as docs/scenarios.md describes them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ...models import ConstantVelocity, LinearMotion, RandomWalk
from ...parameters import Item, Spec
from . import _topology
from ._topology import Fixed, Swarm

FORMAT = 1
MAX_ROBOTS = 40_000
MAX_STEPS = 100_000
MAX_DEGREE = 32

_VARIANCE = Spec(float, low=1e-12, high=1e12)
_CHANCE = Spec(float, 1.0, low=0.0, high=1.0)
_COUNT = Spec(int, low=1, high=MAX_ROBOTS)
_LENGTH = Spec(float, low=1e-6, high=1e9)
_TOP = {
    "period": Spec(float, low=1e-4, high=1e4),
    "steps": Spec(int, low=1, high=MAX_STEPS),
    "gamma": Spec(float, 0.01, low=1e-9, high=1e6),
    "max_neighbors": Spec(int, None, low=0, high=MAX_DEGREE),
    "self_calibration": Spec(bool, False),
}
_MODEL = {
    "type": Spec(str, choices=("constant_velocity", "random_walk")),
    "dimensions": Spec(int, low=1, high=3),
    "noise_density": _VARIANCE,
    "initial_variance": _VARIANCE,
}
_SENSORS = {
    "relative_variance": _VARIANCE,
    "absolute_variance": _VARIANCE,
    "relative_probability": _CHANCE,
    "absolute_probability": _CHANCE,
    "shared": Spec(bool, False),
    "bias_variance": Spec(float, 0.0, low=0.0, high=1e4),
    "correlation_time": Spec(float, 0.0, low=0.0, high=3600),
    "common_share": Spec(float, 0.0, low=0.0, high=1.0),
}
_NETWORK = {"loss": Spec(float, 0.0, low=0.0, high=1.0)}
_TOPOLOGIES = {
    "grid": {"rows": _COUNT, "columns": _COUNT},
    "ring": {"robots": _COUNT},
    "edges": {"robots": _COUNT},
    "swarm": {
        "robots": _COUNT,
        "side": _LENGTH,
        "speed": Spec(float, low=0.0, high=1e9),
        "range": _LENGTH,
        "nearest": Spec(int, 4, low=1, high=8),
    },
}


@dataclass(frozen=True)
class Scenario:
    """A linear study. The defaults are those of the paper's grid, as this project chose them."""

    topology: Fixed | Swarm
    anchors: tuple[int, ...]
    name: str = "grid"
    period: float = 1.0
    steps: int = 70
    gamma: float = 0.01
    max_neighbors: int | None = None
    model: str = "constant_velocity"
    dimensions: int = 1
    noise_density: float = 0.04
    initial_variance: float = 1.0
    relative_variance: float = 0.4
    absolute_variance: float = 0.4
    relative_probability: float = 1.0
    absolute_probability: float = 1.0
    shared: bool = False
    loss: float = 0.0
    bias_variance: float = 0.0
    correlation_time: float = 0.0
    common_share: float = 0.0
    self_calibration: bool = False

    @cached_property
    def names(self) -> list[str]:
        """The robots' names."""
        return [f"robot{number}" for number in range(1, self.topology.robots + 1)]

    @cached_property
    def motion(self) -> LinearMotion:
        """Every robot's motion model."""
        model = ConstantVelocity if self.model == "constant_velocity" else RandomWalk
        return model(self.dimensions, self.noise_density, self.period)

    @property
    def is_flawed(self) -> bool:
        """Whether any error of a reading is more than white noise."""
        return bool(self.bias_variance or self.correlation_time or self.common_share)

    @property
    def is_random(self) -> bool:
        """Whether chance decides which readings are taken and which messages arrive."""
        chances = self.relative_probability, self.absolute_probability, self.loss
        return isinstance(self.topology, Swarm) or any(0.0 < chance < 1.0 for chance in chances)


def paper_grid(side: int, *, steps: int = 70, dimensions: int = 1) -> Scenario:
    """A square grid on which the paper's 6 by 6 pattern of anchors repeats."""
    anchors = tuple(
        row * side + column
        for row in range(side)
        for column in range(side)
        if (row % 6, column % 6) in ((0, 0), (0, 3), (4, 3), (5, 4))
    )
    name = f"grid{side * side}"
    return Scenario(_topology.grid(side, side), anchors, name, steps=steps, dimensions=dimensions)


def load_scenario(path: Path) -> Scenario:
    """Read a scenario file. Raises `InputError` with the place and the cause."""
    top = Item.load(path)
    top.check_format(FORMAT)
    values = top.values(_TOP, ("format", "model", "topology", "anchors", "sensors", "network"))
    entries = top.mapping()
    model = top.child("model").values(_MODEL)
    topology = _read_topology(top.child("topology"))
    if "network" in entries:
        values |= entries["network"].values(_NETWORK)
    anchors: dict[int, None] = {}
    for item in entries["anchors"].items() if "anchors" in entries else ():
        number = item.value(Spec(int, low=1, high=topology.robots))
        if number - 1 in anchors:
            item.fail(f"anchor {number} is given twice")
        anchors[number - 1] = None
    values |= top.child("sensors").values(_SENSORS)
    if values["correlation_time"] and isinstance(topology, Swarm):
        entries["sensors"].fail("correlation_time needs fixed links, which a swarm lacks")
    if values["common_share"] and not values["correlation_time"]:
        entries["sensors"].fail("common_share needs a correlation_time, as in a node")
    return Scenario(topology, tuple(anchors), path.stem, model=model.pop("type"), **model, **values)


def _read_topology(item: Item) -> Fixed | Swarm:
    kind = item.child("type").value(Spec(str, choices=tuple(_TOPOLOGIES)))
    values = item.values(_TOPOLOGIES[kind], ("type", "edges") if kind == "edges" else ("type",))
    if kind == "grid":
        if values["rows"] * values["columns"] > MAX_ROBOTS:
            item.fail(f"the grid has more than the limit of {MAX_ROBOTS} robots")
        return _topology.grid(**values)
    if kind == "ring":
        return _topology.ring(**values)
    if kind == "swarm":
        return Swarm(**values)
    pair = Spec(int, low=1, high=values["robots"], lengths=(2,))
    edges: set[tuple[int, int]] = set()
    links: dict[int, set[int]] = {}
    for edge in item.child("edges").items():
        i, j = edge.value(pair)
        if i == j or (i - 1, j - 1) in edges:
            edge.fail(f"the edge [{i}, {j}] joins a robot to itself or is given twice")
        edges.add((i - 1, j - 1))
        for robot, other in ((i, j), (j, i)):
            links.setdefault(robot, set()).add(other)
            if len(links[robot]) > MAX_DEGREE:
                edge.fail(f"robot {robot} has more than the limit of {MAX_DEGREE} neighbours")
    return _topology.listed(values["robots"], tuple(sorted(edges)))
