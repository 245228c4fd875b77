"""The simulated radio of a replay."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...settings import Settings


def deliveries(
    robots: Mapping[str, Settings], loss: float, seed: int
) -> Iterator[dict[str, list[str]]]:
    """For each tick, the neighbours that each robot hears."""
    rng = np.random.default_rng(seed)
    while True:
        yield {
            name: [other for other in settings.neighbors if rng.random() >= loss]
            for name, settings in robots.items()
        }


class Radio:
    """Carries a message at once, or loses it. Every method of a replay meets the same losses."""

    def __init__(self, robots: Mapping[str, Settings], first: int, loss: float, seed: int) -> None:
        self._draws = deliveries(robots, loss, seed)
        self._tick = first - 1
        self._listeners: dict[str, list[str]] = {}

    def carry(self, sender: str, tick: int, now: int) -> list[tuple[str, int]]:
        """Who gets a message that is sent now, and when."""
        while self._tick < tick:
            self._tick, self._listeners = self._tick + 1, {}
            for listener, heard in next(self._draws).items():
                for name in heard:
                    self._listeners.setdefault(name, []).append(listener)
        return [(listener, now) for listener in self._listeners.get(sender, ())]
