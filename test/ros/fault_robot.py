"""One robot's sensors and recorder for test_faults.py: fault_robot.py INDEX SET_OFF SKEW."""

import json
import sys
import time

from nav_msgs.msg import Odometry
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from visualization_msgs.msg import MarkerArray

from coop_loc_oci.lab.worlds._planar import PUBLISHED, STEP_SECONDS, SimulatedSensors, World
from coop_loc_oci.models import PlanarOdometry
from coop_loc_oci.parameters._common import NANO
from coop_loc_oci.ros._messages import estimate_of, filled, message_type, time_message
from coop_loc_oci.ros._spin import spinning


def main(index, set_off, skew):
    world = World(4)
    sensors, name = SimulatedSensors(world, index), world.names[index]

    def record(**fields):
        print(json.dumps({"time": time.time(), **fields}), flush=True)

    def sense():
        now = time.time_ns()
        *events, _ = sensors.step(now + skew, now / NANO - set_off)
        for _, _, key, message in events:
            publishers[key].publish(filled(message_type(PUBLISHED[key])(), message))

    def on_estimate(message):
        stamp, state, bound, _ = estimate_of(message, PlanarOdometry.layout)
        x, y, _, yaw = world.pose(index, (stamp - skew) / NANO - set_off)
        record(error=(state - [x, y, yaw]).tolist(), bound=bound.tolist())

    def on_markers(message):
        (links,) = (one for one in message.markers if one.ns.endswith("links"))
        places = [world.pose(other, time.time() - set_off) for other in range(4)]
        nearest = [
            min(range(4), key=lambda i: (places[i][0] - p.x) ** 2 + (places[i][1] - p.y) ** 2)
            for p in links.points[1::2]
        ]
        record(tracked=nearest)

    with spinning() as spinner:
        node = Node("sensors", namespace=name, context=spinner.context)
        spinner.add(node)
        keys = "odom", "relative_pose", "absolute_pose"
        publishers = {
            key: node.create_publisher(message_type(PUBLISHED[key]), key, 10) for key in keys
        }
        node.create_timer(STEP_SECONDS, sense)
        node.create_subscription(Odometry, "estimate", on_estimate, 10)
        node.create_subscription(MarkerArray, "markers", on_markers, 10)
        if skew:
            clock = node.create_publisher(Clock, "/clock", 1)
            node.create_timer(
                0.01, lambda: clock.publish(Clock(clock=time_message(time.time_ns() + skew)))
            )
        spinner.until(lambda: False)


if __name__ == "__main__":
    main(int(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3]))
