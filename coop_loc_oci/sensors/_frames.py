"""What the frames in a message's header mean to a robot."""

from typing import Any

from .._errors import InputError
from ..models import Mount
from ..parameters import CommonParameters
from ._source import Context

_BASE_FRAMES = ("", "base_link", "base_footprint")


def bare_frame(frame: str, robot: str) -> str:
    """A frame's name without leading slashes or this robot's prefix."""
    frame = frame.strip("/")
    return "" if frame == robot else frame.removeprefix(f"{robot}/")


def is_base(frame: str, robot: CommonParameters) -> bool:
    """Whether a frame, without a prefix, is a robot's base."""
    return frame in _BASE_FRAMES or frame == bare_frame(robot.base_frame, robot.name)


def check_map_frame(message: Any, robot: CommonParameters) -> None:
    """Refuse a pose that is in another frame than the map's."""
    frame, wanted = message.header.frame_id, robot.map_frame
    if frame.strip("/") not in ("", wanted.strip("/")):
        raise InputError(f"the frame is {frame!r}, not map_frame {wanted!r}", "wrong_frame")


def mount_of(message: Any, robot: CommonParameters, context: Context) -> Mount:
    """Where the sensor of a message's frame is, in the robot's level frame."""
    frame = bare_frame(message.header.frame_id, robot.name)
    if frame not in robot.mounts and not is_base(frame, robot):
        if any(frame == name or frame.startswith(f"{name}/") for name in robot.neighbors):
            raise InputError(f"the frame {frame!r} is another robot's", "wrong_frame")
        context.health.report(
            "no_mount", f"there is no mounts.{frame}, so that sensor is put at the base"
        )
    return context.placed(Mount(*robot.mounts.get(frame, ())))


def target_of(frame: str, robot: CommonParameters) -> str:
    """The landmark or the neighbour that a frame stands for."""
    frame = frame.strip("/")
    if frame in robot.landmarks or frame in robot.neighbors:
        return frame
    owner, _, rest = frame.rpartition("/")
    if owner in robot.neighbors and is_base(rest, robot):
        return owner
    raise InputError(
        f"{frame!r} is not a landmark, a neighbour or a neighbour's base", "unknown_target"
    )
