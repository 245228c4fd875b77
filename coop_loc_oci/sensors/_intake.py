"""Route each of a robot's messages into its TF tree, its path, or a reading."""

from collections.abc import Callable
from typing import Any

from .._errors import InputError
from ..models import ORIGIN, Mount, Reading
from ..parameters import NANO
from ._checks import checked_stamp
from ._drivers import DriverInput
from ._frames import Frames
from ._imu import ImuSource
from ._kinds import SensorParameters
from ._odometry import OdometryInput
from ._plugins import Sensor
from ._rebase import rebased
from ._shared_camera import Camera
from ._silence import Silence
from ._source import Context, Input, Reporter, Source
from ._tags import TagSource
from ._tf import TfInput, TfReader
from ._tf_tree import Unplaced
from ._track import Track

Keep = Callable[[Source, Any, int, Reading], None]  # gets the message and its stamp too
_MAX_UNPLACED, _MAX_CAMERAS = 256, 16
_JOINT_SLACK = NANO // 5  # odometry cannot wait for TF, so it takes a joint's angle of this age


class Intake:
    """Check and convert one robot's messages as they come.

    The callback ``keep`` gets each reading, and may refuse it with an `InputError`.
    """

    def __init__(
        self, settings: SensorParameters, health: Reporter, track: Track, keep: Keep
    ) -> None:
        self._settings, self._health, self._track, self._keep = settings, health, track, keep
        self.inputs = settings.inputs()
        self.frames = Frames(settings)
        self.odometry: Any = None  # the last message, moved to the base frame
        self._tf = TfReader(settings, self.inputs.values(), self.frames, health)
        self._silence = Silence(health, settings.period_ns)
        self._any_tag = Input("tags", "tags")  # silence is judged for all tags together
        self._any_tag.patience = TagSource.patience
        self._unplaced: list[tuple[Source, Any, int]] = []
        self._cameras: dict[str, Camera] = {}
        self._rebased = False
        imu = self.inputs.get("imu")
        self.gyro = imu.gyro if isinstance(imu, ImuSource) else None

    def take(self, source: Input, message: Any, now: int) -> bool:
        """Take one message. False means that it was dropped and counted."""
        if isinstance(source, TfInput):
            for tag, transform in self._tf.detections(source, message):
                self._silence.heard(self._any_tag, now)
                if not self._is_from_shared_camera(source, tag, transform, now):
                    self.take(tag, transform, now)
            if not source.static:
                self._silence.heard(source, now)
            return True
        try:
            if isinstance(source, DriverInput):
                self._silence.heard(source, now)
                for row, part in source.split(message, now, self._health):
                    self.take(row, part, now)
                return True
            limit = self._settings.max_stamp_offset
            stamp = now if source.on_arrival else checked_stamp(source.stamp(message), now, limit)
            if isinstance(source, Source):
                if source.types:
                    self._silence.heard(source, now)
                self._read(source, message, stamp, may_wait=not isinstance(source, ImuSource))
            else:
                self._extend_path(OdometryInput.standard(message), stamp, now)
        except InputError as error:
            self._health.reject(source.topic, error.cause, str(error))
            return False
        return True

    def _is_from_shared_camera(self, tf: Input, tag: TagSource, transform: Any, now: int) -> bool:
        """Whether a detection is refused, and counted, since its camera's name is not unique."""
        frame = transform.header.frame_id.strip("/")
        stamp = now if tag.on_arrival else tag.stamp(transform)
        odometry = self._track.at(stamp).pose if self._track.samples else ORIGIN
        try:
            checked_stamp(stamp, now, self._settings.max_stamp_offset)
            detection = tag.detection(transform, self.context(stamp), odometry)
        except InputError:  # reading it will say what is wrong
            return False
        if frame not in self._cameras:
            if len(self._cameras) >= _MAX_CAMERAS:
                del self._cameras[next(iter(self._cameras))]
            self._cameras[frame] = Camera(self._settings.max_speed)
        if not self._cameras[frame].is_shared(stamp, detection):
            return False
        self._health.reject(
            tf.topic,
            "shared_frame",
            f"the detections in {frame!r} keep switching between two views, as if two robots had "
            "a camera of that name; give each robot a frame prefix or TF topics of its own",
        )
        return True

    def _read(self, source: Source, message: Any, stamp: int, *, may_wait: bool) -> None:
        try:
            reading = source.read(message, self.context(stamp))
        except Unplaced:
            # Topics keep no order among themselves, so the transform may be on its way.
            if not may_wait or len(self._unplaced) >= _MAX_UNPLACED:
                raise
            self._unplaced.append((source, message, stamp))
        except Exception as error:
            if isinstance(error, InputError) or not isinstance(source, Sensor):
                raise
            raise InputError(f"its plug-in raised {error!r}", "plugin_error") from error
        else:
            if reading is not None:
                self._keep(source, message, stamp, reading)

    def _extend_path(self, message: Any, stamp: int, now: int) -> None:
        base, child = self._settings.base_frame, message.child_frame_id
        if base and self.frames.bare(child.removesuffix("_frd")) != self.frames.bare(base):
            mount = self.context(stamp).mount(child, strict=False, slack=_JOINT_SLACK)
            if self._rebased != (moved := mount != Mount()):
                self._rebased, self._track.steps.last = moved, None  # or the offset would be a step
            message = rebased(message, mount) if moved else message
        self._track.add(message, stamp, now, self.gyro)
        assert self._track.steps.last is not None
        self.odometry, self.frames.odometry = message, self._track.steps.last.frames

    def context(self, stamp: int) -> Context:
        """What is known of the robot at a time."""
        tilt = self._track.tilt_at(stamp)
        return Context(stamp, tilt, self._health, self.frames, self._settings.model != "spatial")

    def review(self, time: int) -> None:
        """Before a tick: try again what waits for TF, and report the sensors that have stopped."""
        waiting, self._unplaced = self._unplaced, []
        for source, message, stamp in waiting:
            may_wait = time - stamp < self._settings.max_lateness * NANO
            try:
                self._read(source, message, stamp, may_wait=may_wait)
            except InputError as error:
                self._health.reject(source.topic, error.cause, str(error))
        self._silence.check(time)

    def forget_time(self) -> None:
        """Drop everything that has a stamp, since the clock has stepped."""
        self.frames.tree.forget_motion()
        self._cameras.clear()
        self._unplaced, self._silence = [], Silence(self._health, self._settings.period_ns)
