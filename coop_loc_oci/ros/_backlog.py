"""Sensor messages that queued up while the node was busy or had no CPU.

An executor takes one message from each queue in turn, and runs timers first. After a pause, a tick
would then close without its inputs, a slow topic would run ahead of a fast one, and the node would
take its own delay for the sensors'. So the node empties the queues itself, in the order of sending.
"""

import time
from collections import defaultdict, deque
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..parameters import NANO

DEPTH = 200  # of each queue; a second of fast odometry, which covers the usual `max_lateness`
HELD_UP = NANO // 4  # longer than the node ever sleeps on a wall clock
_OFFSETS_KEPT = 16
# The middleware's threads may have been paused too, and need a moment to fill the queues.
_SETTLING_SECONDS, _MOST_PASSES = 0.005, 8


class Received(NamedTuple):
    """A message of an input. ``sent`` is on its publisher's system clock, or 0 if not known."""

    key: str
    message: Any
    sent: int


class Backlog:
    """Empties the queues of ``subscriptions``, which are by their inputs' keys."""

    def __init__(self, subscriptions: Mapping[str, Any]) -> None:
        self._subscriptions = subscriptions
        # The steady clock less a publisher's is least for a message that did not wait.
        self._offsets: dict[str, deque[int]] = defaultdict(lambda: deque(maxlen=_OFFSETS_KEPT))

    def take(self, in_hand: list[Received], since: int) -> list[tuple[int, Received]]:
        """All that has come, the oldest first, each with its arrival on the steady clock.

        ``in_hand`` is what the executor has taken already. Nothing arrived before ``since``.
        """
        batch, held_up = [*in_hand, *self._empty()], time.monotonic_ns() - since > HELD_UP
        for _ in range(_MOST_PASSES if held_up else 0):
            time.sleep(_SETTLING_SECONDS)
            batch += (more := self._empty())
            if all(self._arrival(received) > time.monotonic_ns() - HELD_UP for received in more):
                break
        now, timed = time.monotonic_ns(), []
        next_arrival: dict[str, int] = {}  # of each input, whose own order is kept
        for received in reversed(batch):
            key, _, sent = received
            if sent and key not in next_arrival:
                self._offsets[key].append(now - sent)
            arrival = min(self._arrival(received), next_arrival.get(key, now))
            next_arrival[key] = max(arrival, since)
            timed.append((next_arrival[key], received))
        timed.reverse()  # so that a tie keeps the order of its queue
        return sorted(timed, key=lambda entry: entry[0])

    def _arrival(self, received: Received) -> int:
        """When a message would have been taken by a node that was never late."""
        offsets = self._offsets[received.key]
        return received.sent + min(offsets) if received.sent and offsets else time.monotonic_ns()

    def _empty(self) -> list[Received]:
        found = []
        for key, subscription in self._subscriptions.items():
            with subscription.handle:
                for _ in range(DEPTH):
                    taken = subscription.handle.take_message(subscription.msg_type, False)
                    if taken is None:
                        break
                    found.append(Received(key, taken[0], taken[1]["source_timestamp"]))
        return found
