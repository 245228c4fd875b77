"""One robot with sensors, a drive and a fault, all drawn from a seed."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._linalg import Array
from ...models import Pose, between, compose, rotation
from ...parameters import NANO
from ...sensors import ros_covariance
from ..recordings import EPOCH, Recording, simulated_recording
from ..worlds import PLANAR, Event, Odometer, planar_message, range_message

EVIDENCE = ("poses", "positions", "beacons", "bearings", "seeing", "seen")
FAULTS = ("none", "no_pose", "wrong_pose", "wrong_heading", "carried", "slipping", "outliers")
ROBOT, GUIDE = "robot", "guide"  # the guide has good fixes, and is there only for sightings
STEP = 0.05  # seconds between true poses, and between odometry messages
_INITIAL = np.array([0.05, 0.05, 0.02])
Values = Callable[[int], Array]  # by step


class Incident:
    """The fault acts from ``onset`` to ``end``, in seconds. ``sigma`` is a reading's noise (m)."""

    def __init__(
        self, evidence: str, fault: str, seed: int, seconds: float = 35.0, *, learning: bool = False
    ) -> None:
        self.evidence, self.fault, self.seconds = evidence, fault, seconds
        self._learning = learning  # with `self_calibration`
        self._rng = rng = np.random.default_rng([seed, EVIDENCE.index(evidence)])
        self.sigma = float(np.exp(rng.uniform(np.log(0.03), np.log(0.4))))
        self._every = int(rng.choice([2, 4, 10, 20]))  # steps between readings
        self._velocity_std = rng.uniform(0.5, 2.0) * np.array([0.05, 0.01, 0.03])
        self._states_noise = rng.random() < 0.7  # or else the defaults apply, which are wide
        self.onset, self.end = 0.0, 0.0
        if fault in FAULTS[-3:]:
            self.onset = rng.uniform(8.0, 12.0)
            self.end = self.onset + rng.uniform(2.0 if fault == "slipping" else 0.1, 5.0)
        self._felt = {name: drive(rng, seconds) for name in self._names}
        self.true = {name: self._felt[name] for name in self._names} | {ROBOT: self._disturbed()}
        centre = self.true[ROBOT][:, :2].mean(0)
        count, radius = int(rng.integers(3, 6)), np.ptp(self.true[ROBOT][:, :2]) + rng.uniform(3, 9)
        turns = math.tau * (np.arange(count) + rng.uniform(0.0, 0.6, count)) / count
        self._places = centre + radius * np.column_stack([np.cos(turns), np.sin(turns)])
        self._radius = radius

    @property
    def _names(self) -> list[str]:
        return [ROBOT, GUIDE] if self.evidence in ("seeing", "seen") else [ROBOT]

    def _disturbed(self) -> Array:
        """The true path, for a robot that is carried off or whose wheels spin on the spot."""
        felt, rng = self._felt[ROBOT], self._rng
        first, last = round(self.onset / STEP), round(self.end / STEP)
        far, way, turn = rng.uniform(1.0, 8.0), rng.uniform(0.0, math.tau), rng.uniform(-3.0, 3.0)
        lift = np.array([far * math.cos(way), far * math.sin(way), 0.0, turn * rng.integers(2)])
        if self.fault not in ("carried", "slipping"):
            return felt
        poses = [tuple(pose) for pose in felt[: first + 1].tolist()]
        for step in range(first, len(felt) - 1):
            if step >= last:
                poses.append(compose(poses[-1], between(*felt[step : step + 2].tolist())))
            else:
                poses.append(tuple(poses[-1] + (self.fault == "carried") * lift / (last - first)))
        return np.array(poses)

    def recording(self) -> Recording:
        """The robots, their messages and the truth."""
        parameters = {name: self._parameters(name) for name in self._names}
        times = STEP * np.arange(len(self.true[ROBOT]))
        events = self._events()
        return simulated_recording(self.fault, parameters, events, self.true, times, self.seconds)

    def _parameters(self, name: str) -> dict[str, Any]:
        rng, fault = self._rng, self.fault if name == ROBOT else "none"
        start = self.true[name][0, PLANAR] + _INITIAL * rng.normal(size=3)
        way, far, turn = rng.uniform(0.0, math.tau), rng.uniform(1.0, 30.0), rng.uniform(0.5, 5.8)
        start[:2] += (fault == "wrong_pose") * far * np.array([math.cos(way), math.sin(way)])
        start[2] += (fault == "wrong_heading") * turn
        given: dict[str, Any] = {"neighbors": self._names, "relative_pose_model": "pose"}
        given["self_calibration"] = self._learning
        if fault != "no_pose":
            given |= {"initial_pose": start.tolist(), "initial_std": _INITIAL.tolist()}
        if self.evidence in ("beacons", "bearings"):
            given |= {f"landmarks.b{n}": place.tolist() for n, place in enumerate(self._places)}
        if self.evidence == "bearings":
            given["relative_pose_model"] = "range_bearing"
        for n in range(len(self._places)) if self.evidence == "beacons" else ():
            radio = {"topic": f"b{n}", "target": f"b{n}", "std": self.sigma}
            given |= {f"ranges.b{n}.{key}": value for key, value in radio.items()}
        return given

    def _events(self) -> Iterator[Event]:
        me, pose_std = self.true[ROBOT], self.sigma * np.array([1.0, 1.0, 0.4])
        for name in self._names:
            yield from self._odometry(name)
        if GUIDE in self.true:
            yield from self._fixes(GUIDE, np.array([0.1, 0.1, 0.05]), 10)
            a, b = (ROBOT, GUIDE) if self.evidence == "seeing" else (GUIDE, ROBOT)

            def seen(step: int) -> Array:
                ends = self.true[a][step].tolist(), self.true[b][step].tolist()
                return np.array(between(*ends))[PLANAR]

            for stamp, value in self._read(seen, pose_std, self._every, True):
                message = planar_message(stamp, "", value, np.diag(pose_std**2), b)
                yield Event(stamp, a, "relative_pose", message)
        elif self.evidence in ("poses", "positions"):
            yield from self._fixes(ROBOT, pose_std[: 2 + (self.evidence == "poses")], self._every)
        else:
            for number, place in enumerate(self._places):
                yield from self._landmark(number, place - me[:, :2])

    def _read(
        self, true: Values, std: Array, every: int, faulty: bool
    ) -> Iterator[tuple[int, Array]]:
        """Noisy readings. A run of outliers is off by a fixed amount, or by a new one each time."""
        rng = self._rng
        way, erratic = rng.normal(size=len(std)), rng.random() < 0.3
        size = float(np.exp(rng.uniform(np.log(8.0), np.log(200.0))))
        for step in range(int(rng.integers(every)), len(self.true[ROBOT]), every):
            value = true(step) + std * rng.normal(size=len(std))
            if faulty and self.fault == "outliers" and self.onset <= step * STEP < self.end:
                way = rng.normal(size=len(std)) if erratic else way
                value += std * size * way / np.linalg.norm(way)
            yield EPOCH + round(step * STEP * NANO), value

    def _odometry(self, name: str) -> Iterator[Event]:
        felt = self._felt[name].tolist()
        twist = ros_covariance(PLANAR, np.diag(self._velocity_std**2)) * self._states_noise
        odometer = Odometer(twist, (50.0, 0.0, 0.0, 0.0))
        errors = STEP * self._velocity_std * self._rng.normal(size=(len(felt), 3))
        for step, error in enumerate(errors.tolist()):
            if step:
                odometer.advance(between(felt[step - 1], felt[step]), error)
            stamp = EPOCH + round(step * STEP * NANO)
            yield Event(stamp, name, "odom", odometer.message(stamp))

    def _fixes(self, name: str, std: Array, every: int) -> Iterator[Event]:
        poses = self.true[name][:, PLANAR[: len(std)]]
        for stamp, value in self._read(poses.__getitem__, std, every, name == ROBOT):
            yield Event(
                stamp, name, "absolute_pose", planar_message(stamp, "map", value, np.diag(std**2))
            )

    def _landmark(self, number: int, offsets: Array) -> Iterator[Event]:
        bearings = np.arctan2(offsets[:, 1], offsets[:, 0]) - self.true[ROBOT][:, 3]
        size = 1 if self.evidence == "beacons" else 2
        polar = np.column_stack([np.linalg.norm(offsets, axis=1), bearings])[:, :size]
        # A camera's range is poor here, so that it is the bearings which locate the robot.
        std = self.sigma * np.array([1.0] if size == 1 else [4.0, 1.0 / self._radius])
        for stamp, value in self._read(polar.__getitem__, std, self._every, number == 0):
            distance = abs(float(value[0]))
            if size == 1:
                yield Event(stamp, ROBOT, f"ranges.b{number}", range_message(stamp, distance))
            else:
                axes = rotation(0.0, 0.0, value[1])[:2, :2]
                root = axes * std * [1.0, distance]
                message = planar_message(
                    stamp, "", distance * axes[:, 0], root @ root.T, f"b{number}"
                )
                yield Event(stamp, ROBOT, "relative_pose", message)


def drive(rng: np.random.Generator, seconds: float) -> Array:
    """Loops of a few metres, on which the speed and the rate of turn keep changing."""
    speed, bend, pace = rng.uniform(0.3, 1.2), rng.uniform(0.2, 0.5), rng.uniform(0.2, 0.6)
    x, y, yaw = rng.uniform(-3.0, 3.0, 3).tolist()
    poses: list[Pose] = [(x, y, 0.0, yaw)]
    for step in range(round(seconds / STEP)):
        forward = speed * (1.0 + 0.3 * math.cos(pace * step * STEP)) * STEP
        turn = forward * bend * (1.0 + math.sin(0.7 * pace * step * STEP))
        poses.append(compose(poses[-1], (forward, 0.0, 0.0, turn)))
    return np.array(poses)
