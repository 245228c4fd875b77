"""A simulated world of planar robots. It gives what their sensors would, and the truth apart."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError
from ..._linalg import Array
from ...models import ORIGIN, Pose, between, compose
from ...parameters import NANO
from ...sensors import ODOMETRY, POSE_WITH_COVARIANCE, ros_covariance
from ...settings import Settings, make_settings
from ._messages import PLANAR, Event, pose_message
from ._odometer import Odometer

MAX_ROBOTS = 96  # as nodes on one machine
_MAX_REPLAYED = 400
STEP_SECONDS = 0.05
PUBLISHED = {
    "odom": ODOMETRY,
    "relative_pose": ODOMETRY,
    "absolute_pose": POSE_WITH_COVARIANCE,
    "ground_truth": ODOMETRY,
}
_SPACING, _WIDTH, _HEIGHT, _SENSING_RANGE = 3.2, 1.3, 0.9, 3.6  # metres
_LAP_SECONDS, _RAMP_SECONDS = 24.0, 2.0
_SIGHT_EVERY, _FIX_EVERY = 4, 10  # steps
_ANCHOR_EVERY = 5  # robots
# Standard deviations over x, y and yaw.
_INITIAL = np.array([0.1, 0.1, 0.05])
_VELOCITY = np.array([0.3, 0.05, 0.2])
_SIGHTING = np.array([0.1, 0.1, 0.05])
_FIX = np.array([0.15, 0.15, 0.1])
# The spread of each systematic error among flawed robots, about the value of a perfect sensor.
_FLAWS = {
    "odom_scale": (1.0, 0.05),
    "odom_turn_scale": (1.0, 0.05),
    "odom_yaw_rate_bias": (0.0, 0.005),
    "sighting_scale": (1.0, 0.05),
    "sighting_bearing_bias": (0.0, 0.02),
}
_LASTING_SECONDS = 1.0


@dataclass(frozen=True)
class World:
    """Robots on a grid of cells, each driving a figure of eight. Every fifth one gets fixes.

    If they are ``flawed``, their sensors have scale errors, biases and errors that last. They are
    told nothing of those, but have `self_calibration`.
    """

    robots: int = 6
    seed: int = 0
    flawed: bool = False

    def __post_init__(self) -> None:
        if not 1 <= self.robots <= _MAX_REPLAYED or self.seed < 0:
            raise InputError(f"a simulated fleet has 1 to {_MAX_REPLAYED} robots and a seed from 0")

    @property
    def names(self) -> list[str]:
        """The robots' names."""
        return [f"robot{index + 1}" for index in range(self.robots)]

    def _cell(self, index: int) -> tuple[int, int]:
        return divmod(index, math.ceil(math.sqrt(self.robots)))

    def neighbours(self, index: int) -> list[int]:
        """The robots in the cells around this one's, which are all that can come within range."""
        cell = self._cell(index)
        return [i for i in range(self.robots) if 0 < math.dist(cell, self._cell(i)) < 2]

    def pose(self, index: int, seconds: float) -> Pose:
        """Where a robot is, so long after the fleet has set off."""
        row, column = self._cell(index)
        driven = max(seconds, 0.0) * math.tanh(max(seconds, 0.0) / _RAMP_SECONDS)
        phase = math.tau * driven / (_LAP_SECONDS + 2 * (index % 3)) + 2.4 * index + self.seed
        x, y = _WIDTH * math.sin(phase), _HEIGHT * math.sin(2 * phase)
        yaw = math.atan2(2 * _HEIGHT * math.cos(2 * phase), _WIDTH * math.cos(phase))
        return _SPACING * column + x, _SPACING * row + y, 0.0, yaw

    def flaws(self, index: int) -> dict[str, float]:
        """A robot's true systematic errors, by the names of the `calibration` parameters."""
        rng = np.random.default_rng([self.seed, 2, index])
        return {k: mean + self.flawed * std * rng.normal() for k, (mean, std) in _FLAWS.items()}

    def settings(self, index: int) -> Settings:
        """What a robot is told: its neighbours, and roughly where it starts."""
        rng = np.random.default_rng([self.seed, 0, index])
        x, y, _, yaw = _noisy(self.pose(index, 0.0), _INITIAL, rng.normal(size=3))
        name = self.names[index]
        given = {
            "neighbors": [self.names[other] for other in self.neighbours(index)],
            "initial_pose": [x, y, yaw],
            "initial_std": _INITIAL.tolist(),
            "initial_independent": True,
            "odom_correlation_time": 0.0,
            "self_calibration": self.flawed,
        }
        return make_settings(given, name)


