"""Sightings of any robot or landmark, which each message names."""

from dataclasses import dataclass
from typing import Any

from ..models import Reading
from ..parameters import STD, CommonParameters, Numbers, parameter
from ._checks import posed
from ._covariance import Noise
from ._frames import target_of
from ._sighting import MODELS, Observer, Target, sighted
from ._source import ODOMETRY, Context, Source


@dataclass(frozen=True)
class RelativePoseParameters(CommonParameters):
    """The parameters of `relative_pose`."""

    relative_pose_std: Numbers = parameter(
        float, (), "x, y, z, yaw noise for axes whose variance is zero.", lengths=(0, 4), **STD
    )
    relative_pose_noise: Numbers = parameter(
        float,
        (0.0, 0.0, 0.0),
        "The noise of a sighting's position if it states none and `relative_pose_std` is empty: "
        "at any range (m), along the line of sight as a share of the range, and in bearing (rad). "
        "Zeros refuse it.",
        lengths=(3,),
        low=0,
        high=1e4,
    )
    relative_pose_model: str = parameter(
        str,
        "pose",
        "`range_bearing` fuses x and y in polar form, which suits a sensor that measures those. "
        "`bearing` uses the direction alone.",
        choices=MODELS,
    )
    relative_pose_mutual: bool = parameter(
        bool, False, "Both robots report the same samples, as with a differential GNSS baseline."
    )


class RelativePoseSource(Source):
    """The topic `relative_pose`."""

    types = (ODOMETRY,)
    patience = 10.0  # there may be nothing in sight

    def __init__(self, settings: RelativePoseParameters) -> None:
        super().__init__("relative_pose", "relative_pose")
        self._settings = settings
        self.mutual_with = settings.neighbors if settings.relative_pose_mutual else ()

    def read(self, message: Any, context: Context) -> Reading:
        """A `nav_msgs/Odometry` that holds the pose of its child frame in its header's frame."""
        s = self._settings
        target = Target(target_of(message.child_frame_id, s), mutual=s.relative_pose_mutual)
        mount = context.placed(context.mount(message.header.frame_id, strict=False))
        noise = Noise(s.relative_pose_std, "relative_pose_std")
        sensor = Observer(mount, s.relative_pose_model, noise, s.relative_pose_noise)
        return sighted(posed(message), sensor, target, s)
