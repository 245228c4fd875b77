"""Distances to robots and beacons, as from UWB radios."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from .._errors import InputError
from ..models import Mount, Range, Reading
from ..parameters import (
    MOUNT,
    NANO,
    REQUIRED,
    Numbers,
    is_label,
    parameter,
    table,
)
from ._checks import finite
from ._covariance import UNMEASURED, axis_names, stated_variance
from ._drivers import DriverParameters
from ._labelled import unknown_targets
from ._source import Context, Source


@dataclass(frozen=True)
class RangeSettings:
    """The ranges to one target: a `sensor_msgs/Range` topic, or one ID of a driver."""

    topic: str = parameter(str, REQUIRED, "The topic of this range. A `driver` takes its place.")
    target: str = parameter(str, REQUIRED, "The neighbour or landmark (beacon) at the far end.")
    std: float = parameter(
        float,
        0.0,
        "Its noise (m) when a message has no variance; 0 takes `range_std`.",
        low=0,
        high=1e4,
    )
    bias: float = parameter(float, 0.0, "Subtracted from every range (m).", low=-1e3, high=1e3)
    mount: Numbers = parameter(float, (), "The antenna's x, y, z on this robot.", **MOUNT)
    target_mount: Numbers = parameter(float, (), "The antenna's x, y, z on the target.", **MOUNT)
    min_interval: float = parameter(
        float,
        0.0,
        "Use at most one range in this time (s).",
        low=0,
        high=3600,
    )
    correlation_time: float = parameter(
        float,
        -1.0,
        "How long (s) its error lasts. Negative takes `range_correlation_time`.",
        low=-1,
        high=3600,
    )
    mutual: bool = parameter(
        bool,
        True,
        "If the target ranges this robot too, take the two as the same exchanges and use only "
        "those of the robot whose name sorts first.",
    )
    driver: str = parameter(str, "", "The row of `drivers` whose messages hold this range.")
    id: str = parameter(str, "", "The far end's ID in those messages.", whole=True)


@dataclass(frozen=True)
class RangeParameters(DriverParameters):
    """The parameters under `ranges`."""

    range_std: float = parameter(
        float, 0.0, "The noise (m) of ranges that give none; 0 refuses those.", low=0, high=1e4
    )
    range_noise_growth: float = parameter(
        float, 0.0, "Further noise in every range, as a share of its length.", low=0, high=1
    )
    ranges: Mapping[str, RangeSettings] = table(RangeSettings)

    def conflicts(self) -> Iterator[str]:
        """What is wrong with the values together."""
        yield from super().conflicts()
        for label, radio in self.ranges.items():
            if not is_label(label):
                yield f"ranges.{label}: a label holds only letters, digits and underscores"
            if not (radio.topic or radio.driver) or not radio.target:
                yield f"ranges.{label} needs both a topic and a target"
            if radio.topic and radio.driver:
                yield f"ranges.{label} takes a topic or a driver, not both"
        yield from unknown_targets("ranges", self.ranges, self)
        yield from self.driven_conflicts("ranges", self.ranges)
        topics = [radio.topic for radio in self.ranges.values() if radio.topic]
        if len(set(topics)) < len(topics):
            yield "two ranges have the same topic, so its readings would count twice"


class RangeSource(Source):
    """The ranges to one target. Those from a driver have no topic of their own."""

    def __init__(self, settings: RangeParameters, label: str) -> None:
        self.radio = radio = settings.ranges[label]
        super().__init__(f"ranges.{label}", radio.topic or f"ranges.{label}", required=True)
        self.types = () if radio.driver else ("sensor_msgs/msg/Range",)
        self._place = settings.landmarks.get(radio.target)
        self._std, self._growth = radio.std or settings.range_std, settings.range_noise_growth
        self.far_end, self.correlation_time = radio.target, radio.correlation_time
        self._model = Range(Mount(*radio.mount[:3]), self._place, Mount(*radio.target_mount[:3]))
        self._last_used = 0
        if radio.mutual and self._place is None:
            self.mutual_with = (radio.target,)

    def read(self, message: Any, context: Context) -> Reading | None:
        """A `sensor_msgs/Range`, which has no variance before ROS 2 Iron."""
        radio = self.radio
        distance, low, high = float(message.range), message.min_range, message.max_range
        finite([distance], "the range")
        if distance < 0.0 or (low < high and not low <= distance <= high):
            raise InputError(f"the range {distance:g} is outside its limits", "out_of_range")
        variance = stated_variance(float(getattr(message, "variance", 0.0))) or self._std**2
        if math.isnan(variance):
            raise InputError("the variance is NaN", "not_finite")
        axis_names(
            [0] if 0.0 < variance < UNMEASURED else [], [] if variance else [0], "the range's std"
        )
        if abs(context.stamp - self._last_used) < radio.min_interval * NANO:
            return None
        self._last_used = context.stamp
        model = self._model
        if radio.mount and any(context.tilt):
            mount = Mount(*Mount(*radio.mount).tilted(*context.tilt)[:3])
            model = Range(mount, self._place, Mount(*radio.target_mount[:3]))
        reading = Reading(
            model,
            distance - radio.bias,
            variance + (self._growth * distance) ** 2,
            radio.target if self._place is None else (),
            mutual=bool(self.mutual_with),
        )
        reading.landmark = "" if self._place is None else radio.target
        return reading
