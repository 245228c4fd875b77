"""Simulated runs as recordings, to be replayed faster than they happen."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._linalg import Array
from ...parameters import NANO
from ...settings import make_settings
from ..worlds import STEP_SECONDS, Event, SimulatedSensors, World
from ._recording import Recording
from ._truth import Truth

EPOCH = 1_000_000 * NANO
_START = 1000 * NANO
_PHASE = 31_000_000  # nanoseconds; sensors are not in step with the ticks


def simulated_recording(
    name: str,
    parameters: Mapping[str, Mapping[str, Any]],
    events: Iterable[Event],
    paths: Mapping[str, Array],
    seconds: NDArray[Any],
    end: float | None = None,
) -> Recording:
    """A recording of robots with these parameters, which truly were on ``paths`` at ``seconds``.

    Times count from `EPOCH`. With no ``end``, it ends with its last event.
    """
    robots = {robot: make_settings(given, robot) for robot, given in parameters.items()}
    ordered = sorted(events, key=lambda event: event.time)
    truth = {robot: Truth(EPOCH / NANO + seconds, path[:, :4]) for robot, path in paths.items()}
    last = ordered[-1].time if end is None else EPOCH + round(end * NANO)
    return Recording(name, robots, EPOCH, last, partial(iter, ordered), truth)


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
