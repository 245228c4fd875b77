"""GTSAM's fixed-lag smoother on planar robots, as a yardstick.

It is centralized, and gets the steps, readings and noise that the filter gets. It is scored as a
filter is, on its newest poses.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._errors import InputError, require
from ..._linalg import Array
from ...calibration import Calibration
from ...filter import TickInput
from ...models import (
    ORIGIN,
    Absolute,
    Augmented,
    Calibrated,
    Lag,
    PlanarOdometry,
    Pose,
    RangeBearing,
    Reading,
    RelativePose,
    between,
    compose,
    rotation,
)
from ...robot import Health
from ...sensors import Sensors
from ..recordings import Recording, Trajectory

LAG_SECONDS = 3.0
_CAUCHY = 3.0  # deviations of one reading; a convex loss lets misread barcodes pull
_FLOOR = 1e-8  # a variance, since a factor cannot be exact


class _Smoother:
    def __init__(self, recording: Recording) -> None:
        self._gtsam = gtsam = require("gtsam", "gtsam")
        self._smoother = gtsam.IncrementalFixedLagSmoother(LAG_SECONDS)
        self._begin()
        self._count = 0
        self._landmarks: dict[Any, int] = {}
        self._keys: dict[str, int] = {}
        self._poses: dict[str, Any] = {}
        self._velocities: dict[str, Pose] = dict.fromkeys(recording.robots, ORIGIN)
        for name, settings in recording.robots.items():
            self._add_pose(name, gtsam.Pose2(*settings.initial_pose))
            noise = gtsam.noiseModel.Diagonal.Sigmas(np.array(settings.initial_std))
            self._factors.add(gtsam.PriorFactorPose2(self._keys[name], self._poses[name], noise))

    def _begin(self) -> None:
        self._factors, self._values = self._gtsam.NonlinearFactorGraph(), self._gtsam.Values()

    def _add_pose(self, name: str, pose: Any) -> None:
        self._count += 1
        self._keys[name], self._poses[name] = self._count, pose
        self._values.insert(self._count, pose)

    def step(self, seconds: float, inputs: dict[str, TickInput]) -> None:
        for name, one in inputs.items():
            self._move(name, one.motion.base if isinstance(one.motion, Augmented) else one.motion)
            self._velocities[name] = one.drift.velocity if one.drift else ORIGIN
        for name, one in inputs.items():
            for reading in one.readings:
                self._sight(name, reading)
        alive = [*self._values.keys(), *self._keys.values(), *self._landmarks.values()]
        self._smoother.update(self._factors, self._values, dict.fromkeys(alive, seconds))
        self._begin()
        self._poses = {n: self._smoother.calculateEstimatePose2(k) for n, k in self._keys.items()}

    def _move(self, name: str, motion: Any) -> None:
        if not isinstance(motion, PlanarOdometry):
            raise InputError("the GTSAM benchmark is for planar robots")
        gtsam, before, step = self._gtsam, self._keys[name], self._gtsam.Pose2(*motion.step)
        self._add_pose(name, self._poses[name].compose(step))
        # Its noise is in the frame that it reaches.
        root = rotation(0.0, 0.0, -motion.step[2]) @ motion.noise_root
        noise = gtsam.noiseModel.Gaussian.Covariance(root @ root.T + _FLOOR * np.eye(3))
        self._factors.add(gtsam.BetweenFactorPose2(before, self._keys[name], step, noise))

    def _sight(self, name: str, reading: Reading) -> None:
        gtsam, model, inflation = self._gtsam, reading.model, 1.0
        if isinstance(model, Calibrated):
            inflation, model = model.inflation, model.model
        if model in (RelativePose(), Absolute(("x", "y", "yaw"))):
            self._add_whole_pose(name, reading)
            return
        if not isinstance(model, RangeBearing):
            raise InputError("the GTSAM benchmark is for whole poses, and for range with bearing")
        distance, bearing = reading.value.tolist()
        seen = distance * math.cos(bearing), distance * math.sin(bearing), 0.0, 0.0
        x, y, _, _ = compose(reading.lag.step if reading.lag else ORIGIN, seen)
        noise = gtsam.noiseModel.Robust.Create(
            gtsam.noiseModel.mEstimator.Cauchy.Create(_CAUCHY / math.sqrt(inflation)),
            gtsam.noiseModel.Diagonal.Sigmas(np.sqrt(reading.covariance.diagonal())[::-1].copy()),
        )
        measured = gtsam.Rot2(math.atan2(y, x)), math.hypot(x, y), noise
        if reading.targets:
            factor, target = gtsam.BearingRangeFactorPose2, self._keys[reading.targets[0]]
        else:
            factor, target = gtsam.BearingRangeFactor2D, self._landmark(model.landmark)
        self._factors.add(factor(self._keys[name], target, *measured))

    def _add_whole_pose(self, name: str, reading: Reading) -> None:
        """A fix or a sighting, moved to the tick along the robots' last steps."""
        gtsam, (x, y, yaw), (age, step) = self._gtsam, reading.value, reading.lag or Lag(0.0)
        if reading.targets:
            ahead, left, _, turn = (age * rate for rate in self._velocities[reading.targets[0]])
            pose = compose(compose(step, (x, y, 0.0, yaw)), (ahead, left, 0.0, turn))
        else:
            pose = compose((x, y, 0.0, yaw), between(step, ORIGIN))
        root = rotation(0.0, 0.0, -yaw) @ reading.noise_root
        noise = gtsam.noiseModel.Gaussian.Covariance(root @ root.T)
        keys = [self._keys[one] for one in (name, *reading.targets)]
        factor = gtsam.BetweenFactorPose2 if reading.targets else gtsam.PriorFactorPose2
        self._factors.add(factor(*keys, gtsam.Pose2(pose[0], pose[1], pose[3]), noise))

    def _landmark(self, place: Any) -> int:
        if place not in self._landmarks:
            self._count += 1
            self._landmarks[place], point = self._count, np.array(place[:2])
            self._values.insert(self._count, point)
            noise = self._gtsam.noiseModel.Isotropic.Variance(2, _FLOOR)
            self._factors.add(self._gtsam.PriorFactorPoint2(self._count, point, noise))
        return self._landmarks[place]

    def estimate(self, name: str) -> tuple[Array, Array]:
        pose, turning = self._poses[name], rotation(0.0, 0.0, self._poses[name].theta())
        covariance = self._smoother.marginalCovariance(self._keys[name])
        return np.array([pose.x(), pose.y(), pose.theta()]), turning @ covariance @ turning.T


def smooth(
    recording: Recording, scored_every: int = 5, advance: Callable[[], None] = lambda: None
) -> dict[str, Trajectory]:
    """Each robot's path. The `calibration` parameters are applied, but nothing is learned."""
    robots, smoother = recording.overridden(self_calibration=False).robots, _Smoother(recording)
    sensors = {name: Sensors(settings, Health()) for name, settings in robots.items()}
    stages = {name: Calibration(settings).new_model() for name, settings in robots.items()}
    paths = {name: Trajectory.empty(settings.layout) for name, settings in robots.items()}
    for tick, events in recording.by_tick():
        for time, robot, key, message in events:
            sensors[robot].add(key, message, time)
        closed = {name: one for name in robots if (one := sensors[name].close(tick))}
        inputs = {name: stages[name].transform(tick, one) for name, one in closed.items()}
        smoother.step((tick - recording.ticks.start) * recording.clock.period, inputs)
        for name in inputs if tick % scored_every == 0 else ():  # marginals cost the most
            paths[name].add(tick * recording.clock.period_ns, *smoother.estimate(name))
        advance()
    return paths
