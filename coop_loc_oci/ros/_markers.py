"""What RViz draws of a robot: its 3-sigma ellipse, heading, name, state and links."""

import math
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from ..models import ellipse
from ..recovery import State
from ..robot import Finished
from ..settings import Settings
from ._messages import time_message

_BLUE, _GREY = (0.2, 0.6, 1.0), (0.7, 0.7, 0.7)
_COLOURS = {State.IN_DOUBT: (1.0, 0.7, 0.1), State.LOST: (1.0, 0.2, 0.2)}
_LINE, _TEXT, _NOSE = 0.02, 0.25, 0.3  # metres


def markers(finished: Finished, settings: Settings) -> Any:
    """The `visualization_msgs/MarkerArray` of one tick."""
    estimate = finished.estimate
    x, y, z, yaw = settings.layout.pose(estimate.state)
    count = min(settings.layout.positions, 2)
    spread = np.zeros((2, 2))
    spread[:count, :count] = estimate.bound[:count, :count]
    outline = [(x + dx, y + dy, z) for dx, dy in ellipse(spread).tolist()]
    nose = x + _NOSE * math.cos(yaw), y + _NOSE * math.sin(yaw), z
    links = [end for link in finished.links for end in ((x, y, z), link[:3])]

    def marker(part: str, kind: int, colour: tuple[float, ...], points: list[Any]) -> Any:
        one = Marker(type=kind, points=[Point(x=a, y=b, z=c) for a, b, c in points])
        one.header.stamp, one.header.frame_id = time_message(estimate.stamp), settings.map_frame
        one.ns, one.scale.x = f"{settings.name}/{part}", _LINE
        one.color = ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=1.0)
        one.lifetime = Duration(sec=math.ceil(3 * settings.period))
        return one

    lines = marker("links", Marker.LINE_LIST, _GREY, links)
    lines.action = Marker.ADD if links else Marker.DELETE
    label = marker("name", Marker.TEXT_VIEW_FACING, _GREY, [])
    label.text = settings.name + f" ({finished.state.value})" * (finished.state in _COLOURS)
    label.scale.z, label.pose.position = _TEXT, Point(x=x, y=y, z=z + _TEXT)
    colour = _COLOURS.get(finished.state, _BLUE)
    shapes = [marker("ellipse", Marker.LINE_STRIP, colour, outline), lines, label]
    if settings.layout.yaw:
        shapes.append(marker("heading", Marker.LINE_LIST, colour, [(x, y, z), nose]))
    return MarkerArray(markers=shapes)
