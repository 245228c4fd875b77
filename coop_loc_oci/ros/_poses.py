"""The estimate in each form that other nodes take: odometry, a pose, a GNSS fix and TF."""

import math
from importlib.util import find_spec
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped, TwistWithCovariance
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import NavSatFix, NavSatStatus

from .._errors import CoopLocError
from ..robot import Estimate, Finished, Localizer, MapTransform, Transform
from ..sensors import TF_MESSAGE, latitude_longitude_altitude
from ._messages import (
    filled,
    from_frd,
    message_type,
    neighbor_message,
    odometry_message,
    quaternion,
    time_message,
)

_DEPTH = 10


def has_tf() -> bool:
    """Whether TF's message is installed. The rclpy wheels come without it."""
    return find_spec("tf2_msgs") is not None


class Poses:
    """Publishes reliably, which suits subscribers of either kind."""

    def __init__(self, node: Any, localizer: Localizer) -> None:
        self._localizer = localizer
        self._settings = s = localizer.settings
        self._base_frame = s.base_frame.strip("/") or "base_link"
        self._estimate = node.create_publisher(Odometry, "estimate", _DEPTH)
        # Those who listen to `amcl_pose` ask for a latched topic, and match no other.
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "estimate_pose", latched)
        self._fix = node.create_publisher(NavSatFix, "estimate_fix", _DEPTH) if s.datum else None
        depth = _DEPTH * max(s.max_neighbors, 1)
        self._neighbors = node.create_publisher(Odometry, "neighbor_poses", depth)
        self._tf, self._map = None, MapTransform(s, localizer.health)
        if has_tf() and s.publish_tf and s.layout.yaw:
            self._tf = node.create_publisher(message_type(TF_MESSAGE), "/tf", _DEPTH)
        elif s.tags_on_tf and not has_tf():
            raise CoopLocError("tags come on /tf, but tf2_msgs is not installed")
        elif s.publish_tf and s.layout.yaw:
            node.get_logger().warning("tf2_msgs is not installed, so no TF is read or published")

    def message(self, estimate: Estimate) -> Any:
        """An estimate as a `nav_msgs/Odometry`."""
        s = self._settings
        return odometry_message(estimate, s.layout, s.map_frame.strip("/"), self._base_frame)

    def publish(self, message: Any) -> None:
        """Publish a `message`, in each of its forms."""
        self._estimate.publish(message)
        # This one is latched, so it must be kept fresh even while nobody listens.
        self._pose.publish(PoseWithCovarianceStamped(header=message.header, pose=message.pose))
        if self._fix is not None and self._fix.get_subscription_count():
            self._fix.publish(self._as_fix(message))

    def publish_neighbors(self, tick: Finished) -> None:
        """Publish each tracked neighbour's pose in the base frame, if anyone is listening."""
        if self._neighbors.get_subscription_count():
            for name, seen in tick.neighbor_poses().items():
                self._neighbors.publish(
                    neighbor_message(seen, tick.estimate, self._base_frame, name)
                )

    def _as_fix(self, message: Any) -> Any:
        fix, at, s = NavSatFix(), message.pose.pose.position, self._settings
        fix.header.stamp, fix.header.frame_id = message.header.stamp, self._base_frame
        fix.status.status = NavSatStatus.STATUS_FIX
        place = latitude_longitude_altitude((at.x, at.y, at.z), s.datum)
        fix.latitude, fix.longitude = place[:2]
        fix.altitude = place[2] if s.layout.positions == 3 else math.nan
        fix.position_covariance = message.pose.covariance.reshape(6, 6)[:3, :3].ravel()
        fix.position_covariance_type = NavSatFix.COVARIANCE_TYPE_KNOWN
        return fix

    def carried(self, estimate: Estimate) -> None:
        """Publish the estimate at the last odometry's stamp, and the transform that gives it."""
        s, sensors = self._settings, self._localizer.sensors
        report, twist = sensors.track.steps.last, sensors.intake.odometry.twist
        assert report is not None
        child = (self._tf is not None and self._map.own_base(sensors)) or report.frames[1]
        self._base_frame = s.base_frame.strip("/") or child or "base_link"
        if not isinstance(twist, TwistWithCovariance):  # it has been moved to the base
            twist = filled(TwistWithCovariance(), twist)
        message = self.message(estimate)
        message.twist = from_frd(twist) if report.flipped else twist
        self.publish(message)
        if self._tf is not None:
            pose = s.layout.pose(estimate.state)
            self._send(self._tf, self._map.add(estimate.stamp, pose, estimate.tilt, sensors))

    def follow_tf(self, message: Any) -> None:
        """Publish the transforms that were waiting for this TF message."""
        if self._tf is not None:
            self._send(self._tf, self._map.hear(message, self._localizer.sensors))

    def _send(self, publisher: Any, transforms: list[Transform]) -> None:
        if not transforms:
            return
        message = publisher.msg_type()
        for transform in transforms:
            stamp, child, pose = transform
            stamped = TransformStamped(child_frame_id=child)
            stamped.header.frame_id = self._map.parent_of(transform)
            stamped.header.stamp = time_message(stamp)
            shift = stamped.transform.translation
            shift.x, shift.y, shift.z = pose[:3]
            stamped.transform.rotation = quaternion(*pose[3:])
            message.transforms.append(stamped)
        publisher.publish(message)
