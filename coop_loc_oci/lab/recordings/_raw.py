"""Odometry's steps and the readings of a recording, as they are before any filter."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._linalg import Array
from ...models import MotionModel, PlanarOdometry, SpatialOdometry
from ...robot import Health
from ...sensors import Sensors
from .._parallel import Advance
from ._compare import ReadingLog, Taken
from ._recording import INITIAL_POSE, Recording


class Steps(NamedTuple):
    """A robot's raw steps in x, y and yaw, and the time at which each ends."""

    seconds: Array
    steps: Array

    @classmethod
    def of(cls, motions: Sequence[tuple[float, MotionModel]]) -> "Steps":
        """From the motion of each tick, with its time. Only odometry counts."""

        def rows() -> Iterator[list[float]]:
            for seconds, motion in motions:
                if isinstance(motion, PlanarOdometry | SpatialOdometry):
                    yield [seconds, *motion.step[[0, 1, -1]]]

        table = np.reshape(list(rows()), (-1, 4))
        return cls(table[:, 0], table[:, 1:])


def raw_inputs(
    recording: Recording, advance: Advance = lambda: None
) -> tuple[dict[str, Steps], list[Taken]]:
    """The steps of each robot with odometry, and all readings, by the node's own input code."""
    sensors = {name: Sensors(settings, Health()) for name, settings in recording.robots.items()}
    log, motions = ReadingLog(), {name: list[tuple[float, MotionModel]]() for name in sensors}
    for tick, events in recording.by_tick():
        for time, robot, key, message in events:
            if key != INITIAL_POSE and robot in sensors:
                sensors[robot].add(key, message, time)
        seconds = tick * recording.clock.period
        for name, own in sensors.items():
            if inputs := own.close(tick):
                log.add(name, seconds, inputs.readings)
                motions[name].append((seconds, inputs.motion))
        advance()
    odometry = {name: steps for name in sensors if len((steps := Steps.of(motions[name])).seconds)}
    return odometry, [reading for some in log.taken.values() for reading in some]
