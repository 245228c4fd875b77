"""A fleet of `Localizer`s on a simulated clock, called just as the node calls its own."""

import heapq
import itertools
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial

from ...parameters import NANO
from ...robot import Estimate, Finished, Localizer, Started
from ...settings import Settings
from ..worlds import Event
from ._radio import Radio
from ._recording import INITIAL_POSE

Watch = Callable[[str, Started | Finished], None]  # gets a robot's name, and what it has done


class Localizers:
    """The robots wake first at ``start``. ``waits`` counts the seconds of each reason to wait."""

    def __init__(
        self, robots: Mapping[str, Settings], radio: Radio, start: int, watch: Watch
    ) -> None:
        self.robots = {name: Localizer(settings) for name, settings in robots.items()}
        self.waits: dict[str, Counter[str]] = {name: Counter() for name in robots}
        self.received: dict[str, Counter[str]] = {name: Counter() for name in robots}
        self._radio, self._watch = radio, watch
        self._agenda: list[tuple[int, int, Callable[[int], None]]] = []
        self._order = itertools.count()
        self._timers = dict.fromkeys(robots, start)
        for name in robots:
            self._plan(start, partial(self._on_timer, name))
        self._plan(start, self._on_status)

    def feed(self, event: Event) -> Estimate | None:
        """Give a robot a message, after all that was due before it came.

        For odometry, return the estimate that the node would publish.
        """
        self.run_until(event.time)
        localizer = self.robots[event.robot]
        self.received[event.robot][event.key] += 1
        if event.key == INITIAL_POSE:
            localizer.set_pose(event.message, event.time)
            return None
        return localizer.sense(event.key, event.message, event.time)

    def run_until(self, time: int) -> None:
        """Do all that is due before this time."""
        while self._agenda and self._agenda[0][0] < time:
            now, _, action = heapq.heappop(self._agenda)
            action(now)

    def _plan(self, time: int, action: Callable[[int], None]) -> None:
        heapq.heappush(self._agenda, (time, next(self._order), action))

    def _on_timer(self, name: str, now: int) -> None:
        if self._timers[name] == now:  # or else the timer has been set anew since
            self._poll(name, now)

    def _on_bound(self, name: str, sender: str, data: bytes, now: int) -> None:
        self.robots[name].hear(sender, data, now)
        if self.robots[name].complete:
            self._poll(name, now)

    def _poll(self, name: str, now: int) -> None:
        for event in self.robots[name].poll(now):
            if isinstance(event, Started):
                self._transmit(name, event)
            self._watch(name, event)
        self._timers[name] = max(self.robots[name].wake, now + 1)
        self._plan(self._timers[name], partial(self._on_timer, name))

    def _transmit(self, sender: str, event: Started) -> None:
        messages, _, greeting, _ = event.outgoing
        fleet = self.robots[sender].settings.fleet
        for name, robot in self.robots.items():
            for number, data in enumerate(messages if sender in robot.links else ()):
                if arrival := self._radio.arrival(sender, name, event.tick, number):
                    self._plan(arrival, partial(self._on_bound, name, sender, data))
            hears = greeting and name != sender and robot.settings.fleet == fleet
            if (
                greeting
                and hears
                and (arrival := self._radio.arrival(sender, name, event.tick, -1))
            ):
                self._plan(arrival, partial(robot.greet, greeting.encoded()))

    def _on_status(self, now: int) -> None:
        for name, localizer in self.robots.items():
            if reason := localizer.waiting_for(now):
                self.waits[name][reason] += 1
        self._plan(now + NANO, self._on_status)
