"""The localizer's publishers."""

from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Int64MultiArray, String
from visualization_msgs.msg import MarkerArray

from ..recovery import State
from ..robot import Finished, Localizer, Started
from ._markers import markers
from ._messages import READY, SENT, SKIPPED, time_message
from ._poses import Poses

_DEPTH = 10


class Outputs:
    """Publishes reliably, which suits subscribers of either kind."""

    def __init__(self, node: Any, localizer: Localizer) -> None:
        self._localizer, self._settings = localizer, localizer.settings
        self.poses = Poses(node, localizer)
        self._tick_estimate = node.create_publisher(Odometry, "tick_estimate", _DEPTH)
        self._markers = node.create_publisher(MarkerArray, "markers", 1)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", _DEPTH)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._states = node.create_publisher(String, "state", latched)
        self._state: State | None = None
        self._maps = node.create_publisher(String, "map_name", latched)
        self._map = ""
        self._say(State.WAITING)
        self._progress = None
        if self._settings.lockstep:
            self._progress = node.create_publisher(Int64MultiArray, "progress", _DEPTH)

    def _say(self, state: State) -> None:
        if state is not self._state:
            self._state = state
            self._states.publish(String(data=state.value))

    def ready(self, listeners: int) -> None:
        """Tell a lockstep driver how many are listening to `bound`."""
        self._report(READY, listeners)

    def _report(self, kind: int, number: int) -> None:
        if self._progress is not None:
            self._progress.publish(Int64MultiArray(data=[kind, number]))

    def started(self, event: Started) -> None:
        """Tell a lockstep driver that a tick's messages are out."""
        self._report(SKIPPED if event.data is None else SENT, event.tick)

    def finished(self, event: Finished) -> None:
        """Publish a tick's result. Without odometry, that is the `estimate` too."""
        self._say(event.state)
        if self._localizer.map != self._map:
            self._map = self._localizer.map
            self._maps.publish(String(data=self._map))
        if not self._settings.layout.yaw:
            self.poses.publish(self.poses.message(event.estimate))
        self.poses.publish_neighbors(event)
        if self._progress is not None or self._tick_estimate.get_subscription_count():
            self._tick_estimate.publish(self.poses.message(event.estimate))
        if self._markers.get_subscription_count():
            self._markers.publish(markers(event, self._settings))

    def diagnostics(self, now: int, state: State, reason: str) -> None:
        """Publish the robot's status, with the reason why it is not tracking."""
        self._say(state)
        localizer, name = self._localizer, self._settings.name
        troubles = [one for one in (reason, *localizer.health.recent(), localizer.warning()) if one]
        level = DiagnosticStatus.WARN if troubles else DiagnosticStatus.OK
        figures = localizer.figures() | {"state": state.value}
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if state is State.LOST else level,
            name=f"coop_loc_oci: {name}",
            hardware_id=name,
            message="; ".join(troubles) or "running",
            values=[KeyValue(key=key, value=value) for key, value in figures.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = time_message(now)
        self._diagnostics.publish(message)
