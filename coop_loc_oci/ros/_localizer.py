"""The `localizer` node: glue between ROS and `Localizer`. It needs a single-threaded executor."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_srvs.srv import Empty

from .._errors import InputError, require
from ..calibration import Store
from ..parameters import NANO
from ..recovery import State
from ..robot import Finished, Localizer, Started
from ..sensors import TF_MESSAGE, InitialPoseInput
from ..settings import make_settings, spec_of
from ..transport import Transport, ZenohTransport
from ._backlog import DEPTH, HELD_UP, Backlog, Received
from ._gate import Gate
from ._outputs import Outputs
from ._parameters import declare, given_parameters
from ._plan import LOCALIZER
from ._poses import has_tf
from ._subscriptions import Subscriptions
from ._transport import RosTransport
from ._wall_clock import WallClock

_LOCKSTEP_DEPTH = 1000
_PROMPT = NANO // 50  # a node that emptied its queues this recently has no backlog
_NEVER_STALE = ("odom", "imu", "tf_static", "initialpose")
_OPTIONAL = ("initialpose", "tf", "tf_static")  # a lockstep driver need not publish these
_STATUS_SECONDS = 1.0
_LONGEST_SLEEP = 200_000_000  # nanoseconds; the wall clock may be set meanwhile


class LocalizerNode(Node):
    """One robot. With a ``namespace`` it is one of several in its process, and kept lean.

    ``restarted`` says that this process replaces one that died.
    """

    def __init__(
        self,
        context: Any,
        arguments: Sequence[str],
        namespace: str | None = None,
        *,
        restarted: bool = False,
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
        settings = make_settings(given_parameters(self, arguments, spec_of), default_name)
        declare(self, settings.parameters(), spec_of)
        if settings.solver == "sdp":
            require("cvxpy", "sdp")
        self.robot = settings.name
        simulated = self.get_parameter("use_sim_time").value
        self.add_on_set_parameters_callback(self._keep_clock)
        self._wall = None if simulated else WallClock()
        self._localizer = Localizer(
            settings, self._warn, wall_clock=not simulated, restarted=restarted
        )
        if restarted and settings.initial_pose:
            self._warn("restarted, so initial_pose is ignored: the robot may have moved")
        self._store = Store(settings, self._localizer.calibration, self._localizer.health.report)
        self._outputs = Outputs(self, self._localizer)
        self._transport = self._connect()
        self._subscribe()
        self._backlog = Backlog(self._sensors.live)
        self._emptied = time.monotonic_ns()  # when the sensors' queues last were
        self._time = self._resumed = 0  # on the ROS clock: the last reading, and a pause's end
        self.create_service(Empty, "reset", self._on_reset)
        self._reason = self._warning = ""
        self._gate = Gate(self, self._poll) if settings.lockstep else None
        self._last_estimate = time.monotonic()
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        # A timer on the wall clock would sleep through the whole of a step back.
        self._timer = self.create_timer(1e-6, self._poll, clock=None if simulated else steady)
        self.create_timer(_STATUS_SECONDS, self._on_status, clock=steady)

    def destroy_node(self) -> None:
        """Save the calibration and say goodbye first."""
        if hasattr(self, "_transport"):  # rclpy also destroys a node that refused its parameters
            self._store.close()
            self._transport.carry(self._localizer.neighbours.farewell())
            self._transport.close()
        super().destroy_node()

    def _keep_clock(self, parameters: Sequence[Any]) -> Any:
        """Every stamp that the robot holds is on the clock that it started with."""
        simulated = self._wall is None
        if any(one.name == "use_sim_time" and one.value != simulated for one in parameters):
            reason = "use_sim_time cannot change while the node runs; restart it"
            return SetParametersResult(successful=False, reason=reason)
        return SetParametersResult(successful=True)

    @contextlib.contextmanager
    def _surviving(self, what: str) -> Iterator[None]:
        """Report an exception, which would otherwise end every robot of this process."""
        try:
            yield
        except Exception as error:
            self._localizer.health.failed("internal_errors", f"{what} failed", error)

    def _connect(self) -> Transport:
        settings = self._localizer.settings
        if settings.transport == "zenoh":
            arrived = self.create_guard_condition(lambda: zenoh.drain())
            zenoh: ZenohTransport = ZenohTransport(settings, self, arrived.trigger)
            return zenoh
        topics = RosTransport(self, settings, self)
        heard = settings.neighbors or settings.discover
        if heard and topics.bound.topic_name != f"/{settings.name}/bound":
            self._warn(
                f"neighbours will listen on /{settings.name}/bound, "
                f"but this node publishes {topics.bound.topic_name}"
            )
        return topics

    def _subscribe(self) -> None:
        """Best effort, so that any publisher is received and nothing stale is sent again."""
        settings = self._localizer.settings
        kind = ReliabilityPolicy.RELIABLE if settings.lockstep else ReliabilityPolicy.BEST_EFFORT
        depth = _LOCKSTEP_DEPTH if settings.lockstep else DEPTH
        sensor = QoSProfile(depth=depth, reliability=kind)
        inputs = [one for one in settings.topics() if has_tf() or TF_MESSAGE not in one.types]
        inputs.append(InitialPoseInput())
        try:
            self._sensors = Subscriptions(self, inputs, sensor, self._on_sensor, self._on_latched)
        except InvalidTopicNameException as error:
            raise InputError(" ".join(str(error).rstrip(" ^\n").split())) from error

    def _now(self, *in_hand: Received) -> int:
        """The time. The localizer first gets the sensor messages that came before it."""
        if self._gate or time.monotonic_ns() - self._emptied < _PROMPT:
            self._time = self._read_clock()
            for received in in_hand:
                self._sense(received, self._time)
        else:
            self._catch_up(list(in_hand))
        return self._time

    def _catch_up(self, in_hand: list[Received]) -> None:
        """Give the localizer each waiting message at the time when it came."""
        since, then = self._emptied, self._time
        batch = self._backlog.take(in_hand, since)
        self._emptied, self._time = steady, now = time.monotonic_ns(), self._read_clock()
        passed = min(max(now - then, 0), steady - since)  # simulated time may run slower
        if then and passed > HELD_UP:
            self._resumed = now
        too_long, dropped = max(self._localizer.settings.max_lateness * NANO, HELD_UP), 0
        for arrival, received in batch:
            waited = (steady - arrival) * passed // (steady - since)
            if waited > too_long and received.key not in _NEVER_STALE:
                dropped += 1
            else:
                self._sense(received, now - waited, publish=waited < HELD_UP)
        if dropped:
            self._localizer.health.report(
                "backlog_dropped",
                f"the node was held up for {passed / NANO:.1f} s, and dropped {dropped} "
                "message(s) that had waited too long",
            )

    def _read_clock(self) -> int:
        if self._wall and (step := self._wall.step()):
            self._localizer.clock_stepped(step)
        clock = int(self.get_clock().now().nanoseconds)
        return min(clock, self._gate.time) if self._gate else clock

    def _warn(self, text: str) -> None:
        self.get_logger().warning(text)

    def _on_sensor(self, received: Received) -> None:
        with self._surviving("taking sensor messages"):
            self._now(received)

    def _sense(self, received: Received, now: int, *, publish: bool = True) -> None:
        key, message, _ = received
        with self._surviving(f"taking a message of {key}"):
            if key == "initialpose":
                self._localizer.set_pose(message, now)
            elif not publish:
                self._localizer.take(key, message, now)
            elif estimate := self._localizer.sense(key, message, now):
                self._outputs.poses.carried(estimate)
            elif key == "tf":
                self._outputs.poses.follow_tf(message)
        # A node that publishes TF hears itself, and no driver has counted that.
        if self._gate and not (key == "tf" and self._localizer.settings.publish_tf):
            self._gate.count(sensors=1)

    def on_greeting(self, data: bytes) -> None:
        """Take a greeting from the transport."""
        with self._surviving("taking a greeting"):
            self._localizer.greet(data, self._now())
        if self._localizer.complete:  # it may have been a goodbye
            self._poll()

    def on_bound(self, name: str, data: bytes) -> None:
        """Take a neighbour's message from the transport."""
        with self._surviving(f"taking a message from {name}"):
            self._localizer.hear(name, data, self._now())
        if self._localizer.complete:
            self._poll()
        if self._gate:
            self._gate.count(bounds=1)

    def _on_latched(self, received: Received) -> None:
        key, message, _ = received
        with self._surviving(f"taking a latched message of {key}"):
            self._localizer.recall(key, message, self._now())

    def _on_reset(self, _request: Any, response: Any) -> Any:
        with self._surviving("the reset"):
            self._localizer.reset(self._now())
        return response

    def _poll(self) -> None:
        with self._surviving("a tick"):
            for event in self._localizer.poll(self._now()):
                with self._surviving("publishing a tick"):
                    self._publish(event)
        # Ticks are at fixed times of the clock, which a periodic ROS timer would not keep to.
        wait = self._localizer.wake - self.get_clock().now().nanoseconds
        longest = _LONGEST_SLEEP if self._wall else wait
        self._timer.timer_period_ns = max(min(wait, longest), 1)
        self._timer.reset()

    def _publish(self, event: Started | Finished) -> None:
        if isinstance(event, Started):
            self._transport.carry(event.outgoing)
            self._outputs.started(event)
        else:
            self._outputs.finished(event)
            self._last_estimate = time.monotonic()

    def _on_status(self) -> None:
        # After a pause this timer runs before `/clock` is read, so no stamp could be judged yet.
        clock = self._now if self._wall else self._read_clock
        with self._surviving("the review of topics"):
            self._review(clock())
        with self._surviving("publishing the status"):
            self._report(clock())

    def _review(self, now: int) -> None:
        settings = self._localizer.settings
        if not (settings.lockstep and now):
            wants_pose = not (self._localizer.located or settings.lockstep)
            self._sensors.review(self._localizer.health, wants_pose)
        self._store.save_if_due()
        if trouble := self._transport.trouble():
            self._localizer.health.report("no_transport", trouble)

    def _report(self, now: int) -> None:
        settings = self._localizer.settings
        state, reason = self._localizer.standing(now)
        silent = time.monotonic() - self._last_estimate > _STATUS_SECONDS + 2 * settings.period
        if silent and state is not State.WAITING:
            state, reason = (
                State.WAITING,
                "no tick is finishing" + "; is the clock paused?" * (self._wall is None),
            )
        just_resumed = self._resumed and 0 <= now - self._resumed < settings.odom_timeout * NANO
        if state is State.WAITING and self._localizer.located and just_resumed:
            reason = "the node was held up; is the CPU overloaded?"
        if reason != self._reason:
            self._reason = reason
            self.get_logger().info(reason or "running")
        if (warning := self._localizer.warning()) != self._warning:
            self._warning = warning
            if warning:
                self._warn(warning)
        self._outputs.diagnostics(now, state, reason)
        if settings.lockstep and not now and isinstance(self._transport, RosTransport):
            self._tell_driver(self._transport)

    def _tell_driver(self, topics: RosTransport) -> None:
        inputs = [one for key, one in self._sensors.live.items() if key not in _OPTIONAL]
        inputs += topics.subscriptions.values()
        if all(self.count_publishers(one.topic_name) for one in inputs):
            self._outputs.ready(topics.bound.get_subscription_count())
