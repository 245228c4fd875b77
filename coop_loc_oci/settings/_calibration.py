"""The parameters of calibration, and the systematic errors that a robot can be told or learn."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..parameters import CommonParameters, Numbers, family, parameter, unknown

FAR_BIAS = "bias_of_"  # then the name of a beacon, or of a neighbour that takes no ranges


class Systematic(NamedTuple):
    """A perfect sensor has the ``neutral`` value. One with no ``std`` is fixed by default."""

    neutral: float
    std: float
    low: float
    high: float
    meaning: str


SYSTEMATIC = {
    "odom_scale": Systematic(1.0, 0.07, 0.2, 5.0, "The true distance over the odometry's"),
    "odom_turn_scale": Systematic(1.0, 0.05, 0.2, 5.0, "The true turn over the odometry's"),
    "odom_yaw_rate_bias": Systematic(
        0.0, 0.005, -1.0, 1.0, "What the odometry adds to the yaw rate while it moves (rad/s)"
    ),
    "odom_turn_loss": Systematic(0.0, 0.0, -2.0, 2.0, "Distance lost in turning (m/rad)"),
    "odom_delay": Systematic(
        0.0, 0.0, -2.0, 2.0, "How long after its stamp the odometry's motion happens (s)"
    ),
    "range_bias": Systematic(0.0, 0.25, -100.0, 100.0, "What this radio adds to a range (m)"),
    "range_scale": Systematic(1.0, 0.05, 0.2, 5.0, "Its ranges over the true ones"),
    "range_delay": Systematic(0.0, 0.0, -2.0, 2.0, "How late ranges are stamped (s)"),
    "sighting_scale": Systematic(1.0, 0.03, 0.2, 5.0, "Sighted distances over the true ones"),
    "sighting_bearing_bias": Systematic(0.0, 0.03, -1.0, 1.0, "What it adds to a bearing (rad)"),
    "sighting_range_bias": Systematic(0.0, 0.0, -100.0, 100.0, "What it adds to a distance (m)"),
    "sighting_depth": Systematic(
        0.0, 0.0, -1.0, 2.0, "1 if a sighting's distance is depth along the sensor's x axis"
    ),
    "sighting_delay": Systematic(0.0, 0.0, -2.0, 2.0, "How late sightings are stamped (s)"),
    "fix_delay": Systematic(0.0, 0.0, -2.0, 2.0, "How late fixes are stamped (s)"),
}
_FAR = Systematic(0.0, 0.25, -100.0, 100.0, "What the radio of that beacon adds to a range (m)")
# Without a fix of the heading, the direction in which the wheels drive cannot be told from that in
# which a camera looks, so the two have one prior.
_ODOM_ANGLE = SYSTEMATIC["sighting_bearing_bias"]
_NEVER_FREE = "range_delay", "sighting_delay", "fix_delay"


def systematic(name: str) -> Systematic:
    """The declaration of a systematic error."""
    return _FAR if name.startswith(FAR_BIAS) else SYSTEMATIC[name]


# The defaults under `self_calibration`. One that names a second parameter yields to that, too.
REALISTIC: dict[str, tuple[Any, str]] = {
    "odom_position_noise": (1e-7, ""),
    "odom_yaw_noise": (1e-7, ""),
    "odom_position_growth": ((2e-3, 2e-4, 1e-3), "odom_position_noise"),
    "odom_yaw_growth": ((5e-4, 5e-3), "odom_yaw_noise"),
    "odom_timing_std": (0.2, "odom_yaw_noise"),
    "imu_bias_std": (0.001, ""),
    "range_std": (0.1, ""),
    "range_noise_growth": (0.01, ""),
    "relative_pose_noise": ((0.03, 0.07, 0.014), "relative_pose_std"),
    "range_correlation_time": (2.0, ""),
    "sighting_correlation_time": (1.0, ""),
    "pose_correlation_time": (5.0, ""),
    "gnss_correlation_time": (60.0, ""),
}
_TIME: dict[str, Any] = {"low": 0, "high": 3600}


def with_realistic_defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters, with what `self_calibration` assumes wherever they are silent."""
    if given.get("self_calibration") is not True:
        return dict(given)
    assumed = {name: value for name, (value, rival) in REALISTIC.items() if not given.get(rival)}
    return assumed | dict(given)


@dataclass(frozen=True)
class CalibrationParameters(CommonParameters):
    """What a robot does about errors that are not white noise."""

    self_calibration: bool = parameter(
        bool,
        False,
        "Estimate the sensors' systematic errors, and use [defaults that suit real "
        "sensors](calibration.md#defaults) wherever no noise is given.",
    )
    calibration_file: str = parameter(
        str,
        "",
        "With `self_calibration`, the node saves what it has learned here, and starts from it. "
        "`{name}` stands for the robot's name.",
    )
    range_correlation_time: float = parameter(
        float, 0.0, "How long (s) the error of a range lasts. 0 takes each as new.", **_TIME
    )
    sighting_correlation_time: float = parameter(float, 0.0, "The same for sightings.", **_TIME)
    pose_correlation_time: float = parameter(
        float, 0.0, "The same for fixes in the map frame, as from AMCL.", **_TIME
    )
    gnss_correlation_time: float = parameter(
        float, 0.0, "The same for GNSS. Above 0, neighbours may share that error too.", **_TIME
    )
    calibration: Mapping[str, Numbers] = family(
        "name",
        float,
        "A [systematic error](calibration.md#what-is-calibrated): its value, and perhaps the "
        "standard deviation from which `self_calibration` starts. With 0 it is fixed.",
        lengths=(1, 2),
    )

    def prior(self, name: str) -> tuple[float, float]:
        """A systematic error's value and deviation before any is learned. With 0 it is fixed.

        This and `with_realistic_defaults` are all that `self_calibration` does to the filter.
        """
        usual = _ODOM_ANGLE if name == "odom_angle" else systematic(name)
        given = self.calibration.get(name, ())
        free = self.self_calibration and name not in _NEVER_FREE
        return given[0] if given else usual.neutral, free * (given[1] if given[1:] else usual.std)

    def conflicts(self) -> Iterator[str]:
        """What is wrong with the values together."""
        yield from super().conflicts()
        ends = [FAR_BIAS + name for name in (*self.landmarks, *self.neighbors)]
        for name, numbers in self.calibration.items():
            far = name.startswith(FAR_BIAS) and self.is_robot(name.removeprefix(FAR_BIAS))
            if name not in SYSTEMATIC and name not in ends and not far:
                yield unknown("calibration", name, [*SYSTEMATIC, *ends])
            elif problem := out_of_range(name, numbers):
                yield f"calibration.{problem}"


def out_of_range(name: str, numbers: Numbers) -> str:
    """Why a value and its deviation cannot be those of this error, or nothing if they can."""
    _, _, low, high, _ = systematic(name)
    if not low <= numbers[0] <= high:
        return f"{name} must be from {low:g} to {high:g}, not {numbers[0]:g}"
    if numbers[1:] and numbers[1] and not 1e-6 <= numbers[1] <= high:
        return f"{name} must have a deviation of 0, or from 1e-06 to {high:g}, not {numbers[1]:g}"
    return ""
