"""The whole node but for ROS, as a class for other programs."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from .._errors import InputError
from ..filter import NeighborPose
from ..parameters import Spec, unknown
from ..recovery import Status
from ..settings import make_settings
from ._localizer import Estimate, Finished, Localizer


class CooperativeLocalizer:
    """One robot: messages in, estimates and the status of each source out.

    It has all that the node has: calibration, fault detection, recovery and cooperation. Times are
    nanoseconds on a clock that the fleet shares. It is not thread-safe.

    Args:
        name: The robot's name, unique in the fleet.
        parameters: The node's parameters, nested as in YAML or by their flat names. If the clock
            is set back, the robot carries on. With ``use_sim_time`` it resets, as for a bag that
            plays again.
    """

    def __init__(self, name: str, parameters: Mapping[str, Any] | None = None) -> None:
        given: dict[str, Any] = {}
        for key, value in _flattened(parameters or {}):
            if key in given:
                raise InputError(f"the parameter {key!r} is given twice")
            given[key] = value
        simulated = Spec(bool).check(given.pop("use_sim_time", False), "use_sim_time")
        self._robot = Localizer(make_settings(given, name), wall_clock=not simulated)
        self._inputs = list(self._robot.settings.inputs())
        self._finished: Finished | None = None
        self._now = 0

    def sense(self, key: str, message: Any, now: int) -> Estimate | None:
        """Take a sensor's message, which has the fields of its ROS type.

        ``key`` is an input such as ``odom``, ``fix``, ``initialpose`` or ``ranges.<label>``. A
        message that cannot be used is counted in `problems`.

        Returns:
            For odometry, the estimate at its stamp, as on the topic `estimate`, once the robot has
            a pose. Otherwise None.
        """
        if key == "initialpose":
            self._robot.set_pose(message, now)
            return None
        if key not in self._inputs:
            raise InputError(unknown("input", key, self._inputs))
        return self._robot.sense(key, message, now)

    def hear(self, neighbor: str, data: bytes, now: int) -> None:
        """Take bytes that the `poll` of one of the listed ``neighbors`` gave."""
        self._robot.hear(neighbor, data, now)

    def poll(self, now: int) -> list[bytes]:
        """Do what is due, and give the bytes to send to the neighbours.

        Call it after `hear`, and at `wake` at the latest.
        """
        self._now, sent = now, list[bytes]()
        for event in self._robot.poll(now):
            if isinstance(event, Finished):
                self._finished = event
            else:
                sent += event.outgoing.messages
        return sent

    @property
    def wake(self) -> int:
        """When `poll` next has work to do."""
        return self._robot.wake

    @property
    def estimate(self) -> Estimate | None:
        """The ``stamp``, ``state`` and ``bound`` of the last tick, once there is a pose."""
        return self._finished and self._finished.estimate

    def neighbor_poses(self) -> dict[str, NeighborPose]:
        """Each tracked neighbour's pose in this robot's base frame, at that stamp."""
        return self._finished.neighbor_poses() if self._finished else {}

    @property
    def state(self) -> str:
        """``waiting``, ``tracking``, ``in_doubt`` or ``lost``."""
        return self._robot.standing(self._now)[0].value

    @property
    def reason(self) -> str:
        """Why it is not tracking."""
        return self._robot.standing(self._now)[1]

    @property
    def map(self) -> str:
        """``real``, or with ``start_anywhere`` the name of the map that the robot is in."""
        return self._robot.map

    @property
    def statuses(self) -> dict[str, Status]:
        """What is known of each source, by its topic."""
        return {name: replace(one) for name, one in self._robot.statuses.items()}

    @property
    def problems(self) -> dict[str, str]:
        """The last text of each problem so far, by its key in `/diagnostics`."""
        return dict(self._robot.health.texts)


def _flattened(parameters: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value under its dotted name. None is left out: `ros2 param dump` writes it for []."""
    for key, value in parameters.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", value
