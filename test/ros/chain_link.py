"""Tells robot N that it sees robot N - 1, and prints its first x: chain_link.py N."""

import sys
import time

import rclpy
from nav_msgs.msg import Odometry

number, estimates, deadline = int(sys.argv[1]), [], time.monotonic() + 150
rclpy.init()
node = rclpy.create_node("sensor", namespace=f"r{number}")
publisher = node.create_publisher(Odometry, "relative_pose", 1)
node.create_subscription(Odometry, "estimate", estimates.append, 1)
while not estimates and time.monotonic() < deadline:
    seen = Odometry(child_frame_id=f"r{number - 1}")
    seen.header.stamp, seen.pose.pose.position.x = node.get_clock().now().to_msg(), -4.0
    seen.pose.covariance[0] = seen.pose.covariance[7] = 0.01
    if number:
        publisher.publish(seen)
    rclpy.spin_once(node, timeout_sec=0.25)
print(estimates[0].pose.pose.position.x if estimates else "null", flush=True)
