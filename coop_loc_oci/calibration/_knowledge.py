"""What a robot knows of its systematic errors: what it was told, and what it has learned."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from ..settings import FAR_BIAS, SYSTEMATIC, Settings, systematic

OF_GYRO = "odom_turn_scale", "odom_yaw_rate_bias"  # these are the gyro's, if there is one
_COMMON_SHARE = 0.3  # of a beacon's variance is its radio's; the rest is each link's own
_WIDENED = 2.0
_PROBATION = 10.0  # seconds for which a wrong pose may pass as an error of the sensors
_KEPT = 0.25  # of the prior's deviation is left in a value that an earlier run learned


class Belief(NamedTuple):
    """A value and its standard deviation."""

    value: float
    std: float


class Knowledge:
    """The prior and the learned value of each systematic error. A scale is near 1 here."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.learned: dict[str, Belief] = {}
        self._proven: dict[str, Belief] = {}
        self._on_probation: tuple[float, dict[str, Belief]] | None = None  # and since when
        self._disputed = False
        self._priors: dict[str, Belief] = {}
        # Robots that take one error as each their own would average it away. This many times its
        # variance covers any correlation among that many.
        cooperating = settings.method != "alone"
        others = settings.max_neighbors if settings.discover else len(settings.neighbors)
        self.sharers = 1 + cooperating * min(others, settings.max_neighbors)

    def prior(self, name: str) -> Belief:
        """What the parameters say, or else what is usual. A deviation of zero is never learned."""
        if name not in self._priors:
            value, std = self._settings.prior(name)
            if name.startswith(FAR_BIAS):
                std *= math.sqrt(1.0 + _COMMON_SHARE * (self.sharers - 1))
            self._priors[name] = Belief(value, std)
        return self._priors[name]

    def is_free(self, name: str) -> bool:
        """Whether the filter estimates this, once a sensor calls for it."""
        return self.prior(name).std > 0.0

    def knows(self, name: str) -> bool:
        """Whether a term is one of the systematic errors that users can set and that are saved."""
        return name in SYSTEMATIC or name.startswith(FAR_BIAS)

    def base(self, name: str) -> float:
        """What is taken out of raw data. A radio's bias is held whole, as neighbours expect."""
        return 0.0 if name == "range_bias" and self.is_free(name) else self.prior(name).value

    def base_of_wheels(self, name: str) -> float:
        """What is taken out of the wheels' own turn, to which a gyro's values do not apply."""
        return systematic(name).neutral if name in OF_GYRO else self.base(name)

    def as_term(self, name: str, belief: Belief) -> tuple[float, float]:
        """The error that is left in data from which `base` was taken, and its deviation."""
        base, unit = self.base(name), self._unit(name)
        return (belief.value - base) / unit, belief.std / unit

    def from_term(self, name: str, value: float, std: float) -> Belief:
        """The belief that a term's value and deviation stand for."""
        return Belief(self.base(name) + value * self._unit(name), std * self._unit(name))

    def _unit(self, name: str) -> float:
        return self.base(name) if systematic(name).neutral else 1.0

    def best(self, name: str) -> Belief:
        """The latest belief."""
        return self._among(self.learned, name)

    def proven(self, name: str) -> Belief:
        """The latest belief after which the pose stayed undisputed for a while."""
        return self._among(self._proven, name)

    def _among(self, beliefs: Mapping[str, Belief], name: str) -> Belief:
        return beliefs.get(name) or self.prior(name)

    def recall(self, learned: Mapping[str, Belief]) -> None:
        """Start from the values that an earlier run learned."""
        free = self._free(learned)
        self.learned.update(free)
        self._proven.update(free)

    def learn(self, beliefs: Mapping[str, Belief]) -> None:
        """Take what the filter holds. What only a fault set free is forgotten once that ends."""
        self.learned = self._free(self.learned) | dict(beliefs)

    def _free(self, beliefs: Mapping[str, Belief]) -> dict[str, Belief]:
        return {name: one for name, one in beliefs.items() if self.is_free(name)}

    def review(self, seconds: float, *, undisputed: bool) -> None:
        """Note whether the pose is disputed at this time, which never goes back within a run."""
        self._disputed = not undisputed
        if self._disputed:
            self._on_probation = None
        elif self._on_probation is None:
            self._on_probation = seconds, dict(self.learned)
        elif seconds - self._on_probation[0] >= _PROBATION:
            self._proven = self._on_probation[1]
            self._on_probation = seconds, dict(self.learned)

    @property
    def worth_keeping(self) -> dict[str, Belief]:
        """What may outlive this run of the filter: only what is proven, if its pose is disputed."""
        return self._free(self._proven if self._disputed else self.learned)

    def begin_run(self) -> None:
        """Forget what was learned while the pose was disputed."""
        self.learned, self._on_probation, self._disputed = self.worth_keeping, None, False

    def start(self, name: str) -> Belief:
        """The belief with which an error joins the state.

        What was learned before is widened: the neighbours learned with it, and time has passed.
        """
        prior, known = self.prior(name), self.best(name)
        std = max(known.std * _WIDENED * math.sqrt(self.sharers), _KEPT * prior.std)
        if std < prior.std:
            return Belief(known.value, std)
        return Belief(known.value if known.std < prior.std else prior.value, prior.std)
