"""Large errors that a robot allows for with no warning, though only once it has learned them."""

from collections.abc import Iterator

from ...settings import Settings, systematic
from ._advice import Finding, advice
from ._replay import Run

_BIASED = 3.0  # times a stated deviation
_GYRO_BIAS = 0.015  # rad/s; a gyro that has been calibrated at all has less
# Deviations of a prior. A filter's estimate lies between the prior and the truth, so it is low.
_UNUSUAL = 1.25
_SURE = 2.0  # deviations of the estimate itself
# The inputs that have each systematic error, and the kind of fault that it is.
_ERRORS = {
    "odom_scale": (("odom",), "scale"),
    "odom_turn_scale": (("odom",), "turn_scale"),
    "range_scale": (("ranges",), "scale"),
    "sighting_scale": (("tags", "sightings", "relative_pose"), "scale"),
    "sighting_bearing_bias": (("tags", "sightings", "relative_pose"), "angle"),
}


def learned_errors(settings: Settings, run: Run) -> Iterator[Finding]:
    """A fix whose error lasts, a biased gyro or range, and unusual values of self-calibration."""
    account, inputs = run.accounts[settings.name], settings.inputs()

    def finding(key: str, kind: str, problem: str) -> Finding:
        return Finding(inputs[key].topic.strip("/"), problem, *advice(settings, key, kind, 0, 0))

    for key in sorted(inputs.keys() & account.smoothed):
        problem = f"{inputs[key].topic} has an error that lasts, which cannot be averaged away"
        yield finding(key, "smoothed", problem)
    if abs(account.gyro_bias) > max(_GYRO_BIAS, _BIASED * settings.imu_bias_std):
        problem = f"imu reads {account.gyro_bias:.3f} rad/s at rest, which was learned and removed"
        check = "Let the robot stand for a few seconds before it drives. If it cannot:"
        yield Finding("imu", problem, check, f"imu_bias_std: {abs(account.gyro_bias):.2g}")
    for row in run.residuals:
        key, bias = row["source"], row["bias"]
        is_range = row["robot"] == settings.name and key.startswith("ranges.")
        if is_range and settings.self_calibration and abs(bias) > _BIASED * row["stated"]:
            problem = f"{inputs[key].topic} is off by {bias:+.2f} m, which self-calibration covers"
            yield finding(key, "range_bias", problem)
    for name in sorted(account.learned.keys() & _ERRORS):
        (tables, kind), usual, (value, std) = _ERRORS[name], systematic(name), account.learned[name]
        off = abs(value - settings.calibration.get(name, (usual.neutral,))[0])
        if off > max(_UNUSUAL * usual.std, _SURE * std):
            keys = [key for key in account.received if key.partition(".")[0] in tables]
            if name == "odom_turn_scale" and settings.use_imu and settings.imu_yaw_rate:
                keys = ["imu"]
            for key in sorted(keys):
                problem = f"{inputs[key].topic} has {name} = {value:.3g}, as was learned"
                yield finding(key, kind, problem)
