"""What a tag's detections say by themselves: what it is on, which way up, and how high."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...models import Mount, rotation
from .._plane import plane
from ._gather import Detection, Odometry

FIXED = ""  # the carrier of a tag that is on no robot
_WINDOW = 10.0  # seconds over which odometry is taken as exact
_CLEARLY = 2.0  # how many times worse every other carrier must fit
_UPRIGHT = math.cos(math.radians(45))
_NOISE = 0.02  # m; misfits below this tell nothing


def carrier(detections: Sequence[Detection], robots: Mapping[str, Odometry]) -> str | None:
    """The robot that a tag moves with, `FIXED`, or None if the drive does not tell.

    In each window, the tag's track in its observer's odometry frame is set against standing still,
    and against each other robot's own track. A robot cannot carry a tag that it sees.
    """
    observers = {one.robot for one in detections}
    misfits: dict[str, list[float]] = {n: [] for n in (FIXED, *robots) if n not in observers}
    windows: dict[tuple[str, float], list[Detection]] = {}
    for one in detections:
        if one.robot in robots:
            windows.setdefault((one.robot, one.time // _WINDOW), []).append(one)
    for (observer, _), some in windows.items():
        times = np.array([one.time for one in some])
        poses, seen = robots[observer].at(times), np.array([one.pose.position for one in some])
        track = plane(poses) + np.exp(1j * poses[:, 3]) * plane(seen)
        track -= np.median(track.real) + 1j * np.median(track.imag)
        for name, found in misfits.items():
            other = plane(robots[name].at(times)) if name else 0.0 * track
            other -= other.mean()
            left = track - other * np.exp(1j * np.angle(np.vdot(other, track)))
            found += abs(left - np.median(left.real) - 1j * np.median(left.imag)).tolist()
    if len(misfits) == 1:
        return FIXED
    if not windows:
        return None
    sizes = {n: math.hypot(np.quantile(one, 0.8), _NOISE) for n, one in misfits.items()}
    best, second = sorted(sizes, key=sizes.__getitem__)[:2]
    return best if sizes[second] > _CLEARLY * sizes[best] else None


def height(detections: Sequence[Detection]) -> float:
    """A tag's height above the bases of the robots that saw it."""
    return float(np.median([one.pose.position[2] for one in detections]))


def upright(detections: Sequence[Detection]) -> Mount:
    """A tag's angles on a level target whose x axis is the way that the tag's z faces.

    A detector of positions gives no attitude, and the angles are then 0.
    """
    if not _has_attitude(detections):
        return Mount()
    attitudes = np.array([one.pose.attitude for one in detections])
    x, y, z = np.median(attitudes[:, 2], axis=0).tolist()  # up, in the tag's frame
    roll, pitch = math.atan2(y, z), math.atan2(-x, math.hypot(y, z))
    out = rotation(roll, pitch, 0.0)[:, 2]
    yaw = -math.atan2(out[1], out[0]) if abs(out[2]) < 0.9 else 0.0
    return Mount(roll=roll, pitch=pitch, yaw=yaw)


def gives_heading(detections: Sequence[Detection], mount: Mount) -> bool:
    """Whether a tag with this mount mostly puts its target the right way up."""
    ups = [one.pose.attitude[2] @ rotation(*mount[3:])[2] for one in detections]
    return _has_attitude(detections) and float(np.median(ups)) > _UPRIGHT


def _has_attitude(detections: Sequence[Detection]) -> bool:
    return sum(one.has_attitude for one in detections) > 0.5 * len(detections)
