"""The simulated radio of a replay. It treats messages, copies and greetings alike."""

import bisect
import math
from collections.abc import Iterator, Mapping
from hashlib import blake2b

import numpy as np

from ..._errors import InputError
from ...parameters import NANO
from ...settings import Settings
from ._recording import Recording


def _deliveries(
    robots: Mapping[str, Settings], loss: float, seed: int
) -> Iterator[set[tuple[str, str]]]:
    """For each tick, the sender and the listener of each listed link that carries its message."""
    rng = np.random.default_rng(seed)
    pairs = [(other, name) for name, settings in robots.items() for other in settings.neighbors]
    while True:
        yield {pair for pair in pairs if rng.random() >= loss}


class _Outages:
    """One link's bursts, of exponential length, which cover the share ``loss`` of the time."""

    def __init__(self, loss: float, seconds: float, start: int, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._means = seconds * (1.0 - loss) / loss, seconds  # up, and down
        self._first = int(self._rng.random() < loss)
        self._changes = [float(start)]

    def covers(self, time: int) -> bool:
        while self._changes[-1] <= time:
            mean = self._means[(self._first + len(self._changes) - 1) % 2]
            self._changes.append(self._changes[-1] + NANO * self._rng.exponential(mean))
        return bool((self._first + max(bisect.bisect(self._changes, time) - 1, 0)) % 2)


class Radio:
    """Every method of a replay meets the same losses, in whatever order it asks."""

    def __init__(self, recording: Recording, loss: float, seed: int) -> None:
        self._recording, self._loss, self._seed = recording, loss, seed
        self._draws = _deliveries(recording.robots, loss, seed)
        self._tick = recording.ticks.start - 1
        self._listed: set[tuple[str, str]] = set()
        self._outages: dict[tuple[str, str], _Outages] = {}
        self._places: tuple[int, dict[str, list[float]]] = 0, {}
        if recording.channel.burst and not loss:
            raise InputError("--burst needs --loss, which is the share of time in a burst")
        for name in recording.robots.keys() - recording.truth.keys():
            if recording.channel.reach < math.inf:
                raise InputError(f"--radio-range needs every robot's truth, and {name} has none")

    def arrival(self, sender: str, listener: str, tick: int, number: int) -> int | None:
        """When a transmission reaches a listener, if it does. A tick's message is number 0."""
        channel, sent = self._recording.channel, self._recording.robots[sender].start_of(tick)
        if self._is_lost(sender, listener, tick, number, sent) or self._is_far(
            sender, listener, sent
        ):
            return None
        shortest, longest = channel.delay
        share = self._draw("delay", sender, listener, tick, number) if longest > shortest else 0.0
        return sent + round((shortest + share * (longest - shortest)) * NANO)

    def in_time(self, sender: str, listener: str, tick: int, number: int = 0) -> bool:
        """Whether a transmission reaches a listener before its deadline."""
        arrival = self.arrival(sender, listener, tick, number)
        return arrival is not None and arrival < self._recording.robots[listener].deadline_of(tick)

    def _is_lost(self, sender: str, listener: str, tick: int, number: int, sent: int) -> bool:
        pair, burst = (sender, listener), self._recording.channel.burst
        if self._loss in (0.0, 1.0):
            return bool(self._loss)
        if burst:
            if pair not in self._outages:
                seed = int(2**53 * self._draw("burst", *pair))
                self._outages[pair] = _Outages(self._loss, burst, self._recording.start, seed)
            return self._outages[pair].covers(sent)
        if number or sender not in self._recording.robots[listener].neighbors:
            return self._draw("loss", *pair, tick, number) < self._loss
        while self._tick < tick:
            self._tick, self._listed = self._tick + 1, next(self._draws)
        return pair not in self._listed

    def _is_far(self, sender: str, listener: str, sent: int) -> bool:
        reach = self._recording.channel.reach
        if reach == math.inf:
            return False
        if self._places[0] != sent:
            places = {
                name: [float(np.interp(sent / NANO, one.times, axis)) for axis in one.poses.T[:3]]
                for name, one in self._recording.truth.items()
            }
            self._places = sent, places
        return math.dist(self._places[1][sender], self._places[1][listener]) > reach

    def _draw(self, *what: object) -> float:
        digest = blake2b(repr((self._seed, *what)).encode(), digest_size=8).digest()
        return int.from_bytes(digest, "little") / 2**64
