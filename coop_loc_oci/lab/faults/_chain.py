"""A chain of robots that start anywhere, of which each sees only the next."""

import math
from collections.abc import Iterator
from types import SimpleNamespace as Fields
from typing import Any, NamedTuple

import numpy as np

from ..._linalg import Array
from ...models import ORIGIN, Pose, between, wrap_angle
from ...parameters import NANO
from ...robot import Finished, Started
from ...sensors import ros_covariance
from ..recordings import EPOCH, REAL_MAP, Localizers, Radio, Recording, simulated_recording
from ..worlds import PLANAR, Event, Odometer, planar_message, range_message
from ._incident import STEP, drive

LINKS = ("pose", "range_bearing", "range")
_SPACING = 4.0  # metres between the robots' starting places
_VELOCITY_STD, _POSE_STD = np.array([0.04, 0.01, 0.03]), np.array([0.06, 0.06, 0.03])
_EVERY = 10  # steps between readings


class Merging(NamedTuple):
    """How a chain merged its maps.

    Attributes:
        one_map: Seconds from the first sighting until all were in one map for good.
        real_map: Seconds from the first fix until all were in the real map.
        changes: The most times that one robot changed its map.
        nees: The mean over all ticks, each against the truth in the robot's map.
        nees_on_arrival: The mean over the first tick in each new map.
    """

    one_map: float
    real_map: float
    changes: int
    nees: float
    nees_on_arrival: float


class Chain:
    """Sightings begin after a second, and from ``fix_at`` (s) one robot has whole fixes."""

    def __init__(
        self, robots: int, link: str, seed: int, fix_at: float, *, learning: bool = False
    ) -> None:
        self._rng = rng = np.random.default_rng([seed, robots])
        self._link, self._fix_at, self._learning = link, fix_at, learning
        self._seconds = fix_at + 16.0
        self.names = [f"r{number}" for number in rng.permutation(robots)]
        self._true = {
            name: drive(rng, self._seconds) + np.array([_SPACING * place, 0.0, 0.0, 0.0])
            for place, name in enumerate(self.names)
        }

    def _parameters(self, place: int) -> dict[str, Any]:
        beside = self.names[max(place - 1, 0) : place + 2]
        given = {"neighbors": beside, "start_anywhere": True, "self_calibration": self._learning}
        if self._link != "range":
            return given | {"relative_pose_model": self._link}
        for name in self.names[place + 1 : place + 2]:
            radio = {"topic": "uwb", "target": name, "std": float(_POSE_STD[0])}
            given |= {f"ranges.next.{key}": value for key, value in radio.items()}
        return given

    def _events(self) -> Iterator[Event]:
        rng, twist = self._rng, ros_covariance(PLANAR, np.diag(_VELOCITY_STD**2))
        fixed = self.names[rng.integers(len(self.names))]
        for place, name in enumerate(self.names):
            path, odometer = self._true[name].tolist(), Odometer(twist)
            for step, here in enumerate(path):
                stamp = EPOCH + round(step * STEP * NANO)
                error = STEP * _VELOCITY_STD * rng.normal(size=3)
                odometer.advance(between(path[max(step - 1, 0)], here), error.tolist())
                yield Event(stamp, name, "odom", odometer.message(stamp))
                if step % _EVERY == place % _EVERY and step * STEP >= 1.0:
                    for other in self.names[place + 1 : place + 2]:
                        seen = between(here, self._true[other][step].tolist())
                        yield self._sighting(stamp, name, other, seen)
                    if name == fixed and step * STEP >= self._fix_at:
                        yield Event(stamp, name, "absolute_pose", self._noisy(stamp, here, ""))

    def _noisy(self, stamp: int, pose: Pose, child: str) -> Fields:
        value = np.array(pose)[PLANAR] + _POSE_STD * self._rng.normal(size=3)
        return planar_message(stamp, "" if child else "map", value, np.diag(_POSE_STD**2), child)

    def _sighting(self, stamp: int, name: str, other: str, seen: Pose) -> Event:
        message = self._noisy(stamp, seen, other)
        if self._link != "range":
            return Event(stamp, name, "relative_pose", message)
        distance = math.hypot(*seen[:2]) + _POSE_STD[0] * self._rng.normal()
        return Event(stamp, name, "ranges.next", range_message(stamp, distance))

    def recording(self) -> Recording:
        """The robots and their messages."""
        parameters = {name: self._parameters(place) for place, name in enumerate(self.names)}
        return simulated_recording("chain", parameters, self._events(), {}, np.zeros(0))

    def merge(self) -> Merging:
        """Replay it, until a second after all are in the real map."""
        recording = self.recording()
        robots = recording.robots
        origins: dict[str, Pose] = {REAL_MAP: ORIGIN}
        maps: dict[str, list[str]] = {name: [] for name in robots}
        scores: list[tuple[float, bool]] = []

        def watch(name: str, event: Started | Finished) -> None:
            if isinstance(event, Finished):
                now, seen = fleet.robots[name].map, maps[name]
                step = round((event.estimate.stamp - EPOCH) / NANO / STEP)
                true = self._true[name][step].tolist()
                nees = _nees(event, between(origins.setdefault(now, true), true))
                scores.append((nees, bool(seen) and now != seen[-1]))
                seen += [now] * (not seen or now != seen[-1])

        fleet = Localizers(robots, Radio(recording, 0.0, 0), EPOCH, watch)
        apart = unreal = 0.0
        for tick, due in recording.by_tick():
            for event in due:
                fleet.feed(event)
            now = (recording.clock.start_of(tick) - EPOCH) / NANO
            found = {one.map for one in fleet.robots.values()}
            apart = now if len(found) > 1 and now < self._fix_at else apart
            unreal = now if found != {REAL_MAP} or now < self._fix_at else unreal
            if now > unreal + 1.0:
                break
        nees, arrived = np.array(scores).T
        changes = max(map(len, maps.values())) - 1
        late = apart - 1.0 if apart < self._fix_at - 0.2 else math.inf
        return Merging(late, unreal - self._fix_at, changes, nees.mean(), nees[arrived > 0].mean())


def _nees(event: Finished, true: Pose) -> float:
    error: Array = event.estimate.state - np.array(true)[PLANAR]
    error[2] = wrap_angle(error[2])
    return float(error @ np.linalg.solve(event.estimate.bound, error))
