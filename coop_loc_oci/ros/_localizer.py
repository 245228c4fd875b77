"""The `localizer` node: glue between ROS and `Localizer`. It needs a single-threaded executor."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import UInt8MultiArray
from std_srvs.srv import Empty

from .._errors import InputError, require
from ..robot import Localizer, Started
from ..settings import make_settings, spec_of
from ._gate import Gate
from ._messages import message_type
from ._outputs import Outputs
from ._parameters import declare, given_parameters
from ._plan import LOCALIZER

_SENSOR_DEPTH, _LOCKSTEP_DEPTH, _BOUND_DEPTH = 50, 1000, 5
_STATUS_SECONDS = 1.0


class LocalizerNode(Node):
    """One robot. With a ``namespace`` it is one of several in its process, and kept lean."""

    def __init__(
        self, context: Any, arguments: Sequence[str], namespace: str | None = None
    ) -> None:
        super().__init__(
            LOCALIZER,
            context=context,
            namespace=namespace,
            automatically_declare_parameters_from_overrides=True,
            start_parameter_services=namespace is None,
            enable_rosout=namespace is None,
        )
        default_name = self.get_namespace().strip("/") or "robot"
        settings = make_settings(given_parameters(self, arguments), default_name)
        declare(self, settings.parameters(), spec_of)
        if settings.solver == "sdp":
            require("cvxpy", "sdp")
        self.robot = settings.name
        self._localizer = Localizer(settings, self._warn)
        self._outputs = Outputs(self, self._localizer)
        if settings.neighbors and self._outputs.bound.topic_name != f"/{settings.name}/bound":
            self._warn(
                f"neighbours will listen on /{settings.name}/bound, "
                f"but this node publishes {self._outputs.bound.topic_name}"
            )
        self._inputs = self._subscribe()
        self.create_service(Empty, "reset", self._on_reset)
        self._waiting: str | None = None
        self._gate = Gate(self, self._poll) if settings.lockstep else None
        self._timer = self.create_timer(1e-6, self._poll)
        self.create_timer(
            _STATUS_SECONDS, self._on_status, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )

    def _subscribe(self) -> list[Any]:
        """Best effort, so that any publisher is received and nothing stale is sent again."""
        settings = self._localizer.settings
        kind = ReliabilityPolicy.RELIABLE if settings.lockstep else ReliabilityPolicy.BEST_EFFORT
        depth = _LOCKSTEP_DEPTH if settings.lockstep else _SENSOR_DEPTH
        sensor, bound = (QoSProfile(depth=n, reliability=kind) for n in (depth, _BOUND_DEPTH))
        self.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_pose, sensor)
        wanted = [
            (message_type(source.types[0]), source.topic, partial(self._on_sensor, key), sensor)
            for key, source in settings.inputs().items()
        ] + [
            (UInt8MultiArray, f"/{name}/bound", partial(self._on_bound, name), bound)
            for name in settings.neighbors
        ]
        try:
            return [self.create_subscription(*one) for one in wanted]
        except InvalidTopicNameException as error:
            raise InputError(" ".join(str(error).rstrip(" ^\n").split())) from error

    def _now(self) -> int:
        clock = int(self.get_clock().now().nanoseconds)
        return min(clock, self._gate.time) if self._gate else clock

    def _warn(self, text: str) -> None:
        self.get_logger().warning(text)

    def _on_sensor(self, key: str, message: Any) -> None:
        if estimate := self._localizer.sense(key, message, self._now()):
            self._outputs.carried(estimate, message)
        if self._gate:
            self._gate.count(sensors=1)

    def _on_bound(self, name: str, message: Any) -> None:
        self._localizer.hear(name, message.data.tobytes(), self._now())
        if self._localizer.complete:
            self._poll()
        if self._gate:
            self._gate.count(bounds=1)

    def _on_pose(self, message: Any) -> None:
        self._localizer.set_pose(message, self._now())

    def _on_reset(self, _request: Any, response: Any) -> Any:
        self._localizer.reset(self._now())
        return response

    def _poll(self) -> None:
        for event in self._localizer.poll(self._now()):
            if isinstance(event, Started):
                self._outputs.started(event)
            else:
                self._outputs.finished(event)
        # Ticks are at fixed times of the clock, which a periodic ROS timer would not keep to.
        self._timer.timer_period_ns = max(
            self._localizer.wake - self.get_clock().now().nanoseconds, 1
        )
        self._timer.reset()

    def _on_status(self) -> None:
        now = self._now()
        waiting = self._localizer.waiting_for(now)
        if waiting != self._waiting:
            self._waiting = waiting
            self.get_logger().info(waiting or "running")
        self._outputs.diagnostics(now, waiting)
        starting = self._localizer.settings.lockstep and not now
        if starting and all(self.count_publishers(one.topic_name) for one in self._inputs):
            self._outputs.ready()
