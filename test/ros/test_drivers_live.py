"""A node reads a type of which it knows nothing but the paths of its fields."""

import pytest
import ros_support
from ros_support import START
from support import Fields, pose

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry
from visualization_msgs.msg import MarkerArray

pytestmark = pytest.mark.ros
DRIVER = {
    "drivers.cam.topic": "markers",
    "drivers.cam.type": "visualization_msgs/msg/MarkerArray",
    "drivers.cam.id": "markers.id",
    "drivers.cam.value": "markers.pose",
    "drivers.cam.stamp": "markers.header.stamp",
    "tags.door.driver": "cam",
    "tags.door.id": 7,
    "tags.door.target": "door",
    "tags.door.std": [0.05] * 4,
    "landmarks.door": [3.0, 0.0, 0.0, 0.0],
    "landmark_std.door": 0.01,
}


def markers(stamp):
    seen = pose(stamp, 2.5, -0.25)
    return Fields(markers=[Fields(header=seen.header, id=7, pose=seen.pose.pose)])


def test_an_array_of_markers_locates_a_live_node(tmp_path):
    with ros_support.bench(tmp_path) as bench:
        bench.start("robot1", **START, **DRIVER)
        missing, log = bench.start("robot2", **DRIVER | {"drivers.cam.type": "absent_msgs/Tags"})
        estimates = bench.listen(Odometry, "/robot1/estimate")
        bench.stand_still("robot1")
        bench.stream(MarkerArray, "/robot1/markers", markers)
        bench.until(lambda: estimates and estimates[-1].pose.covariance[0] < 0.01)
        place = estimates[-1].pose.pose.position
        assert (place.x, place.y) == pytest.approx((0.5, 0.25), abs=0.05)
        assert missing.wait(30) == 2
        assert "absent_msgs/msg/Tags is not installed" in log()
