"""All of the node that needs no ROS: ticks, links, starting, recovery and health. Internal."""

from ._estimator import Estimator
from ._health import Health, is_problem
from ._localizer import Estimate, Finished, Localizer, Started
from ._map_transform import MapTransform, Transform
from ._public import CooperativeLocalizer

__all__ = [
    "CooperativeLocalizer",
    "Estimate",
    "Estimator",
    "Finished",
    "Health",
    "Localizer",
    "MapTransform",
    "Started",
    "Transform",
    "is_problem",
]
