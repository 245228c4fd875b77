"""The rows and columns of the flaw matrix: which sources there are, and their possible flaws."""

from ._flaws import SIGNAL_FLAWS
from ._incident import GUIDE

DRONE = "drone_"  # begins the name of each source that is on a drone

# Each kind of source, with the keys under which it may be named. The order is part of the seeds.
GROUND_SOURCES = {
    "wheels": ("suspect.odom",),
    "lidar": ("suspect.odom",),
    "gyro": ("suspect.imu",),
    "compass": ("suspect.imu",),
    "position": ("suspect.position",),
    "pose": ("suspect.absolute_pose",),
    "range": ("suspect.b0", "suspect.b1", "suspect.b2", "suspect.b3"),
    "camera": ("suspect.relative_pose",),
    "neighbour": (f"suspect.{GUIDE}/bound", "maps_disagree", "suspect.relative_pose"),
}
_ON_BOTH = "position", "pose", "range", "camera", "neighbour"
SOURCES = {
    **GROUND_SOURCES,
    f"{DRONE}odometry": ("suspect.odom",),
    **{DRONE + source: GROUND_SOURCES[source] for source in _ON_BOTH},
}

_SEVERAL_AXES = "wheels", "lidar", "odometry", "position", "pose", "camera", "neighbour"
# The flaws that only some kinds of source can have.
_ONLY = {
    "axis_frozen": _SEVERAL_AXES,
    "axis_wrong": _SEVERAL_AXES,
    "mount": (*_SEVERAL_AXES, "range"),
    "tilt": ("lidar", "odometry", "pose", "camera", "neighbour"),
}
_WITH_A_WORLD = "odometry", "position", "pose"


def cells() -> list[tuple[str, str]]:
    """Each source with each flaw that is tried on it. A range has no sign, and only one axis.

    To save time, drones get only the warp and the flaws of geometry and of single axes.
    """
    senseless = {("range", "sign"), ("range", "unsensed")}
    found = [(s, flaw) for s in GROUND_SOURCES for flaw in SIGNAL_FLAWS]
    for source in SOURCES:
        kind = source.removeprefix(DRONE)
        flaws = ["warp", *(flaw for flaw, kinds in _ONLY.items() if kind in kinds)]
        if kind != source and kind in _WITH_A_WORLD:
            flaws.append("world_tilt")
        found += [(source, flaw) for flaw in flaws]
    return [cell for cell in found if cell not in senseless]
