"""Resolve the frames that messages name into mounts and targets."""

from itertools import takewhile
from typing import Any

from .._errors import InputError
from ..models import Mount
from ..parameters import CommonParameters
from ._tf_tree import MAX_FRAMES, SAME, Rigid, Tree, Unplaced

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


def target_of(frame: str, robot: CommonParameters) -> str:
    """The landmark or the neighbour that a frame stands for."""
    frame = frame.strip("/")
    if frame in robot.landmarks or frame in robot.neighbors:
        return frame
    owner, _, rest = frame.rpartition("/")
    if robot.is_robot(owner) and is_base(rest, robot):
        return owner
    if robot.is_robot(frame) and not is_base(frame, robot) and owner != robot.name:
        return frame
    raise InputError(
        f"{frame!r} is not a landmark, a neighbour or a neighbour's base", "unknown_target"
    )


class UnknownFrame(Unplaced):
    """Neither `mounts` nor TF has ever named a frame."""


class Frames:
    """Where this robot's frames are on its base: by `mounts`, or else by TF."""

    def __init__(self, robot: CommonParameters) -> None:
        self._robot, self.tree = robot, Tree()
        self.odometry = "", ""  # the parent and the child of the odometry's messages
        self._fixed: dict[str, Mount] = {}
        self._fixed_for: object = None

    def bare(self, frame: str) -> str:
        """A frame's name as `mounts` has it."""
        return bare_frame(frame, self._robot.name)

    def base(self) -> str:
        """TF's name for the frame whose pose is the state."""
        robot = self._robot
        named = robot.base_frame.strip("/") or self.odometry[1]
        names = [named] if named else _BASE_FRAMES[1:]
        choices = [full for name in names for full in (name, f"{robot.name}/{name}")]
        return next(filter(self.tree.knows, choices), choices[0])

    def mount(self, frame: str, stamp: int, slack: int = 0) -> Mount:
        """A frame's mount on the base at a time. It is cached unless a moving joint leads to it."""
        state = self.tree, self.tree.changes, self.odometry
        if state != self._fixed_for or len(self._fixed) > MAX_FRAMES:
            self._fixed, self._fixed_for = {}, state
        if frame not in self._fixed:
            self._fixed[frame] = self.pose(frame, stamp, slack).mount()
        return self._fixed[frame]

    def pose(self, frame: str, stamp: int, slack: int = 0) -> Rigid:
        """A frame's pose on the base at a time. Raises `InputError` if that is not known."""
        robot, frame = self._robot, frame.strip("/")
        bare = self.bare(frame)
        if bare in robot.mounts:
            return Rigid.of(robot.mounts[bare])
        base = self.base()
        if not bare or bare == self.bare(base):
            return SAME
        if (found := self._through_tf(frame, base, stamp, slack)) is not None:
            return found
        if is_base(bare, robot):
            return SAME
        if self.is_foreign(frame):
            raise InputError(f"the frame {bare!r} is another robot's", "wrong_frame")
        root = self._on_board(frame)[-1:] or [frame]
        raise (Unplaced if self.tree.knows(frame) else UnknownFrame)(
            f"TF has no chain from {base} to {frame}: it breaks above {root[0]}; "
            f"publish that transform, or set mounts.{bare}"
        )

    def _through_tf(self, frame: str, base: str, stamp: int, slack: int) -> Rigid | None:
        robot, tree, above_base = self._robot, self.tree, self._on_board(base)
        for ancestor in self._on_board(frame):
            if (mount := robot.mounts.get(self.bare(ancestor))) is not None:
                return Rigid.of(mount).then(tree.pose(frame, ancestor, stamp, slack))
            if ancestor in above_base:
                back = tree.pose(base, ancestor, stamp, slack).inverse()
                return back.then(tree.pose(frame, ancestor, stamp, slack))
        return None

    def _on_board(self, frame: str) -> list[str]:
        """A frame and its ancestors, up to the map or an odometry frame.

        A chain through those would take a pose estimate for a mount.
        """
        return list(takewhile(lambda name: not self.is_world(name), self.tree.lineage(frame)))

    def is_world(self, frame: str) -> bool:
        """Whether a frame is the map, or any robot's odometry frame."""
        named = self._robot.map_frame.strip("/"), self._robot.odom_frame.strip("/")
        return frame in (*named, self.odometry[0]) or frame.endswith("odom")

    def has_foreign_prefix(self, frame: str) -> bool:
        """Whether a frame's name says that it is another robot's."""
        if any(frame == name or frame.startswith(f"{name}/") for name in self._robot.neighbors):
            return not frame.startswith(f"{self._robot.name}/")
        prefix = self.odometry[1].rpartition("/")[0]
        return bool(prefix) and "/" in frame and not frame.startswith(f"{prefix}/")

    def is_foreign(self, frame: str) -> bool:
        """Whether a frame is on another robot or fixed in the world, by its name or its lineage."""
        if self.bare(frame) in self._robot.mounts:
            return False
        own = self._on_board(self.base())
        for ancestor in self.tree.lineage(frame):
            if ancestor in own:
                return False
            if self.is_world(ancestor) or self.has_foreign_prefix(ancestor):
                return True
        return False
