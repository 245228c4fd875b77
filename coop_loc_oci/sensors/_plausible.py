"""Refuse the detections of tags that cannot be right, whatever the robots' poses are."""

import math
from collections.abc import Sequence

from .._errors import InputError
from .._linalg import Array
from ..models import Mount, rotation
from ._checks import MOST_LEAN

_OPTICAL = rotation(-math.pi / 2, 0.0, -math.pi / 2)  # z forward and y down, in a body's axes
_UPRIGHT = math.cos(MOST_LEAN)
_IN_VIEW = math.cos(math.radians(60))  # a camera sees this far from its axis
_OVERHEAD = 1.0  # metres; no roughly typed height is further off
_FACING_AWAY = math.cos(math.radians(60))  # 30° past edge on, which is more than a tag's noise


def lean_of(camera: Array, attitude: Array, on_target: Array) -> float:
    """The angle by which a detection makes its target lean, or 0 if that is believable."""
    up = float(camera[2] @ attitude @ on_target[2])
    return 0.0 if up >= _UPRIGHT else math.acos(max(up, -1.0))


def check_axes(
    frame: str, camera: Array, position: Sequence[float], attitude: Array, on_target: Array
) -> None:
    """Refuse a leaning detection that is upright and in view once read in the other usual axes."""
    ahead = _IN_VIEW * math.hypot(*position)
    overhead = camera[2, 2] > _UPRIGHT and position[2] > ahead
    if overhead and not lean_of(camera @ _OPTICAL, attitude, on_target):
        raise _not_optical(frame, "the tag is overhead, and its target lies on its side")
    aside = camera[2, 1] < -_UPRIGHT and position[0] > ahead
    if aside and not lean_of(camera @ _OPTICAL.T, attitude, on_target):
        raise InputError(
            f"the camera's frame {frame!r} is an optical one, but the detections have x forward; "
            "give the detector the frame of the camera's body",
            "camera_frame",
        )


def check_height(frame: str, mount: Mount, position: Sequence[float], expected: float) -> None:
    """Refuse a detection far above or below the ``expected`` height of its target."""
    off = mount.z + float(rotation(*mount[3:])[2] @ position) - expected
    if abs(off) > max(_OVERHEAD, _UPRIGHT * math.hypot(*position)):
        side = "above" if off > 0.0 else "below"
        raise _not_optical(
            frame, f"the tag is {abs(off):.1f} m {side} the height that it was given"
        )


def check_facing(frame: str, position: Sequence[float], attitude: Array, on_target: Array) -> None:
    """Refuse a tag that is seen from behind. With y up, a tag's z points out of its face."""
    away = float(attitude[:, 2] @ position) > _FACING_AWAY * math.hypot(*position)
    if away and on_target[2, 1] > _UPRIGHT:
        raise InputError(
            f"the tag faces away from the camera {frame!r}; if the detector has z into the tag "
            "and y down, target_mount must have them so too",
            "tag_facing_away",
        )


def _not_optical(frame: str, what: str) -> InputError:
    return InputError(
        f"seen from the camera's frame {frame!r}, {what}; that should be an optical frame, with z "
        "forward, in TF or in mounts",
        "camera_frame",
    )
