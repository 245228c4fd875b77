"""The readings of a tick that bear on one robot's pose, each judged apart from the others."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._errors import CoopLocError, InputError
from .._linalg import Array
from ..models import Absolute, Calibrated
from ._fuse import fuse_jointly
from ._labels import robot_label
from ._message import Message, Sighting
from ._note import Note, with_note
from ._observations import counted_again, linearized
from ._options import FilterOptions
from ._stack import stack

if TYPE_CHECKING:
    from ._robot import RobotFilter


class Witness(NamedTuple):
    """A reading of the map, or between the robot and an ``other``. It is the robot's ``own``."""

    sighting: Sighting
    other: Message | None
    own: bool


class Misfit(NamedTuple):
    """A reading less its prediction, with its derivative by the robot's state.

    Its covariance is ``fresh``, the reading's noise, plus ``lasting``, from errors that last.
    """

    residual: Array
    jacobian: Array
    fresh: Array
    lasting: Array


def witnesses(name: str, own: Sequence[Sighting], messages: Sequence[Message]) -> Iterator[Witness]:
    """Own fixes, own sightings, then being seen."""
    heard = {message._identity.robot: message for message in messages}
    for sighting in sorted(own, key=lambda one: len(one.targets)):
        if not sighting.targets:
            yield Witness(sighting, None, True)
        elif len(sighting.targets) == 1 and sighting.targets[0] in heard:
            yield Witness(sighting, heard[sighting.targets[0]], True)
    me = (robot_label(name),)
    for message in messages:
        for sighting in message._sightings:
            if sighting.targets == me:
                yield Witness(sighting, message, False)


def bound_root(message: Message) -> Array | None:
    """The root of a bound on the sender's prediction error, if its message gives one."""
    sizes = [len(message.prediction.state)]
    try:
        with np.errstate(all="ignore"):
            joint = fuse_jointly(stack([message], 1, True), [], sizes, FilterOptions(), {})
    except (CoopLocError, np.linalg.LinAlgError):
        return None
    return joint.correction.root


def pending_sightings(robot: "RobotFilter") -> Sequence[Sighting]:
    """The robot's own readings, between its `predict` and its `update`."""
    assert robot._pending is not None
    return robot._pending[1]


def misfit(robot: "RobotFilter", witness: Witness, other_root: Array | None) -> Misfit | None:
    """How a reading fits the predictions, or None if the filter would not use it anyway."""
    assert robot._pending is not None
    sighting, other, own = witness
    robots = [robot._pending[0], *([other] if other else [])]
    order = 1 if own else -1
    # The entries for a fix's lasting error would take up any error of the pose, given time. So the
    # fix is set against the pose alone, and that error counts as unknown.
    if bare := _bare_fix(sighting):
        sighting = bare
    try:
        linear = linearized(robots[::order], list(range(len(robots))), sighting).linear
    except InputError:
        return None
    mine, *theirs = linear.jacobians[::order]
    spread = mine @ robot._root
    lasting = spread @ spread.T
    if other_root is not None:
        spread = theirs[0] @ other_root
        lasting += spread @ spread.T
    fresh = linear.noise_root @ linear.noise_root.T - counted_again(sighting)
    return Misfit(linear.residual, mine, fresh, lasting + fresh if bare else lasting)


def _bare_fix(sighting: Sighting) -> Sighting | None:
    """A fix whose lasting error the state holds, with that left out of its model."""
    model = sighting.model
    if isinstance(model, Calibrated) and isinstance(model.model, Absolute) and model.offsets:
        return sighting._replace(model=model.model)
    return None


def withhold(robot: "RobotFilter", numbers: Collection[int]) -> None:
    """Keep some of the robot's own readings out of its coming update."""
    assert robot._pending is not None
    message, sightings, measured = robot._pending
    robot._pending = message, [one for one in sightings if one.number not in numbers], measured


def annotate(robot: "RobotFilter", note: Note) -> None:
    """Give the robot's own copy of its message the note, since it too fuses sightings of itself."""
    assert robot._pending is not None
    message, sightings, measured = robot._pending
    robot._pending = with_note(message, note), sightings, measured


def without(message: Message, numbers: Collection[int]) -> Message:
    """A message less some of its readings."""
    if not numbers:
        return message
    kept = tuple([one for one in message._sightings if one.number not in numbers])
    return replace(message, _sightings=kept)
