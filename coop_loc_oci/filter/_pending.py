"""Edit a tick between a filter's `predict` and its `update`, or edit its message."""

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
    robot._pending = (
        message,
        [sighting for sighting in sightings if sighting.number not in numbers],
        measured,
    )


def annotate(robot: "RobotFilter", note: Note) -> None:
    """Add the note to the robot's own copy of its message, used for sightings of itself."""
    assert robot._pending is not None
    message, sightings, measured = robot._pending
    robot._pending = with_note(message, note), sightings, measured


def without(message: Message, numbers: Collection[int]) -> Message:
    """A copy of a message without the readings of these ``numbers``."""
    if not numbers:
        return message
    kept = tuple([sighting for sighting in message._sightings if sighting.number not in numbers])
    return replace(message, _sightings=kept)
