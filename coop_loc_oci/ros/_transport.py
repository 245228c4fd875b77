"""ROS topics as the transport, on any middleware."""

import array
from functools import partial
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import UInt8MultiArray

from ..settings import Settings
from ..transport import Outgoing, Receiver

_DEPTH, _GREETINGS_DEPTH = 10, 200


class RosTransport:
    """It subscribes best effort, so that nothing stale is sent again, but for a lockstep driver."""

    def __init__(self, node: Any, settings: Settings, receiver: Receiver) -> None:
        self._node, self._receiver, self._lockstep = node, receiver, settings.lockstep
        kind = ReliabilityPolicy.RELIABLE if settings.lockstep else ReliabilityPolicy.BEST_EFFORT
        self._qos = QoSProfile(depth=_DEPTH, reliability=kind)
        self.bound = node.create_publisher(UInt8MultiArray, "bound", _DEPTH)
        self.subscriptions: dict[str, Any] = {}
        self._listen(settings.neighbors)
        if settings.discover:
            topic = f"/coop_loc/{settings.fleet}/greetings"
            qos = QoSProfile(depth=_GREETINGS_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
            self._greetings = node.create_publisher(UInt8MultiArray, topic, qos)
            node.create_subscription(UInt8MultiArray, topic, self._on_greeting, qos)

    def _on_greeting(self, message: Any) -> None:
        self._receiver.on_greeting(message.data.tobytes())

    def _on_bound(self, name: str, message: Any) -> None:
        self._receiver.on_bound(name, message.data.tobytes())

    def carry(self, outgoing: Outgoing) -> None:
        """Send, and change whom it listens to."""
        # A driver knows that it has all of a tick's messages when it has the whole one.
        for data in outgoing.messages[:: -1 if self._lockstep else 1]:
            self.bound.publish(_message(data))
        if outgoing.greeting is not None:
            self._greetings.publish(_message(outgoing.greeting.encoded()))
        self._listen(outgoing.listening)

    def _listen(self, names: tuple[str, ...]) -> None:
        for name in self.subscriptions.keys() - names:
            self._node.destroy_subscription(self.subscriptions.pop(name))
        for name in names:
            if name not in self.subscriptions:
                self.subscriptions[name] = self._node.create_subscription(
                    UInt8MultiArray, f"/{name}/bound", partial(self._on_bound, name), self._qos
                )

    def trouble(self) -> str | None:
        """ROS does not say."""
        return None

    def close(self) -> None:
        """The node takes its topics with it."""


def _message(data: bytes) -> Any:
    return UInt8MultiArray(data=array.array("B", data))
