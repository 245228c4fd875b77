"""What the launch tests share."""

import atexit
import contextlib
import tempfile
from pathlib import Path

import numpy as np
from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_testing.actions import ReadyToTest
from nav_msgs.msg import Odometry
from ros_support import Bench

from coop_loc_oci.ros._loopback import confined
from coop_loc_oci.ros._spin import spinning
from coop_loc_oci.sensors._checks import stamp_of

_network = contextlib.ExitStack()
atexit.register(_network.close)


def shared(path):
    return str(Path(get_package_share_directory("coop_loc_oci"), path))


def described(name, /, **arguments):
    """An installed launch file, on loopback in a domain of its own, with this process."""
    _network.close()
    _network.enter_context(confined())
    source = PythonLaunchDescriptionSource(shared(f"launch/{name}"))
    given = [(key, str(value)) for key, value in arguments.items()]
    return LaunchDescription(
        [IncludeLaunchDescription(source, launch_arguments=given), ReadyToTest()]
    )


@contextlib.contextmanager
def probe():
    with spinning() as spinner, contextlib.ExitStack() as cleanup:
        yield Bench(spinner, cleanup, Path(cleanup.enter_context(tempfile.TemporaryDirectory())))


def estimates_and_truth(names, count):
    """For each robot, its position errors and the square roots of their bounds."""
    with probe() as bench:
        logs = [
            [bench.listen(Odometry, f"/{n}/{t}") for t in ("estimate", "ground_truth")]
            for n in names
        ]
        bench.until(lambda: all(len(log) > count for pair in logs for log in pair), 180)
    for estimates, truths in logs:
        truth = {stamp_of(one): one.pose.pose.position for one in truths}
        pairs = [(one.pose, truth[stamp_of(one)]) for one in estimates if stamp_of(one) in truth]
        errors = [np.hypot(p.pose.position.x - t.x, p.pose.position.y - t.y) for p, t in pairs]
        bounds = np.sqrt([p.covariance[0] + p.covariance[7] for p, _ in pairs])
        yield np.array(errors), bounds
