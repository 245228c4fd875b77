"""What it costs one robot to be in a fleet, over a real Zenoh router and over plain DDS.

All robots are in this process, each with a session or a DDS participant of its own. Two cores
cannot run so many in real time, so their clock waits for them. The messages are real.
"""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ..._errors import CoopLocError, require
from ...parameters import NANO
from ...robot import Finished, Localizer
from ...ros import confined
from ...settings import Settings
from ...transport import Transport, ZenohTransport
from ..fleets import LocalRouter
from ..recordings import world_recording
from ..worlds import World
from ._offline import FULL, Effort

_PERIOD = 0.5
_PATIENCE, _QUIET = 60.0, 0.15  # seconds for a connection, and of silence that ends a tick
_JOINS_AT = 4  # ticks


class _Member:
    """A localizer on a transport. It counts the bytes that it gets and the time that it takes."""

    transport: Transport
    drain: Callable[[], None]

    def __init__(self, settings: Settings) -> None:
        self.localizer, self.now = Localizer(settings), 0
        self.received = self.tracked = 0
        self.seconds = 0.0

    def on_bound(self, name: str, data: bytes) -> None:
        self.received += len(data)
        self.timed(self.localizer.hear, name, data, self.now)

    def on_greeting(self, data: bytes) -> None:
        self.received += len(data)
        self.timed(self.localizer.greet, data, self.now)

    def timed(self, call: Callable[..., object], *arguments: object) -> None:
        began = time.thread_time()
        call(*arguments)
        self.seconds += time.thread_time() - began

    def poll(self, now: int) -> None:
        self.now = now
        for event in self.localizer.poll(now):
            if isinstance(event, Finished):
                self.tracked = len(event.links)
            else:
                self.transport.carry(event.outgoing)


def _over_zenoh(member: _Member, cleanup: contextlib.ExitStack) -> None:
    member.transport = transport = ZenohTransport(member.localizer.settings, member, lambda: None)
    member.drain = transport.drain
    cleanup.callback(transport.close)
    deadline = time.monotonic() + _PATIENCE
    while trouble := transport.trouble():
        if time.monotonic() > deadline:
            raise CoopLocError(trouble)
        time.sleep(0.001)


def _over_dds(member: _Member, cleanup: contextlib.ExitStack) -> None:
    from ...ros import RosTransport

    rclpy, settings = require("rclpy", "ros-wheels"), member.localizer.settings
    context = rclpy.Context()
    context.init([])
    cleanup.callback(context.try_shutdown)
    node = rclpy.create_node("localizer", namespace=settings.name, context=context)
    cleanup.callback(node.destroy_node)
    executor = require("rclpy.executors", "ros-wheels").SingleThreadedExecutor(context=context)
    executor.add_node(node)
    member.transport = RosTransport(node, settings, member)

    def drain() -> None:
        before = None
        while before != member.received:
            before = member.received
            executor.spin_once(0.0)

    member.drain = drain


def _settle(members: list[_Member]) -> None:
    """Deliver until nothing more comes."""
    total, since = -1, time.monotonic()
    while time.monotonic() - since < _QUIET:
        for member in members:
            member.drain()
        if total != (now := sum(member.received for member in members)):
            total, since = now, time.monotonic()
        time.sleep(0.005)


def _loopback_bytes() -> int:
    lines = Path("/proc/self/net/dev").read_text().splitlines()
    return next(int(line.split(":")[1].split()[0]) for line in lines if line.strip()[:3] == "lo:")


def measure(robots: int, transport: str, ticks: int) -> dict[str, Any]:
    """The middle robot joins a running fleet, and is then watched for so many ticks."""
    world, side = World(robots, 1), math.isqrt(robots)
    given = {"period": _PERIOD, "discover": True, "neighbors": []}
    recording = world_recording(world, _PERIOD * (_JOINS_AT + 8 + ticks), given, anchors=["robot1"])
    middle, join = (
        world.names[side // 2 * (side + 1)],
        _over_zenoh if transport == "zenoh" else _over_dds,
    )
    with contextlib.ExitStack() as cleanup:
        cleanup.enter_context(confined())
        config = cleanup.enter_context(LocalRouter()).config if transport == "zenoh" else ""
        fleet = recording.overridden(zenoh_config=config, solver_budget=0.0).robots
        members = {name: _Member(one) for name, one in fleet.items() if name != middle}
        joins = (recording.ticks.start + _JOINS_AT - 1) * recording.clock.period_ns
        newcomer = _Member(recording.truth[middle].starting(fleet[middle], joins + NANO // 20))
        row: dict[str, Any] = {"transport": transport, "robots": robots}
        for member in members.values():
            join(member, cleanup)
        marks: list[tuple[int, float]] = []
        for number, (tick, events) in enumerate(recording.by_tick()):
            if number == _JOINS_AT:
                row |= _join(newcomer, join, cleanup)
                members[middle] = newcomer
            for stamp, name, key, message in events:
                if name in members:
                    members[name].timed(members[name].localizer.sense, key, message, stamp)
            for now in (recording.clock.start_of(tick), recording.clock.deadline_of(tick)):
                for member in members.values():
                    member.timed(member.poll, now)
                _settle(list(members.values()))
            if newcomer.tracked:
                row.setdefault("seconds_to_first_fusion", _PERIOD * (number + 1 - _JOINS_AT))
            marks.append((newcomer.received, newcomer.seconds))
    (received, seconds), span = marks[-1 - ticks], ticks * _PERIOD
    return row | {
        "tracked": newcomer.tracked,
        "bytes_per_second": (newcomer.received - received) / span,
        "seconds_per_tick": (newcomer.seconds - seconds) / ticks,
        "cpu_share": (newcomer.seconds - seconds) / span,
    }


def _join(
    newcomer: _Member,
    join: Callable[[_Member, contextlib.ExitStack], None],
    cleanup: contextlib.ExitStack,
) -> dict[str, Any]:
    time.sleep(1.0)
    before, began = _loopback_bytes(), time.monotonic()
    join(newcomer, cleanup)
    seconds = time.monotonic() - began
    time.sleep(1.0)
    return {"seconds_to_connect": seconds, "loopback_bytes_to_connect": _loopback_bytes() - before}


def scale(effort: Effort) -> Iterator[dict[str, Any]]:
    """One robot in the middle of a fleet that finds its own neighbours, at a period of 0.5 s."""
    require("zenoh", "zenoh")
    sizes = {"zenoh": (25, 144), "ros": (25, 64)} if effort is FULL else {"zenoh": (9,)}
    for transport, fleets in sizes.items():
        for robots in fleets:
            yield measure(robots, transport, 20 if effort is FULL else 2)
