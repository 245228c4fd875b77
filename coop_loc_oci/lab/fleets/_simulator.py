"""The `fleet_simulator` node: planar robots in real time, or a linear scenario in lockstep."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node

from ..._errors import InputError
from ...filter import FilterOptions
from ...parameters import NANO, Spec, unknown
from ...ros import Spinner, declare, filled, given_parameters, message_type
from ...settings import spec_of
from ..worlds import MAX_ROBOTS, PUBLISHED, STEP_SECONDS, SimulatedSensors, World, load_scenario
from ._grid import drive_scenario
from ._plans import SIMULATOR

_SPECS = {
    "robots": Spec(int, 6, "How many planar robots to simulate.", low=1, high=MAX_ROBOTS),
    "seed": Spec(int, 0, "The seed of all noise.", low=0, high=2**31 - 1),
    "flawed": Spec(bool, False, "Give the planar robots' sensors systematic errors."),
    "fixes": Spec(bool, True, "Give every fifth planar robot fixes in the map."),
    "scenario": Spec(str, "", "A linear scenario file to run instead, on simulated time."),
    "method": spec_of("method"),
    "horizon": spec_of("horizon"),
}
_DEPTH = 20


def _spec_of(name: str) -> Spec:
    if name not in _SPECS:
        raise InputError(unknown("parameter", name, _SPECS))
    return _SPECS[name]


def run_simulator(spinner: Spinner, arguments: Sequence[str]) -> None:
    """Run until the process is stopped or the scenario ends."""
    node = Node(
        SIMULATOR, context=spinner.context, automatically_declare_parameters_from_overrides=True
    )
    spinner.add(node)
    values = {name: spec.default for name, spec in _SPECS.items()}
    for name, value in given_parameters(node, arguments, _spec_of).items():
        values[name] = _spec_of(name).check(value, name)
    declare(node, values, _spec_of)
    if values["scenario"]:
        options = FilterOptions(values["method"], horizon=values["horizon"])
        scenario = load_scenario(Path(values["scenario"]))
        summary = drive_scenario(spinner, node, scenario, values["seed"], options).summary
        node.get_logger().info(f"result: {json.dumps(summary)}")
    else:
        world = World(values["robots"], values["seed"], values["flawed"])
        node.create_timer(STEP_SECONDS, _Fleet(node, world, values["fixes"]).step)
        spinner.until(lambda: False)


class _Fleet:
    """The robots stand still until every localizer is up, as real ones would."""

    def __init__(self, node: Any, world: World, fixes: bool) -> None:
        self._node = node
        self._sensors = [SimulatedSensors(world, index) for index in range(world.robots)]
        self._publishers = {
            (name, key): node.create_publisher(message_type(kind), f"/{name}/{key}", _DEPTH)
            for name in world.names
            for key, kind in PUBLISHED.items()
            if fixes or key != "absolute_pose"
        }
        self._waiting = set(world.names)
        self._set_off = 0
        self._running = [
            node.create_subscription(
                Odometry,
                f"/{name}/estimate",
                lambda _, n=name: self._waiting.discard(n),
                1,
            )
            for name in world.names
        ]

    def step(self) -> None:
        now = self._node.get_clock().now().nanoseconds
        if not self._waiting and not self._set_off:
            self._set_off = now
            self._node.get_logger().info("every localizer is up; the robots set off")
            for subscription in self._running:
                self._node.destroy_subscription(subscription)
        seconds = (now - self._set_off) / NANO if self._set_off else 0.0
        for sensors in self._sensors:
            for _, name, key, message in sensors.step(now, seconds):
                if publisher := self._publishers.get((name, key)):
                    publisher.publish(filled(publisher.msg_type(), message))
