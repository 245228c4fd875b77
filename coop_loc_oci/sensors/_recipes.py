"""Where well-known drivers keep their IDs, distances and poses."""

from typing import NamedTuple

# Nooploop's own driver is for ROS 1. Its ports to ROS 2 keep the fields, and rename the package.
_NLINK = "nlink_parser_ros2_interfaces", "nlink_parser"


class Recipe(NamedTuple):
    """A driver's message types, the table that it feeds, and the paths of its IDs and values."""

    types: tuple[str, ...]
    table: str
    id: str
    value: str
    holds_last: bool = False  # a distance that was not measured is sent as it last was


def _linktrack(*messages: str) -> tuple[str, ...]:
    return tuple(f"{package}/msg/Linktrack{name}" for package in _NLINK for name in messages)


RECIPES = {
    "linktrack": Recipe(
        _linktrack("Nodeframe3", "Nodeframe2", "Nodeframe5"), "ranges", "nodes.id", "nodes.dis"
    ),
    "linktrack_tag": Recipe(_linktrack("Tagframe0"), "ranges", "", "dis_arr", holds_last=True),
    "ros2_aruco": Recipe(
        ("ros2_aruco_interfaces/msg/ArucoMarkers",), "tags", "marker_ids", "poses"
    ),
    "aruco_opencv": Recipe(
        ("aruco_opencv_msgs/msg/ArucoDetection",), "tags", "markers.marker_id", "markers.pose"
    ),
}
