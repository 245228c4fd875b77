"""A run of the planar world as a recording, to be replayed faster than it happens."""

from collections.abc import Collection, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from ...parameters import NANO
from ...settings import make_settings
from ..worlds import STEP_SECONDS, Event, SimulatedSensors, World
from ._recording import Recording
from ._truth import Truth

_START = 1000 * NANO
_PHASE = 31_000_000  # nanoseconds; sensors are not in step with the ticks


def world_recording(
    world: World,
    seconds: float,
    parameters: Mapping[str, Any] | None = None,
    *,
    anchors: Collection[str] | None = None,
    felt: World | None = None,
) -> Recording:
    """Only ``anchors`` keep their fixes, if given. Odometry follows the world that is ``felt``."""
    robots = {
        name: make_settings(world.settings(index).changed() | dict(parameters or {}), name)
        for index, name in enumerate(world.names)
    }
    elapsed = STEP_SECONDS * np.arange(round(seconds / STEP_SECONDS) + 1)
    truth = {
        name: Truth(
            (_START + _PHASE) / NANO + elapsed, np.array([world.pose(index, t) for t in elapsed])
        )
        for index, name in enumerate(world.names)
    }
    events = partial(_events, world, felt, len(elapsed), anchors)
    return Recording("planar", robots, _START, _START + round(seconds * NANO), events, truth)


def _events(
    world: World, felt: World | None, steps: int, anchors: Collection[str] | None
) -> Iterator[Event]:
    wheels = [SimulatedSensors(felt, index) for index in range(world.robots)] if felt else []
    sensors = [SimulatedSensors(world, index) for index in range(world.robots)]
    for step in range(steps):
        stamp = _START + _PHASE + round(step * STEP_SECONDS * NANO)
        for index, robot in enumerate(sensors):
            odometry, *readings, _ = robot.step(stamp, step * STEP_SECONDS)
            yield next(wheels[index].step(stamp, step * STEP_SECONDS)) if wheels else odometry
            for event in readings:
                if event.key != "absolute_pose" or anchors is None or event.robot in anchors:
                    yield event
