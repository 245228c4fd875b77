"""The line of YAML, or the check, that would mend a source with a kind of fault."""

from typing import NamedTuple

from ...settings import Settings

_LEARN = "self_calibration: true"
_MOUNT = "Check its mount in TF or in mounts"
_LASTING = {"fix": "gnss_correlation_time", "absolute_pose": "pose_correlation_time"}
_OF_TURN = {
    "odom": "Check the wheel separation. Skid steering needs a larger one than the true.",
    "imu": "Check the gyro's sign, its unit (rad/s) and its mount. Or turn by the wheels:",
}


class Finding(NamedTuple):
    """A source at fault, what is wrong with it, what to check, and a parameter to set."""

    source: str
    problem: str
    check: str
    yaml: str = ""


def advice(settings: Settings, key: str, kind: str, size: float, stated: float) -> tuple[str, str]:
    """What to check, and a parameter to set, for the input ``key``. Either may be empty.

    ``size`` is the fault's, and ``stated`` is the deviation that the source claims, or zero.
    """
    table = key.partition(".")[0]
    learn = "" if settings.self_calibration else _LEARN
    if kind.startswith("turn_"):
        if key == "imu":
            return _OF_TURN[key], "imu_yaw_rate: false"
        return _OF_TURN["odom"], learn
    if key == "imu":
        check = "The heading must be 0 at east, and grow to the left. If it is 0 at north:"
        if kind in ("bias", "offset"):
            return check, f"imu_heading_offset: {settings.imu_heading_offset + 1.5708:.4f}"
        return "Keep the compass away from motors and steel, or do without:", "imu_heading: false"
    if key == "odom" and kind in ("white", "slip", "carried", "lasting"):
        return "Check the odometry's driver: it misses some motion, or drifts.", ""
    if kind in ("white", "lasting"):
        floor = f"min_std: {{{key}: {size * stated:.2g}}}" if stated else ""
        return "Its stated covariance is too small. Put a floor under it:", floor
    if kind == "smoothed":
        name = f"{key}.correlation_time" if "." in key else _LASTING.get(key)
        return "Say for how long (s) its error lasts:", f"{name}: 120" if name else ""
    checks = {
        "scale": {
            "odom": "Check the wheel radius.",
            "ranges": "Check the radio's unit, and the beacons' places.",
        }.get(table, "Check the tag's size in the detector, and the camera's calibration."),
        "range_bias": "Calibrate the radios' antenna delay, or set this range's bias.",
        **dict.fromkeys(("angle", "mount"), f"{_MOUNT}, above all its yaw."),
        "delay": "Synchronise its clock, and stamp each message when it was measured.",
    }
    if kind in checks:
        return checks[kind], learn
    if table in ("fix", "fixes", "absolute_pose"):
        return f"{_MOUNT}, and that it has this robot's pose, in the fleet's map and datum.", ""
    if key == "odom":
        return "Check the signs and units of its pose and its twist in the driver.", ""
    return f"{_MOUNT}, and its target's ID and place. `coop-loc survey` checks typed places.", ""
