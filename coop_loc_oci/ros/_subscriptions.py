"""The localizer's subscriptions to sensors, which adapt to the publishers that turn up."""

from collections.abc import Callable, Iterable
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.subscription import Subscription

from .._errors import InputError
from ..sensors import Input, Reporter
from ._backlog import Received
from ._messages import message_type

Take = Callable[[Received], None]
_STATIC_DEPTH = 100


def _is_installed(kind: str) -> bool:
    try:
        message_type(kind)
    except (ImportError, AttributeError, ValueError):
        return False
    return True


def _installed(source: Input) -> str:
    """The first of an input's types that this machine has."""
    for kind in filter(_is_installed, source.types):
        return kind
    raise InputError(
        f"{source.key}: {' or '.join(source.types)} is not installed; source the workspace that "
        "holds it, or name the driver's own type"
    )


class Subscriptions:
    """``take`` gets each message, and ``recall`` what was latched before the node came."""

    def __init__(
        self, node: Any, inputs: Iterable[Input], qos: Any, take: Take, recall: Take
    ) -> None:
        self._node, self._qos, self._take, self._recall = node, qos, take, recall
        self._inputs = list(inputs)
        self._types = {source.key: _installed(source) for source in self._inputs}
        self.live = {source.key: self._subscribe(source, take, qos) for source in self._inputs}
        self._latched: dict[str, Any] = {}

    def _subscribe(self, source: Input, take: Take, qos: Any) -> Any:
        kind = message_type(self._types[source.key])
        if source.key == "tf_static":  # each publisher sends it once, perhaps long before
            qos = QoSProfile(depth=_STATIC_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)

        def with_info(message: Any, info: Any) -> None:
            take(Received(source.key, message, info["source_timestamp"]))

        def without_info(message: Any) -> None:  # for Humble's rclpy
            take(Received(source.key, message, 0))

        callback = with_info if hasattr(Subscription, "CallbackType") else without_info
        return self._node.create_subscription(kind, source.topic, callback, qos)

    def review(self, health: Reporter, wants_pose: bool) -> None:
        """Follow each topic's publishers in type and durability. Report those that do not fit."""
        for source in self._inputs:
            publishers = self._node.get_publishers_info_by_topic(source.topic)
            self._follow_type(source, {one.topic_type for one in publishers}, health)
            latching = [
                one.qos_profile
                for one in publishers
                if one.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
            ]
            if not (wants_pose and source.latches and latching):
                self._drop_latched(source)
            elif source.key not in self._latched:
                # The live subscription is volatile, since only that matches every publisher.
                kept = latching[0]
                qos = QoSProfile(depth=1, durability=kept.durability, reliability=kept.reliability)
                self._latched[source.key] = self._subscribe(source, self._recall, qos)

    def _follow_type(self, source: Input, offered: set[str], health: Reporter) -> None:
        usable = [kind for kind in source.types if kind in offered and _is_installed(kind)]
        if usable and self._types[source.key] not in usable:
            # A process may hold a topic under only one type at a time.
            self._drop_latched(source)
            self._node.destroy_subscription(self.live[source.key])
            self._types[source.key] = usable[0]
            self.live[source.key] = self._subscribe(source, self._take, self._qos)
        for kind in sorted(offered - {self._types[source.key]}):
            taken = self._types[source.key] if usable else " or ".join(source.types)
            why = f"not {taken}" if usable or kind not in source.types else "which is not installed"
            health.reject(source.topic, "wrong_type", f"a publisher sends {kind}, {why}")

    def _drop_latched(self, source: Input) -> None:
        if source.key in self._latched:
            self._node.destroy_subscription(self._latched.pop(source.key))
