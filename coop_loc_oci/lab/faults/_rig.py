"""A robot with several sensors, of which one has a flaw. All is drawn from a seed."""

import math
from collections.abc import Iterator, Mapping, Sequence
from types import SimpleNamespace as Fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._linalg import Array
from ...models import YAW, between, wrap_angle
from ...parameters import NANO
from ...sensors import ros_covariance
from ..recordings import EPOCH, Recording, simulated_recording
from ..worlds import PLANAR, Event, Odometer, planar_message, pose_message, range_message
from ._cells import DRONE, SOURCES
from ._flaws import FLAWS, GEOMETRIC_FLAWS, TIMINGS, Signal, flawed_axis, spoiled
from ._incident import GUIDE, ROBOT, STEP, drive
from ._mounts import Misplacement, as_matrices, as_poses, flight, misplacement

_OF_THE_MAP = ("position", "pose", "range", "camera")
_ODOMETRY = ("wheels", "lidar", "odometry")
_SMALL = 3.0  # deviations of a reading; a lesser error hardly shows
_INITIAL = np.array([0.05, 0.05, 0.05, 0.02])
_HEIGHTS = 0.0, 6.0, 0.0, 6.0  # metres, of a drone's landmarks
_STEP_NS = round(STEP * NANO)


class Rig:
    """The robot has odometry, the ``source``, and another that reads the map, the ``witness``.

    A healthy guide with fixes is there if it is the source, whose sightings then have the flaw, or
    if the robot is ``accompanied``. With no ``flaw``, all is healthy and the draws are the same.
    Every robot gets the further ``parameters``. Poses are rows of x, y, z, yaw, roll and pitch.
    """

    def __init__(
        self,
        source: str,
        flaw: str,
        seed: int,
        *,
        learning: bool = False,
        accompanied: bool = False,
        seconds: float = 45.0,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self.source, self.flaw, self.seconds = source, flaw, seconds
        self.kind, self._flying = source.removeprefix(DRONE), source.startswith(DRONE)
        self.axes = [0, 1, 2, YAW] if self._flying else PLANAR
        self._given = {"self_calibration": learning, **(parameters or {})}
        self._seed = [seed, list(SOURCES).index(source)]
        self._rng = rng = np.random.default_rng(self._seed)
        others = [one for one in _OF_THE_MAP if one != self.kind]
        self.witness = others[rng.integers(len(others))]
        self._names = [ROBOT, GUIDE] if accompanied or self.kind == "neighbour" else [ROBOT]
        self._times = STEP * np.arange(round(seconds / STEP) + 1.0)
        self._true = {name: self._path() for name in self._names}
        centre, turns = self._true[ROBOT][:, :2].mean(0), np.arange(4) + rng.uniform(0.0, 0.6, 4)
        radius = np.ptp(self._true[ROBOT][:, :2]) + rng.uniform(2.0, 6.0)
        places = centre + radius * np.exp(0.5j * math.pi * turns)[:, None].view(float)
        self._places = np.column_stack([places, np.multiply(_HEIGHTS, self._flying)])
        self._spoiler = np.random.default_rng([*self._seed, (*FLAWS, "").index(flaw)])
        self.timing = TIMINGS[self._spoiler.integers(len(TIMINGS))]
        onset = 0.0 if self.timing == "always" else self._spoiler.uniform(8.0, 18.0)
        end = onset + self._spoiler.uniform(10.0, 15.0) + 1e9 * (self.timing != "ends")
        self._active: NDArray[np.bool_] = (onset <= self._times) & (self._times < end)

    @property
    def contradicted(self) -> bool:
        """Whether a second source contradicts the flaw. It follows from the set-up alone.

        The witness and the odometry together give the whole pose, and so contradict any flaw but
        one: odometry that is turned or drives backwards from the start, beside a witness that
        reads no heading. All their readings then fit a robot that faces another way.
        """
        if not self.flaw:
            return False
        backwards = self.flaw == "sign" and flawed_axis(self._flaw_rng(), len(self.axes)) == 0
        turned = self.kind in _ODOMETRY and (backwards or self.flaw == "tilt")
        return not (turned and self.timing == "always" and self.witness in ("position", "range"))

    def recording(self) -> Recording:
        """The robots, their messages and the truth. Call it once."""
        parameters = {name: self._parameters(name) for name in self._names}
        events, paths = self._events(), self._true
        return simulated_recording(self.flaw, parameters, events, paths, self._times, self.seconds)

    def _path(self) -> Array:
        level = _with_attitude(drive(self._rng, self.seconds))
        return flight(level, self._times, self._rng) if self._flying else level

    def _has(self, *sources: str) -> bool:
        return self.kind in sources or self.witness in sources

    def _flaw_rng(self) -> np.random.Generator:
        """The same draws at each call, so that all the streams of a source have the same flaw."""
        return np.random.default_rng([*self._seed, FLAWS.index(self.flaw), 1])

    def _parameters(self, name: str) -> dict[str, Any]:
        std = _INITIAL[self.axes]
        start = self._true[name][0, self.axes] + std * self._rng.normal(size=len(std))
        given: dict[str, Any] = {"neighbors": self._names}
        given["model"] = "spatial" if self._flying else "planar"
        given |= {"initial_pose": start.tolist(), "initial_std": std.tolist()}
        if name == ROBOT:
            given |= {"use_imu": self._has("gyro", "compass"), "imu_heading": self._has("compass")}
            given |= {f"landmarks.b{n}": [*one, 0] for n, one in enumerate(self._places.tolist())}
            given["fixes.position.topic"] = "position"
            for n in range(len(self._places)) if self._has("range") else ():
                given |= {f"ranges.b{n}.topic": f"b{n}", f"ranges.b{n}.target": f"b{n}"}
        return given | self._given

    def _events(self) -> Iterator[Event]:
        me, positions = self._true[ROBOT], self.axes[:-1]
        for name in self._names:
            yield from self._odometry(name)
        if self._has("gyro", "compass"):
            yield from self._imu()
        if self._has("position"):
            fixes = self._located("position")
            yield from self._poses(ROBOT, "fixes.position", "position", fixes, positions, 0.2)
        if self._has("pose"):
            fixes = self._located("pose")
            yield from self._poses(ROBOT, "absolute_pose", "pose", fixes, self.axes, 0.08)
        if self._has("range"):
            yield from self._ranges()
        for n, place in enumerate(self._places.tolist()) if self._has("camera") else ():
            seen = self._seen("camera", me, np.tile([*place, 0.0, 0.0, 0.0], (len(me), 1)))
            yield from self._poses(ROBOT, "relative_pose", "camera", seen, positions, 0.08, f"b{n}")
        if GUIDE in self._true:
            guide = self._true[GUIDE]
            seen = self._seen("neighbour", guide, me)
            yield from self._poses(GUIDE, "absolute_pose", "", guide, self.axes, 0.08)
            yield from self._poses(
                GUIDE, "relative_pose", "neighbour", seen, self.axes, 0.06, ROBOT
            )

    def _misplacement(self, source: str) -> Misplacement | None:
        """Where a source truly is at each step, if that is not where it should be."""
        if source != self.kind or self.flaw not in GEOMETRIC_FLAWS:
            return None
        wrong = misplacement(self.flaw, self._flaw_rng(), flying=self._flying)
        return Misplacement(*(np.where(self._active[:, None, None], m, np.eye(4)) for m in wrong))

    def _located(self, source: str) -> Array:
        """The poses of one of the robot's sensors, in the world that it takes for the map."""
        if (wrong := self._misplacement(source)) is None:
            return self._true[ROBOT]
        return as_poses(wrong.world @ as_matrices(self._true[ROBOT]) @ wrong.mount)

    def _seen(self, source: str, observer: Array, target: Array) -> Array:
        """The target's poses in the frame of the observer's sensor."""
        wrong = self._misplacement(source)
        if wrong is None and not self._flying:
            return _with_attitude(_between(observer, target))
        sensor = as_matrices(observer) @ (wrong.mount if wrong else np.eye(4))
        return as_poses(np.linalg.inv(sensor) @ as_matrices(target))

    def _read(
        self,
        source: str,
        true: Array,
        every: int,
        std: Array,
        small: Array,
        angles: tuple[int, ...] = (),
    ) -> tuple[list[int], Array]:
        """The steps at which a source is read, and the noisy and perhaps flawed values."""
        steps = np.arange(self._rng.integers(every), len(true), every)
        values = true[steps] + std * self._rng.normal(size=true[steps].shape)
        if source == self.kind and self.flaw not in ("", *GEOMETRIC_FLAWS):
            signal = Signal(self._times[steps], values, std, small, angles, true[steps])
            rng = self._spoiler if self.flaw in ("lasting", "noise") else self._flaw_rng()
            values = spoiled(signal, self.flaw, self._active[steps], rng)
        return steps.tolist(), values

    def _velocities(self, name: str, source: str = "") -> Array:
        """Forward, left, up and yaw, as an odometry sensor on a level base would measure them."""
        path = self._true[name]
        steps = _between(np.vstack([path[:1], path[:-1]]), path)
        if wrong := self._misplacement(source):
            moved = as_matrices(_with_attitude(steps))
            steps = as_poses(np.linalg.inv(wrong.mount) @ moved @ wrong.mount)[:, :4]
        return steps / STEP

    def _odometry(self, name: str) -> Iterator[Event]:
        """Wheels and drones state their noise. Lidar states none, and slides sideways as freely."""
        source = self.kind if name == ROBOT and self.kind in _ODOMETRY else ""
        sideways = 0.04 if source == "lidar" or self._flying else 0.01
        std = np.array([0.04, sideways, 0.04, 0.03])[self.axes] * self._rng.uniform(0.5, 1.5)
        twist = ros_covariance(self.axes, np.diag(std**2)) * (source != "lidar")
        true, velocities = self._velocities(name, source), np.zeros((len(self._times), 4))
        small, angles = np.full(len(std), 0.05), (len(std) - 1,)
        _, velocities[:, self.axes] = self._read(source, true[:, self.axes], 1, std, small, angles)
        level = list(map(Odometer().advance, (velocities * STEP).tolist()))
        poses = np.column_stack([level, self._true[name][:, 4:]])
        if wrong := self._misplacement(source):  # its world tilts about wherever it is by then
            moves = np.diff(poses[:, :3], axis=0, prepend=0.0)[:, :, None]
            poses = as_poses(wrong.world @ as_matrices(poses))
            poses[:, :3] = np.cumsum(wrong.world[:, :3, :3] @ moves, axis=0)[:, :, 0]
        for number, (x, y, z, yaw, *tilt) in enumerate(poses.tolist()):
            stamp, pose = EPOCH + number * _STEP_NS, (x, y, z, yaw)
            message = pose_message(stamp, "odom", pose, np.zeros(36), "base_link", twist, tilt)
            yield Event(stamp, name, "odom", message)

    def _imu(self) -> Iterator[Event]:
        turning = np.convolve(self._velocities(ROBOT)[:, YAW], [0.5, 0.5])[1:, None]
        turning[[0, -1]] = turning[[1, -2]]
        _, rates = self._read("gyro", turning, 1, np.array([0.005]), np.array([0.03]), (0,))
        yaws = self._true[ROBOT][:, [YAW]]
        _, headings = self._read("compass", yaws, 1, np.array([0.03]), np.array([0.3]), (0,))
        for step, (rate, yaw) in enumerate(zip(rates, headings, strict=True)):
            stamp = EPOCH + step * _STEP_NS
            posed = planar_message(
                stamp, "base_link", np.array([0, 0, wrap_angle(yaw[0])]), np.eye(3)
            )
            message = Fields(
                header=posed.header,
                orientation=posed.pose.pose.orientation,
                orientation_covariance=0.03**2 * np.eye(3).ravel(),
                angular_velocity=Fields(x=0.0, y=0.0, z=float(rate[0])),
                angular_velocity_covariance=0.005**2 * np.eye(3).ravel(),
                linear_acceleration=Fields(x=0.0, y=0.0, z=9.81),
                linear_acceleration_covariance=np.zeros(9),
            )
            yield Event(stamp, ROBOT, "imu", message)

    def _poses(
        self,
        name: str,
        key: str,
        source: str,
        true: Array,
        axes: Sequence[int],
        usual: float,
        child: str = "",
    ) -> Iterator[Event]:
        """Messages that measure these ``axes``. Those with a yaw have the roll and pitch too."""
        rng = np.random.default_rng([*self._seed, len(source), 2])  # alike for each landmark
        std = usual * np.exp(rng.uniform(-0.8, 0.8)) * np.array([1.0, 1.0, 1.0, 0.4])[list(axes)]
        every, angles = int(rng.choice([4, 10])), (len(axes) - 1,) if YAW in axes else ()
        steps, values = self._read(source, true[:, axes], every, std, _SMALL * std, angles)
        poses = np.zeros((len(steps), 6))
        poses[:, axes] = values
        covariance = ros_covariance(axes, np.diag(std**2))
        if angles:
            poses[:, 4:] = true[steps, 4:]
        if angles and self._flying:
            covariance.reshape(6, 6)[[3, 4], [3, 4]] = std[-1] ** 2
        for step, (x, y, z, yaw, *tilt) in zip(steps, poses.tolist(), strict=True):
            stamp, frame = EPOCH + step * _STEP_NS, "" if child else "map"
            message = pose_message(stamp, frame, (x, y, z, yaw), covariance, child, tilt=tilt)
            yield Event(stamp, name, key, message)

    def _ranges(self) -> Iterator[Event]:
        """The flaw is in one beacon, or in the robot's own radio and so in all."""
        std, every = self._rng.uniform(0.05, 0.2), int(self._rng.choice([4, 10]))
        flawed = range(1 if self._rng.random() < 0.5 else len(self._places))
        antenna, noise = self._located("range")[:, :3], np.array([std])
        for number, place in enumerate(self._places):
            true = np.linalg.norm(antenna - place, axis=1, keepdims=True)
            source = "range" if number in flawed else ""
            steps, values = self._read(source, true, every, noise, _SMALL * noise)
            for step, (value,) in zip(steps, values.tolist(), strict=True):
                stamp = EPOCH + step * _STEP_NS
                message = range_message(stamp, value, variance=std**2)
                yield Event(stamp, ROBOT, f"ranges.b{number}", message)


def _between(starts: Array, ends: Array) -> Array:
    """Each end in the level frame of its start."""
    pairs = zip(starts.tolist(), ends.tolist(), strict=True)
    return np.array([between(start, end) for start, end in pairs])


def _with_attitude(level: Array) -> Array:
    """Level poses, with columns for their roll and pitch."""
    return np.column_stack([level, np.zeros((len(level), 2))])
