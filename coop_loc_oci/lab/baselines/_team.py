"""The interface of a method: one step for a whole team."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from ..._errors import InputError
from ..._linalg import Array
from ...filter import (
    Gain,
    Message,
    TickInput,
    Update,
    claims,
    identify,
    label_readings,
    robot_label,
)
from ...models import Drift, MotionModel, Prediction, Reading


class Start(NamedTuple):
    """A robot's first estimate, and the robots that may report the same samples as it does."""

    state: Array
    covariance: Array
    mutual_with: tuple[str, ...] = ()


@dataclass
class Step:
    """What a tick gave: a state and a claimed covariance for each robot that ran."""

    estimates: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    gains: list[Gain] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    failures: int = 0  # robots that settled for a looser bound
    sent: dict[str, Sequence[int]] = field(default_factory=dict)  # entries, where not all are sent
    # The covariance between two robots' states, until the next step, if the method knows it.
    cross: Callable[[str, str], Array] | None = None


class Team(Protocol):
    """A localization method, run for every robot."""

    def step(
        self, tick: int, inputs: Mapping[str, TickInput], heard: Mapping[str, Sequence[str]]
    ) -> Step:
        """Run the robots that have ``inputs``. Each gets the messages of those it has ``heard``."""


class Member(Protocol):
    """A robot of a `Filters` team. It may stay silent while it has no estimate."""

    def predict(
        self, tick: int, motion: MotionModel, readings: Sequence[Reading], drift: Drift | None
    ) -> Message | None:
        """As `RobotFilter.predict`."""

    def update(self, messages: Sequence[Message]) -> Update | None:
        """As `RobotFilter.update`."""


class Filters:
    """The package's own filters, exchanging their messages directly."""

    def __init__(self, members: Mapping[str, Member]) -> None:
        self.members = members
        self.messages: dict[str, Message] = {}

    def step(
        self, tick: int, inputs: Mapping[str, TickInput], heard: Mapping[str, Sequence[str]]
    ) -> Step:
        """Predict on every robot, then update on every robot."""
        self.messages = sent = {}
        for name, one in inputs.items():
            if message := self.members[name].predict(tick, *one):
                sent[name] = message
        step = Step(sent={name: one._rows for name, one in sent.items() if one._rows is not None})
        for name in inputs:
            if update := self.members[name].update([sent[n] for n in heard[name] if n in sent]):
                step.estimates[name] = update.state, update.bound
                step.gains.append(update._gain)
                step.failures += update.failure is not None
                if update.dropped:
                    step.dropped.update(update.dropped.values())
        return step


def announce(name: str, tick: int, state: Array, one: TickInput, start: Start) -> Message:
    """A baseline's prediction and readings, in the form that the filter's reading code takes."""
    identity = identify(name, 0, len(state))
    sightings = label_readings(identity.run, one.readings)
    prediction = Prediction(one.motion.layout.wrapped(state), one.motion.layout, one.drift)
    claimed = claims(map(robot_label, start.mutual_with), sightings)
    return Message(name, 0, tick, prediction, identity, (), tuple(sightings), claimed)


MAX_GLOBAL_STATES = 3000


def check_global_size(what: str, states: int) -> None:
    """Refuse, before it is allocated, a covariance over the whole fleet that is too large."""
    if states > MAX_GLOBAL_STATES:
        raise InputError(
            f"{what} needs the covariance of the whole fleet, which is limited to "
            f"{MAX_GLOBAL_STATES} states; this fleet has {states}"
        )
