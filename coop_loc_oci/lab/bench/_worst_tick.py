"""The longest tick under a fault, beside the median tick of the same set-up when healthy."""

import gc
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...parameters import NANO
from ..faults import Chain
from ..recordings import EPOCH, Recording, simulated_recording, world_recording
from ..worlds import Event, World, pose_message, range_message
from ._offline import FULL, Effort, Rows
from ._recovery import Carried
from ._timed_fleet import timed


def worst_tick(effort: Effort) -> Rows:
    """A robot's longest tick and its healthy median (ms), for the robot whose ratio is worst."""
    seconds, robots, beacons = (16.0, 9, 50) if effort is FULL else (1.0, 2, 4)
    world = World(robots, 3)
    set_ups: dict[str, tuple[Callable[[], Recording], Callable[[], Recording] | None]] = {
        f"{beacons} beacons": (lambda: _among_beacons(beacons, seconds / 2.0), None),
        f"one of {robots} is carried": (
            lambda: world_recording(Carried(robots, 3, carried=robots // 2), seconds, felt=world),
            lambda: world_recording(world, seconds),
        ),
    }
    for learning in (False, True):
        chain = Chain(robots // 2 + 1, "range", 0, 2.0 * seconds, learning=learning)
        merging = {f"{len(chain.names)} merge maps by ranges": (chain.recording, None)}
        for name, (faulty, healthy) in (set_ups | merging if effort is FULL else set_ups).items():
            ticks = _ticks(faulty().overridden(self_calibration=learning))
            usual = _ticks(healthy().overridden(self_calibration=learning)) if healthy else ticks
            medians = {robot: float(np.median(own)) for robot, own in usual.items()}
            worst = max(ticks, key=lambda robot: max(ticks[robot]) / medians[robot])
            yield {
                "set_up": name,
                "self_calibration": learning,
                "healthy_median": medians[worst],
                "worst": max(ticks[worst]),
                "ratio": max(ticks[worst]) / medians[worst],
            }


def _ticks(recording: Recording) -> dict[str, list[float]]:
    events = list(recording.events())
    gc.disable()  # a collection would walk the whole recording, which no robot holds
    try:
        seconds = timed(replace(recording, events=lambda: iter(events))).seconds
    finally:
        gc.enable()
    return {robot: [1e3 * tick for tick in ticks] for robot, ticks in seconds.items()}


def _among_beacons(count: int, seconds: float) -> Recording:
    """A robot that drives straight, and ranges to every beacon on every tick."""
    places = {f"b{n}": [15.0 * math.cos(n), 15.0 * math.sin(n)] for n in range(count)}
    given: dict[str, object] = {"initial_pose": [0.0] * 3, "initial_std": [0.05, 0.05, 0.02]}
    for name, place in places.items():
        given |= {f"landmarks.{name}": place, f"ranges.{name}.std": 0.1}
        given |= {f"ranges.{name}.topic": name, f"ranges.{name}.target": name}

    def events() -> Iterator[Event]:
        rng = np.random.default_rng(0)
        for tick in range(round(10 * seconds)):
            stamp, x = EPOCH + tick * NANO // 10, 0.05 * tick
            odometry = pose_message(stamp, "odom", (x, 0.0, 0.0, 0.0), np.zeros(36), "base_link")
            yield Event(stamp, "robot", "odom", odometry)
            for name, place in places.items():
                distance = math.dist((x, 0.0), place) + rng.normal(0.0, 0.1)
                yield Event(stamp, "robot", f"ranges.{name}", range_message(stamp, distance))

    return simulated_recording("beacons", {"robot": given}, events(), {}, np.zeros(0))
