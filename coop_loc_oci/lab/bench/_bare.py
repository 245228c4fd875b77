"""The benchmark's yardstick: a node with a localizer's topics and rates that computes nothing.

It imports none of the package's numerical code, whose memory is part of what is measured.
"""

from collections.abc import Sequence

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data as best_effort
from std_msgs.msg import UInt8MultiArray

from ...ros import spinning


def run_bare(arguments: Sequence[str]) -> None:
    """Echo odometry, and the last `bound` heard on each tick, until the process is stopped."""
    with spinning(arguments) as spinner:
        node = Node(
            "bare_node",
            context=spinner.context,
            automatically_declare_parameters_from_overrides=True,
        )
        spinner.add(node)
        given = {name: one.value for name, one in node.get_parameters_by_prefix("").items()}
        estimate = node.create_publisher(Odometry, "bare/estimate", 10)
        bound = node.create_publisher(UInt8MultiArray, "bare/bound", 10)
        last = {"heard": UInt8MultiArray()}
        node.create_subscription(Odometry, "odom", lambda one: estimate.publish(one), best_effort)
        for kind, topic in (
            (Odometry, "relative_pose"),
            (PoseWithCovarianceStamped, "absolute_pose"),
        ):
            node.create_subscription(kind, topic, lambda _: None, best_effort)
        for name in given["neighbors"]:
            node.create_subscription(
                UInt8MultiArray, f"/{name}/bound", lambda one: last.update(heard=one), best_effort
            )
        node.create_timer(given.get("period", 0.1), lambda: bound.publish(last["heard"]))
        spinner.until(lambda: False)
