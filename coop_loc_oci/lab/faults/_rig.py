"""A robot with several sensors, of which one has a flaw. All is drawn from a seed."""

import math
from collections.abc import Iterator
from types import SimpleNamespace as Fields
from typing import Any

import numpy as np

from ..._linalg import Array
from ...models import Pose, between, compose, wrap_angle
from ...parameters import NANO
from ...sensors import ros_covariance
from ...settings import make_settings
from ..recordings import Recording, Truth
from ..worlds import Event, pose_message
from ._flaws import FLAWS, TIMINGS, Signal, spoiled
from ._incident import EPOCH, GUIDE, PLANAR, ROBOT, STEP, drive, planar_message

# Each kind of source, with the keys under which it may be named.
SOURCES = {
    "wheels": ("suspect.odom",),
    "lidar": ("suspect.odom",),
    "gyro": ("suspect.imu",),
    "compass": ("suspect.imu",),
    "position": ("suspect.position",),
    "pose": ("suspect.absolute_pose",),
    "range": ("suspect.b0", "suspect.b1", "suspect.b2", "suspect.b3"),
    "camera": ("suspect.relative_pose",),
    "neighbour": (f"suspect.{GUIDE}/bound", "maps_disagree", "suspect.relative_pose"),
}
_OF_THE_MAP = ("position", "pose", "range", "camera")
_SMALL = 3.0  # deviations of a reading; a lesser error hardly shows
_INITIAL = np.array([0.05, 0.05, 0.02])


def cells() -> list[tuple[str, str]]:
    """Each source with each flaw that it can have. A range has no sign, and only one axis."""
    senseless = {("range", "sign"), ("range", "unsensed")}
    return [(s, flaw) for s in SOURCES for flaw in FLAWS if (s, flaw) not in senseless]


