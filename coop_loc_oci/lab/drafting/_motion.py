"""The parameters that depend on how a robot moved."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..._linalg import Array
from ...parameters import NANO
from ...sensors import posed, stamp_of
from ...settings import spec_of
from ._lines import comment, line
from ._topics import Topic

_CLIMB = 0.5  # metres; a robot whose height changes by more is not on one floor
_MARGIN = 2.0  # between the speeds that were seen and the limit
_USUAL = 0.95  # faster steps than this share of them may be the very jumps that the limit is for


def _places(topic: Topic) -> Array:
    points = (posed(message).pose.position for message in topic.samples)
    return np.array([(one.x, one.y, one.z) for one in points], float).reshape(-1, 3)


def climbs(topics: Sequence[Topic]) -> bool:
    """Whether the height changes in any of these topics of poses."""
    heights = (_places(topic)[:, 2] for topic in topics)
    known = (some[np.isfinite(some)] for some in heights)
    return any(len(some) and np.ptp(np.quantile(some, [0.02, 0.98])) > _CLIMB for some in known)


def model_lines(has_odometry: bool, in_3d: bool) -> Iterator[str]:
    """The state's model, unless it is the default."""
    if has_odometry and in_3d:
        yield line("model", "spatial", "it flies or climbs")
    elif not has_odometry:
        yield line("model", "constant_velocity", "it has no odometry")
        flying = "If it flies, add `dimensions: 3`."
        yield line("dimensions", 3, "its height changes") if in_3d else comment(flying)


def speed_lines(odometry: Topic) -> Iterator[str]:
    """Limits above the defaults, for a robot that comes near those."""
    twists = [message.twist.twist for message in odometry.samples]
    stamps = [stamp_of(message) for message in odometry.samples]
    seconds = np.diff(stamps if all(stamps) else odometry.arrivals) / NANO
    steps = np.linalg.norm(np.diff(_places(odometry), axis=0), axis=1)
    by_pose = steps[seconds > 0] / seconds[seconds > 0]
    by_twist = [math.hypot(one.linear.x, one.linear.y) for one in twists]
    turning = [abs(one.angular.z) for one in twists]
    for name, unit, series in (
        ("max_speed", "m/s", (by_pose, by_twist)),
        ("max_turn_rate", "rad/s", (turning,)),
    ):
        top = max(np.quantile(np.nan_to_num([0.0, *some], posinf=0.0), _USUAL) for some in series)
        if spec_of(name).default < _MARGIN * top < spec_of(name).high:
            yield line(name, math.ceil(_MARGIN * top), f"it reached {top:.1f} {unit}")
