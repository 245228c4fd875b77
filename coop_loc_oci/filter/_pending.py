"""Changes to a robot's tick between its `predict` and its `update`, and to a message."""

from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING

from ._message import Message
from ._note import Note, with_note

if TYPE_CHECKING:
    from ._robot import RobotFilter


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