class SimulatedSensors:
    """One robot's odometry, sightings and fixes."""

    def __init__(self, world: World, index: int) -> None:
        self._world, self._index, self._names = world, index, world.names
        self._neighbours = world.neighbours(index)
        self._rng = np.random.default_rng([world.seed, 1, index])
        self._flaws = world.flaws(index)
        self._errors: dict[int, tuple[int, Array]] = {}  # by the robot seen; its own for fixes
        self._steps = index
        name = self._names[index]
        frames = f"{name}/odom", f"{name}/base_link"
        self._odometer = Odometer(_covariance(_VELOCITY), frames=frames)
        self._last: tuple[int, Pose] | None = None

    def step(self, stamp: int, seconds: float) -> Iterator[Event]:
        """The messages of one step, so long after the fleet has set off. The last is the truth."""
        name, pose = self._names[self._index], self._world.pose(self._index, seconds)
        base = f"{name}/base_link"
        if self._last is not None:
            elapsed = (stamp - self._last[0]) / NANO
            step = self._as_driven(between(self._last[1], pose), elapsed)
            self._odometer.advance(step, (_VELOCITY * elapsed * self._rng.normal(size=3)).tolist())
        self._last, self._steps = (stamp, pose), self._steps + 1
        yield Event(stamp, name, "odom", self._odometer.message(stamp))
        for other in self._neighbours if self._steps % _SIGHT_EVERY == 0 else ():
            seen = between(pose, self._world.pose(other, seconds))
            if math.hypot(*seen[:2]) <= _SENSING_RANGE:
                seen = _noisy(self._as_seen(seen), _SIGHTING, self._error(other, stamp))
                child = f"{self._names[other]}/base_link"
                sighting = pose_message(stamp, base, seen, _covariance(_SIGHTING), child)
                yield Event(stamp, name, "relative_pose", sighting)
        if self._index % _ANCHOR_EVERY == 0 and self._steps % _FIX_EVERY == 0:
            place = _noisy(pose, _FIX, self._error(self._index, stamp))
            fix = pose_message(stamp, "map", place, _covariance(_FIX))
            yield Event(stamp, name, "absolute_pose", fix)
        yield Event(
            stamp, name, "ground_truth", pose_message(stamp, "map", pose, np.zeros(36), base)
        )

    def _as_driven(self, step: Pose, elapsed: float) -> Pose:
        flaws, (x, y, _, turn) = self._flaws, step
        turn += flaws["odom_yaw_rate_bias"] * elapsed * (step != ORIGIN)
        return (
            x / flaws["odom_scale"],
            y / flaws["odom_scale"],
            0.0,
            turn / flaws["odom_turn_scale"],
        )

    def _as_seen(self, seen: Pose) -> Pose:
        if not self._world.flawed:
            return seen
        x, y, _, yaw = compose((0.0, 0.0, 0.0, self._flaws["sighting_bearing_bias"]), seen)
        return x * self._flaws["sighting_scale"], y * self._flaws["sighting_scale"], 0.0, yaw

    def _error(self, stream: int, stamp: int) -> Array:
        """A standard normal error, which for a flawed robot is much like the stream's last."""
        error = self._rng.normal(size=3)
        if self._world.flawed and stream in self._errors:
            then, last = self._errors[stream]
            kept = math.exp(-abs(stamp - then) / NANO / _LASTING_SECONDS)
            error = kept * last + math.sqrt(1.0 - kept * kept) * error
        self._errors[stream] = stamp, error
        return error


def _noisy(pose: Pose, std: Array, normal: Array) -> Pose:
    x, y, yaw = (std * normal).tolist()
    return pose[0] + x, pose[1] + y, 0.0, pose[3] + yaw


def _covariance(std: Array) -> Array:
    return ros_covariance(PLANAR, np.diag(std * std))