class Rig:
    """The robot has odometry, the ``source``, and another that reads the map.

    A healthy guide with fixes is there if it is the source, whose sightings then have the flaw, or
    if the robot is ``accompanied``. With no ``flaw``, all is healthy and the draws are the same.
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
    ) -> None:
        self.source, self.flaw, self.seconds, self._learning = source, flaw, seconds, learning
        self._seed = [seed, list(SOURCES).index(source)]
        self._rng = rng = np.random.default_rng(self._seed)
        others = [one for one in _OF_THE_MAP if one != source]
        self.witness = others[rng.integers(len(others))]
        self._names = [ROBOT, GUIDE] if accompanied or source == "neighbour" else [ROBOT]
        self._true = {name: drive(rng, seconds) for name in self._names}
        centre, turns = self._true[ROBOT][:, :2].mean(0), np.arange(4) + rng.uniform(0.0, 0.6, 4)
        radius = np.ptp(self._true[ROBOT][:, :2]) + rng.uniform(2.0, 6.0)
        self._places = centre + radius * np.exp(0.5j * math.pi * turns)[:, None].view(float)
        self._spoiler = np.random.default_rng([*self._seed, (*FLAWS, "").index(flaw)])
        self.timing = TIMINGS[self._spoiler.integers(len(TIMINGS))]
        onset = 0.0 if self.timing == "always" else self._spoiler.uniform(8.0, 18.0)
        self._span = (
            onset,
            onset + self._spoiler.uniform(10.0, 15.0) + 1e9 * (self.timing != "ends"),
        )

    def recording(self) -> Recording:
        """The robots, their messages and the truth. Call it once."""
        robots = {name: make_settings(self._parameters(name), name) for name in self._names}
        events = sorted(self._events(), key=lambda event: event.time)
        times = EPOCH / NANO + STEP * np.arange(len(self._true[ROBOT]))
        truth = {name: Truth(times, path.copy()) for name, path in self._true.items()}
        end = EPOCH + round(self.seconds * NANO)
        return Recording(self.flaw, robots, EPOCH, end, lambda: iter(events), truth)

    def _has(self, *sources: str) -> bool:
        return self.source in sources or self.witness in sources

    def _parameters(self, name: str) -> dict[str, Any]:
        start = self._true[name][0, PLANAR] + _INITIAL * self._rng.normal(size=3)
        given: dict[str, Any] = {"neighbors": self._names, "self_calibration": self._learning}
        given |= {"initial_pose": start.tolist(), "initial_std": _INITIAL.tolist()}
        if name == ROBOT:
            given |= {"use_imu": self._has("gyro", "compass"), "imu_heading": self._has("compass")}
            given |= {
                f"landmarks.b{n}": [*one, 0, 0] for n, one in enumerate(self._places.tolist())
            }
            given["fixes.position.topic"] = "position"
            for n in range(len(self._places)) if self._has("range") else ():
                given |= {f"ranges.b{n}.topic": f"b{n}", f"ranges.b{n}.target": f"b{n}"}
        return given

    def _events(self) -> Iterator[Event]:
        me = self._true[ROBOT]
        for name in self._names:
            yield from self._odometry(name)
        if self._has("gyro", "compass"):
            yield from self._imu()
        if self._has("position"):
            yield from self._poses(ROBOT, "fixes.position", "position", me[:, :2], 0.2)
        if self._has("pose"):
            yield from self._poses(ROBOT, "absolute_pose", "pose", me[:, PLANAR], 0.08)
        if self._has("range"):
            yield from self._ranges()
        for number, (x, y) in enumerate(self._places.tolist()) if self._has("camera") else ():
            seen = np.array([between(pose, (x, y, 0.0, 0.0))[:2] for pose in me.tolist()])
            yield from self._poses(ROBOT, "relative_pose", "camera", seen, 0.08, f"b{number}")
        if GUIDE in self._true:
            guide = self._true[GUIDE]
            seen = np.array(
                [between(*two) for two in zip(guide.tolist(), me.tolist(), strict=True)]
            )
            yield from self._poses(GUIDE, "absolute_pose", "", guide[:, PLANAR], 0.08)
            yield from self._poses(
                GUIDE, "relative_pose", "neighbour", seen[:, PLANAR], 0.06, ROBOT
            )

    def _read(
        self, source: str, true: Array, every: int, signal: Signal
    ) -> list[tuple[int, Array]]:
        """Stamps and values. All the streams of one source have the same flaw."""
        steps = np.arange(self._rng.integers(every), len(true), every)
        values = true[steps] + signal.std * self._rng.normal(size=true[steps].shape)
        signal = signal._replace(times=np.asarray(steps * STEP, float), values=values)
        if self.flaw and source == self.source:
            active = (self._span[0] <= signal.times) & (signal.times < self._span[1])
            rng = np.random.default_rng([*self._seed, FLAWS.index(self.flaw), 1])
            if self.flaw in ("lasting", "noise"):
                rng = self._spoiler
            values = spoiled(signal, self.flaw, active, rng)
        return list(zip((EPOCH + steps * round(STEP * NANO)).tolist(), values, strict=True))

    def _signal(self, std: Array, angles: tuple[int, ...] = (), small: float = 0.0) -> Signal:
        return Signal(np.zeros(0), np.zeros(0), std, np.maximum(_SMALL * std, small), angles)

    def _velocities(self, name: str) -> Array:
        path = self._true[name].tolist()
        steps = [between(*two) for two in zip(path[:1] + path, path, strict=False)]
        return np.array(steps)[:, PLANAR] / STEP

    def _odometry(self, name: str) -> Iterator[Event]:
        """Wheels state their noise. Lidar odometry states none, and slides sideways as freely."""
        lidar = name == ROBOT and self.source == "lidar"
        std = np.array([0.04, 0.04 if lidar else 0.01, 0.03]) * self._rng.uniform(0.5, 1.5)
        source = self.source if name == ROBOT and self.source in ("wheels", "lidar") else ""
        signal = Signal(np.zeros(0), np.zeros(0), std, np.full(3, 0.05), (2,))
        twist = ros_covariance(PLANAR, np.diag(std**2)) * (not lidar)
        pose: Pose = (0.0, 0.0, 0.0, 0.0)
        for stamp, (x, y, yaw) in self._read(source, self._velocities(name), 1, signal):
            pose = compose(pose, (x * STEP, y * STEP, 0.0, yaw * STEP))
            message = pose_message(stamp, "odom", pose, np.zeros(36), "base_link", twist)
            yield Event(stamp, name, "odom", message)

    def _imu(self) -> Iterator[Event]:
        turning = np.convolve(self._velocities(ROBOT)[:, 2], [0.5, 0.5])[1:, None]
        turning[[0, -1]] = turning[[1, -2]]
        rates = self._read("gyro", turning, 1, self._signal(np.array([0.005]), (0,), 0.03))
        yaws = self._true[ROBOT][:, 3:]
        headings = self._read("compass", yaws, 1, self._signal(np.array([0.03]), (0,), 0.3))
        for (stamp, rate), (_, yaw) in zip(rates, headings, strict=True):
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
        self, name: str, key: str, source: str, true: Array, usual: float, child: str = ""
    ) -> Iterator[Event]:
        rng = np.random.default_rng([*self._seed, len(source), 2])  # alike for each landmark
        std = usual * np.exp(rng.uniform(-0.8, 0.8)) * np.array([1.0, 1.0, 0.4])[: true.shape[1]]
        signal = self._signal(std, (2,) * (len(std) == 3))
        for stamp, value in self._read(source, true, int(rng.choice([4, 10])), signal):
            message = planar_message(stamp, "" if child else "map", value, np.diag(std**2), child)
            yield Event(stamp, name, key, message)

    def _ranges(self) -> Iterator[Event]:
        """The flaw is in one beacon, or in the robot's own radio and so in all."""
        std, every = self._rng.uniform(0.05, 0.2), int(self._rng.choice([4, 10]))
        flawed = range(1 if self._rng.random() < 0.5 else len(self._places))
        for number, place in enumerate(self._places):
            true = np.linalg.norm(self._true[ROBOT][:, :2] - place, axis=1, keepdims=True)
            signal = self._signal(np.array([std]))
            for stamp, value in self._read("range" * (number in flawed), true, every, signal):
                header = planar_message(stamp, "", np.zeros(2), np.eye(2)).header
                limits = {"min_range": 0.0, "max_range": 0.0, "variance": std**2}
                message = Fields(header=header, range=abs(float(value[0])), **limits)
                yield Event(stamp, ROBOT, f"ranges.b{number}", message)
