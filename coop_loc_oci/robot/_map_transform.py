"""The transform that puts a robot on the map in TF: `map -> odom`, as in REP 105.

A lookup of the base multiplies it by TF's `odom -> base`, which may come from another node than the
odometry topic does. So each estimate waits for TF's transform of its stamp, and divides by that.
PX4 publishes no TF, so for its odometry `odom -> base` is published too, unless another node does.
"""

from collections import deque
from itertools import takewhile
from typing import Any, NamedTuple

from .._errors import InputError
from ..models import ORIGIN, Mount, Pose, angles, between, compose
from ..parameters import NANO
from ..sensors import Rigid, Sensors, names_no_frames, stamp_of
from ..settings import Settings
from ._health import Health

_PATIENCE = NANO  # for TF to be heard at all, and then to reach an estimate's stamp
_MOST_KEPT = 512  # stamps; a second of the fastest odometry
_UNPREFIXED_BASES = ("base_link", "base_footprint")


class Transform(NamedTuple):
    """Where a frame is in its parent, which `MapTransform.parent_of` names."""

    stamp: int
    child: str
    pose: Mount


class _Located(NamedTuple):
    stamp: int
    pose: Pose
    tilt: tuple[float, float]


class MapTransform:
    """Turns estimates into transforms. Times are nanoseconds on the ROS clock."""

    def __init__(self, settings: Settings, health: Health) -> None:
        self._settings, self._health = settings, health
        self._map = settings.map_frame.strip("/")
        self._child = ""
        self._waiting: deque[_Located] = deque(maxlen=_MOST_KEPT)
        self._sent: deque[int] = deque(maxlen=_MOST_KEPT)
        self._first = self._last = 0  # the stamps of estimates
        self._rival = -_PATIENCE  # the last of those at which another node published the transform
        self._echoes: deque[int] = deque(maxlen=_MOST_KEPT)  # stamps of its own `odom -> base`
        self._base_is_taken = False  # another node has linked the base to an odometry frame

    def parent_of(self, transform: Transform) -> str:
        """The frame from which a transform that was just given hangs."""
        return self._map if transform.child == self._child else self._child

    def own_base(self, sensors: Sensors) -> str:
        """The base's name on TF if this node is the one to link it to `odom`, or else nothing."""
        settings, frames = self._settings, sensors.intake.frames
        is_free = settings.read_tf == "all" and not self._base_is_taken
        if not (is_free and names_no_frames(sensors.intake.odometry)):
            return ""
        is_named = settings.base_frame or frames.tree.knows(frames.base())
        return frames.base() if is_named else f"{settings.name}/base_link"

    def add(
        self, stamp: int, pose: Pose, tilt: tuple[float, float], sensors: Sensors
    ) -> list[Transform]:
        """Take the estimate at the newest odometry, and give the transforms that are now known."""
        if not self._first or stamp < self._last:
            self._first, self._rival = stamp, -_PATIENCE
            self._waiting.clear()
        self._last, newest = stamp, _Located(stamp, pose, tilt)
        try:
            self._child, on_tf = self._choose_child(sensors)
        except InputError as error:
            self._health.report("no_tf", str(error))
            return []
        if self._child == self._map:
            self._health.report("no_tf", f"odom_frame is {self._map!r}, so no TF is published")
            return []
        if not on_tf and self._settings.read_tf == "all" and stamp - self._first < _PATIENCE:
            return []  # the owner of `odom -> base` may not have been discovered yet
        if base := self.own_base(sensors):
            return self._whole_chain(newest, base, sensors)
        if not sensors.intake.frames.is_world(self._child):
            return self._without_odom(newest, sensors)
        if not on_tf:
            return [self._through(newest, sensors.track.steps.pose or ORIGIN)]
        if self._waiting and stamp - self._waiting[0].stamp > _PATIENCE:
            self._waiting.popleft()
            self._health.report(
                "no_tf",
                f"TF's {self._child} -> {sensors.intake.frames.base()} is over a second behind the "
                f"odometry, so {self._map} -> {self._child} is not published",
            )
        self._waiting.append(newest)
        return self._release([newest], sensors)

    def hear(self, message: Any, sensors: Sensors) -> list[Transform]:
        """Take a TF message that ``sensors`` have had, and give the transforms now known."""
        news = False
        for one in message.transforms:
            parent, child = one.header.frame_id.strip("/"), one.child_frame_id.strip("/")
            news |= parent == self._child
            if parent == self._child and stamp_of(one) in self._echoes:
                self._echoes.remove(stamp_of(one))
            elif not self._base_is_taken and sensors.intake.frames.is_world(parent):
                self._base_is_taken = self._carries_base(child, sensors)
            if (parent, child) == (self._map, self._child) and stamp_of(one) not in self._sent:
                self._rival = self._last
                self._health.report(
                    "tf_conflict",
                    f"another node publishes {parent} -> {child} too; turn that "
                    "off (AMCL's tf_broadcast), or set publish_tf: false",
                )
        return self._release(list(self._waiting), sensors) if news else []

    def _carries_base(self, frame: str, sensors: Sensors) -> bool:
        """Whether a frame is the base, or is on the robot and above the base."""
        try:
            return frame in _on_board(sensors.intake.frames.base(), sensors)
        except InputError:  # a loop, which `add` reports
            return False

    def _choose_child(self, sensors: Sensors) -> tuple[str, bool]:
        """The frame to hang from the map, and whether TF has it as the base's odometry frame."""
        frames = sensors.intake.frames
        if base := self.own_base(sensors):
            usual = "odom" if base in _UNPREFIXED_BASES else f"{self._settings.name}/odom"
            return self._settings.odom_frame.strip("/") or usual, False
        lineage = [one for one in frames.tree.lineage(frames.base()) if one != self._map]
        named = self._settings.odom_frame.strip("/") or next(filter(frames.is_world, lineage), "")
        if named:
            return named, named in lineage
        parent = frames.odometry[0] or "odom"
        return (lineage[-1] if parent == self._map else parent), False

    def _release(self, estimates: list[_Located], sensors: Sensors) -> list[Transform]:
        """The transforms of those that TF has reached. Earlier ones are no longer waited for."""
        frames, found = sensors.intake.frames, []
        base = frames.base()
        for one in estimates:
            try:
                if self._child not in frames.tree.lineage(base):
                    break
                position, attitude = frames.tree.pose(base, self._child, one.stamp, 0)
            except InputError:
                continue
            x, y, z = position.tolist()
            height = z if self._settings.model == "spatial" else 0.0
            found.append(self._through(one, (x, y, height, angles(attitude)[2])))
            while self._waiting and self._waiting[0].stamp <= one.stamp:
                self._waiting.popleft()
        return found

    def _through(self, estimate: _Located, in_odom: Pose) -> Transform:
        x, y, z, yaw = compose(estimate.pose, between(in_odom, ORIGIN))
        ahead = round(self._settings.transform_tolerance * NANO)
        return self._stamped(estimate.stamp + ahead, Mount(x, y, z, 0.0, 0.0, yaw))

    def _whole_chain(self, estimate: _Located, base: str, sensors: Sensors) -> list[Transform]:
        """`map -> odom`, and from there to the topmost frame of the robot."""
        in_odom = sensors.track.steps.pose or ORIGIN
        try:
            root = _on_board(base, sensors)[-1]
            pose = _root_pose(estimate._replace(pose=in_odom), base, root, sensors)
        except InputError as error:
            self._health.report("no_tf", str(error))
            return []
        self._echoes.append(estimate.stamp)
        return [self._through(estimate, in_odom), Transform(estimate.stamp, root, pose)]

    def _without_odom(self, estimate: _Located, sensors: Sensors) -> list[Transform]:
        """For odometry that is itself in the map frame, as MAVROS's is: the robot hangs from it."""
        if estimate.stamp - self._rival < _PATIENCE:
            return []
        try:
            pose = _root_pose(estimate, sensors.intake.frames.base(), self._child, sensors)
        except InputError as error:
            self._health.report("no_tf", str(error))
            return []
        # Dated ahead, this would be where the robot was, and not only an old correction.
        return [self._stamped(estimate.stamp, pose)]

    def _stamped(self, stamp: int, pose: Mount) -> Transform:
        self._sent.append(stamp)
        return Transform(stamp, self._child, pose)


def _on_board(base: str, sensors: Sensors) -> list[str]:
    """The base and the frames above it, short of the odometry's frame and the map."""
    frames = sensors.intake.frames
    above = list(frames.tree.lineage(base))[1:]
    return [base, *takewhile(lambda frame: not frames.is_world(frame), above)]


def _root_pose(located: _Located, base: str, root: str, sensors: Sensors) -> Mount:
    """The pose of a frame above the base, given the base's."""
    x, y, z, yaw = located.pose
    in_root = sensors.intake.frames.tree.pose(base, root, located.stamp, _PATIENCE)
    return Rigid.of((x, y, z, *located.tilt, yaw)).then(in_root.inverse()).mount()
