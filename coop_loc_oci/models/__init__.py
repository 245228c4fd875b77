"""Motion models, measurement models and readings."""

from ._augmented import Augmented as Augmented, Entry as Entry
from ._calibrated import Calibrated as Calibrated, Offset as Offset
from ._ellipse import SIGMAS as SIGMAS, ellipse as ellipse
from ._geometry import (
    AXES as AXES,
    ORIGIN as ORIGIN,
    YAW as YAW,
    Mount,
    Pose as Pose,
    angles as angles,
    between as between,
    compose as compose,
    compose_jacobians as compose_jacobians,
    rotation as rotation,
    wrap_angle,
)
from ._linearize import Linearized as Linearized, linearize as linearize
from ._measurement import (
    Absolute,
    Bearing,
    Linear,
    MeasurementModel,
    Range,
    RangeBearing,
    RelativePose,
    RelativePosition,
)
from ._motion import (
    ConstantVelocity,
    LinearMotion,
    MotionModel,
    Odometry as Odometry,
    PlanarOdometry,
    RandomWalk,
    SpatialOdometry,
)
from ._reading import (
    Lag,
    Origin as Origin,
    Reading,
)
from ._state import Drift, Layout, Prediction, pose_rows as pose_rows

# The public names. The others above are for the rest of this package.
__all__ = [
    "Absolute",
    "Bearing",
    "ConstantVelocity",
    "Drift",
    "Lag",
    "Layout",
    "Linear",
    "LinearMotion",
    "MeasurementModel",
    "MotionModel",
    "Mount",
    "PlanarOdometry",
    "Prediction",
    "RandomWalk",
    "Range",
    "RangeBearing",
    "Reading",
    "RelativePose",
    "RelativePosition",
    "SpatialOdometry",
    "wrap_angle",
]
