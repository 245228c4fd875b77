"""Plays a recording to real nodes as fast as they can go, by owning their clock.

For each tick the driver publishes the sensor messages, moves the clock to the tick's start, and
waits for the nodes. It moves on to the deadline only if some message will not come. With each time
it tells each node's `Gate` how many messages come before it.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Int64MultiArray, UInt8MultiArray

from ..._errors import CoopLocError
from ...filter import copy_mark
from ...robot import Estimate
from ...ros import READY, SENT, Spinner, estimate_of, filled, message_type, time_message
from ...sensors import InitialPoseInput, Input
from .._parallel import Progress, silent
from ..recordings import Radio, Recording
from ._plans import in_lockstep, is_lossy, relay_topic

_DEPTH = 1000
_PATIENCE_SECONDS = 300.0


class Driver:
    """Drives the nodes of `lockstep_fleet`. With ``loss``, it also carries their messages."""

    def __init__(
        self, spinner: Spinner, node: Any, recording: Recording, loss: float = 0.0, seed: int = 0
    ) -> None:
        self._spinner, self._recording = spinner, recording
        self._robots = robots = recording.robots
        self._radio, lossy = Radio(recording, loss, seed), is_lossy(recording, loss)
        self._clock = node.create_publisher(Clock, "/clock", 1)
        self._time = 0
        self._gates = {
            n: node.create_publisher(Int64MultiArray, f"/{n}/release", _DEPTH) for n in robots
        }
        self._sensor_counts = dict.fromkeys(robots, 0)
        self._bound_counts = dict.fromkeys(robots, 0)
        self._inputs = {
            (name, source.key): _publisher(node, name, source, recording)
            for name, settings in robots.items()
            for source in (*in_lockstep(settings, recording).topics(), InitialPoseInput())
        }
        pairs = [(name, other) for name, one in robots.items() for other in one.neighbors]
        self._relays = {
            pair: node.create_publisher(UInt8MultiArray, relay_topic(*pair), _DEPTH)
            for pair in (pairs if lossy else ())
        }
        self._listeners = {n: 1 if lossy else sum(other == n for _, other in pairs) for n in robots}
        self._unready = set(robots)
        self._tick = 0
        self._sent: dict[str, bool] = {}
        self._bounds: dict[str, Any] = {}
        self._copies: dict[str, list[Any]] = {}
        self._fused: set[str] = set()
        self.estimates: dict[str, list[Estimate]] = {name: [] for name in robots}
        for name in robots:
            subscribe = partial(node.create_subscription, qos_profile=_DEPTH)
            subscribe(Int64MultiArray, f"/{name}/progress", partial(self._on_progress, name))
            subscribe(Odometry, f"/{name}/tick_estimate", partial(self._on_estimate, name))
            if lossy:
                subscribe(UInt8MultiArray, f"/{name}/bound", partial(self._on_bound, name))

    def keep_published(self, node: Any) -> dict[str, list[Estimate]]:
        """Lists that will fill with what each node publishes as `estimate`."""
        published: dict[str, list[Estimate]] = {name: [] for name in self._robots}

        def keep(name: str, message: Any) -> None:
            published[name].append(estimate_of(message, self._robots[name].layout))

        for name in self._robots:
            node.create_subscription(Odometry, f"/{name}/estimate", partial(keep, name), _DEPTH)
        return published

    def _on_progress(self, name: str, message: Any) -> None:
        kind, number = message.data
        if kind == READY:
            if number >= self._listeners[name]:
                self._unready.discard(name)
        elif number == self._tick:
            self._sent[name] = kind == SENT

    def _on_estimate(self, name: str, message: Any) -> None:
        self.estimates[name].append(estimate_of(message, self._robots[name].layout))
        self._fused.add(name)

    def _on_bound(self, name: str, message: Any) -> None:
        if copy_mark(message.data.tobytes()):  # in lockstep, they come before their message
            self._copies.setdefault(name, []).append(message)
        else:
            self._bounds[name] = message

    def run(self, progress: Progress = silent, check: Callable[[], None] = lambda: None) -> bool:
        """Play the whole recording; False if stopped before. ``check`` may raise to give up."""
        wait, clock, ticks = (
            partial(self._wait, check),
            self._recording.clock,
            self._recording.ticks,
        )
        publishers = [*self._inputs.values(), *self._relays.values(), *self._gates.values()]
        wait(
            "start",
            lambda: not self._unready and all(p.get_subscription_count() for p in publishers),
        )
        self._tick = ticks.start - 1
        self._set_clock(clock.deadline_of(self._tick))
        wait("see the clock", lambda: len(self._sent) == len(self._robots))
        for tick, events in self._recording.by_tick():
            if self._spinner.stopped:
                break
            self._tick, self._sent, self._bounds, self._fused = tick, {}, {}, set()
            self._copies = {}
            for _, name, key, message in events:
                publisher = self._inputs[name, key]
                publisher.publish(filled(publisher.msg_type(), message))
                self._sensor_counts[name] += 1
            self._set_clock(clock.start_of(self._tick))
            wait("begin a tick", lambda: len(self._sent) == len(self._robots))
            self._finish_tick(wait)
            progress(self._tick - ticks.start + 1, len(ticks))
        return not self._spinner.stopped

    def _finish_tick(self, wait: Callable[[str, Callable[[], bool]], None]) -> None:
        senders = {name for name, sent in self._sent.items() if sent}
        if self._relays:
            wait("send", lambda: self._bounds.keys() >= senders)
        for name, settings in self._robots.items():
            for other in senders.intersection(settings.neighbors):
                self._bound_counts[name] += self._relay(other, name) if self._relays else 1
        if self._relays or len(senders) < len(self._robots):
            self._set_clock(self._recording.clock.deadline_of(self._tick))
        wait("finish a tick", lambda: self._fused >= senders)

    def _relay(self, sender: str, listener: str) -> bool:
        """Pass on the first of a tick's transmissions that would be in time."""
        for number, message in enumerate([self._bounds[sender], *self._copies.get(sender, ())]):
            if self._radio.in_time(sender, listener, self._tick, number):
                self._relays[listener, sender].publish(message)
                return True
        return False

    def _set_clock(self, stamp: int) -> None:
        self._time = stamp
        for name, gate in self._gates.items():
            counts = self._sensor_counts[name], self._bound_counts[name]
            gate.publish(Int64MultiArray(data=[stamp, *counts]))
        self._clock.publish(Clock(clock=time_message(stamp)))

    def _wait(self, check: Callable[[], None], what: str, done: Callable[[], bool]) -> None:
        began = time.monotonic()

        def look() -> None:
            check()
            if self._time:  # nodes take /clock on a best-effort basis
                self._clock.publish(Clock(clock=time_message(self._time)))
            if time.monotonic() - began > _PATIENCE_SECONDS:
                raise CoopLocError(f"the nodes did not {what} within {_PATIENCE_SECONDS:g} s")

        self._spinner.until(done, look)


def _publisher(node: Any, robot: str, source: Input, recording: Recording) -> Any:
    name = recording.types.get((robot, source.key), source.types[0])
    try:
        kind = message_type(name)
    except ImportError as error:
        raise CoopLocError(f"the recording holds {name}, which is not installed") from error
    latched = source.key == "tf_static"
    durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
    qos = QoSProfile(depth=_DEPTH, durability=durability)
    return node.create_publisher(kind, f"/{robot}/{source.topic.lstrip('/')}", qos)
