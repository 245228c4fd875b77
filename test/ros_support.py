"""Real localizer processes, and a real node to talk to them with."""

import contextlib
import signal
import subprocess
import sys
import time

from support import odom

from coop_loc_oci.ros._loopback import confined
from coop_loc_oci.ros._spin import spinning

COOP_LOC = [sys.executable, "-m", "coop_loc_oci"]
START = {"initial_pose": [0, 0, 0], "initial_std": [1.0, 1.0, 0.3]}


def node_command(name, *more, **parameters):
    words = [*COOP_LOC, "node", "--ros-args", "-r", f"__ns:=/{name}", *more]
    return words + [w for key, value in parameters.items() for w in ("-p", f"{key}:={value}")]


class Bench:
    def __init__(self, spinner, cleanup, folder):
        from rclpy.node import Node

        self._spinner, self._cleanup, self._folder = spinner, cleanup, folder
        self.node = Node("bench", context=spinner.context)
        spinner.add(self.node)

    def start(self, name, *more, **parameters):
        """A localizer process, and a function that gives its log so far."""
        return self.run(name, node_command(name, *more, **parameters))

    def run(self, name, command, **options):
        """As `start`, for any command."""
        log = self._folder / f"{name}.log"
        with log.open("w") as output:
            process = subprocess.Popen(command, stdout=output, stderr=output, **options)
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.kill)
        return process, log.read_text

    def listen(self, kind, topic):
        received = []
        self.node.create_subscription(kind, topic, received.append, 100)
        return received

    def now(self):
        return self.node.get_clock().now().nanoseconds

    def stream(self, kind, topic, make, seconds=0.05):
        """Publish ``make(stamp)`` again and again, best effort."""
        from rclpy.qos import qos_profile_sensor_data

        from coop_loc_oci.ros._messages import filled

        publisher = self.node.create_publisher(kind, topic, qos_profile_sensor_data)
        return self.node.create_timer(
            seconds, lambda: publisher.publish(filled(kind(), make(self.now())))
        )

    def stand_still(self, name, x=50.0):
        from nav_msgs.msg import Odometry

        return self.stream(Odometry, f"/{name}/odom", lambda stamp: odom(stamp, x))

    def call(self, kind, name, **fields):
        client = self.node.create_client(kind, name)
        self.until(client.service_is_ready)
        future = client.call_async(kind.Request(**fields))
        self.until(future.done)
        return future.result()

    def until(self, done, seconds=60, missing=str):
        deadline = time.monotonic() + seconds
        self._spinner.until(lambda: done() or time.monotonic() > deadline)
        logs = (path.read_text() for path in self._folder.glob("*.log"))
        assert done(), f"{missing()}\n{''.join(logs)}"


@contextlib.contextmanager
def bench(folder):
    with confined(), spinning() as spinner, contextlib.ExitStack() as cleanup:
        yield Bench(spinner, cleanup, folder)


def stops_cleanly(process):
    process.send_signal(signal.SIGINT)
    return process.wait(20) == 0
