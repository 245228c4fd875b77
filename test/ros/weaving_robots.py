"""A process with the healthy sensors of `robot1` and `robot2`, which weave side by side.

Their rates differ as real sensors' do. The robots set off once both have an estimate. On
SIGUSR1 the process stops itself between two messages, so that none leaves with an old stamp.
"""

import math
import os
import signal

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Imu, Range
from support import NANO, diagonal, distance, imu, odom, pose

from coop_loc_oci.ros import filled, spinning

APART, BEACON, NOISE = 3.0, (-4.0, 1.0), 0.02
RNG = np.random.default_rng(0)


def motion(seconds):
    """The pose, speed and yaw rate on a figure of eight, at up to 1.4 m/s and 1.6 rad/s."""
    phase, rate = 0.5 * seconds * math.tanh(seconds), 0.5 * math.tanh(seconds)
    rate += 0.5 * seconds * (1 - math.tanh(seconds) ** 2)
    dx, dy = 2 * math.cos(phase), 2 * math.cos(2 * phase)
    ddx, ddy = -2 * math.sin(phase), -4 * math.sin(2 * phase)
    place = 2 * math.sin(phase), math.sin(2 * phase), math.atan2(dy, dx)
    return place, rate * math.hypot(dx, dy), rate * (dx * ddy - dy * ddx) / (dx * dx + dy * dy)


def wheels(stamp, place, speed, turn):
    message = filled(Odometry(), odom(stamp, *place))
    message.twist.twist.linear.x, message.twist.twist.angular.z = speed, turn
    message.twist.covariance = diagonal(*[NOISE**2] * 6)
    return message


def gyro(stamp, _place, _speed, turn):
    return filled(Imu(), imu(stamp, (0, 0, RNG.normal(turn, 0.01))))


def fix(stamp, place, _speed, _turn):
    noisy = pose(stamp, *RNG.normal(place, NOISE), diagonal(*[NOISE**2] * 6))
    return filled(PoseWithCovarianceStamped(), noisy)


def unstamped_range(_stamp, place, _speed, _turn):
    return filled(Range(), distance(0, RNG.normal(math.dist(place[:2], BEACON), 0.05)))


STREAMS = [
    ("odom", Odometry, wheels, 50),
    ("imu", Imu, gyro, 100),
    ("absolute_pose", PoseWithCovarianceStamped, fix, 7),
    ("uwb", Range, unstamped_range, 9),
]


def main():
    with spinning() as spinner:
        node, started = Node("sensors", context=spinner.context), {}
        spinner.add(node)

        def now():
            return node.get_clock().now().nanoseconds

        stops = []
        signal.signal(signal.SIGUSR1, lambda *_: stops.append(None))

        def publish(publisher, make, offset):
            if stops:
                stops.clear()
                os.kill(os.getpid(), signal.SIGSTOP)
            stamp = now()
            seconds = (stamp - max(started.values())) / NANO if len(started) == 2 else 0.0
            (x, y, yaw), speed, turn = motion(seconds)
            publisher.publish(make(stamp, (x, y + offset, yaw), speed, turn))

        for name, offset in ("robot1", 0.0), ("robot2", APART):
            for topic, kind, make, rate in STREAMS:
                publisher = node.create_publisher(kind, f"/{name}/{topic}", qos_profile_sensor_data)
                node.create_timer(1 / rate, lambda p=publisher, m=make, o=offset: publish(p, m, o))
            node.create_subscription(
                Odometry,
                f"/{name}/tick_estimate",
                lambda _, n=name: started.setdefault(n, now()),
                1,
            )
        spinner.until(lambda: False)


if __name__ == "__main__":
    main()
