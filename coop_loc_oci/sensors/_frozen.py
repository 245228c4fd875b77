"""Find the axes of a source that keep one value while odometry says that they must change.

Noise makes a live axis change with every reading. One that repeats is stale, rounded, or not
measured at all, and fusing it again and again would hold the estimate back. So it is left out as
soon as the robot has moved by about its noise. It is reported only after more motion than
rounding or a slow update can explain.

Readings of other robots are not tested, since two robots may well keep their distance.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._linalg import root
from ..models import (
    AXES,
    YAW,
    Absolute,
    Mount,
    Pose,
    Range,
    RangeBearing,
    Reading,
    RelativePose,
    between,
    compose,
    rotation,
    wrap_angle,
)
from ..parameters import NANO
from ._odometry_check import CREEP

# In standard deviations, the change that still counts as none. It is tiny, since a robot whose
# wheels spin is seen almost still. A frozen latitude gives a north that varies a little with east.
_SAME, _SAME_IN_GNSS = 1e-9, 1e-3
_REPEATS = 2  # noise may repeat a value once by chance
_LEAST_TO_DROP = 0.02  # metres or radians of motion, however small the stated noise is
_LEAST_TO_REPORT = 0.5  # metres or radians; a localizer may hold its pose over this much
_ROUNDING = 5.0  # standard deviations; the diagonal of the cell that a position is rounded to
_LONGEST_HOLD = 2 * NANO  # a driver may send a slow sensor's last value again for this long
_DRIFT = 0.05  # metres, or radians, by which odometry may be off for each metre driven
_MAX_STREAMS = 256


class Screened(NamedTuple):
    """What is left of a reading, if anything is, and the names of the axes to report as frozen."""

    reading: Reading | None
    frozen: tuple[str, ...] = ()


@dataclass
class _Run:
    """The readings in which one axis has had the same value."""

    value: float
    began: int
    start: tuple[int, Pose, Reading]  # the stamp, odometry and reading that motion is measured from
    repeats: int = 0
    dropped: bool = False
    reported: bool = False


class FrozenAxes:
    """Take the frozen axes out of one robot's readings."""

    def __init__(self) -> None:
        self._streams: dict[tuple[object, ...], list[_Run]] = {}

    def screen(self, key: str, stamp: int, pose: Pose, reading: Reading) -> Screened:
        """Test a reading of the input ``key``, given the odometry's ``pose`` at its stamp."""
        if reading.targets:
            return Screened(reading)
        names, stds = _row_names(reading), np.linalg.norm(reading.noise_root, axis=1).tolist()
        runs = self._extend_runs((key, reading.landmark, names), (stamp, pose, reading), stds)
        held = {names[row]: row for row, run in enumerate(runs) if run.repeats >= _REPEATS}
        for name, row in held.items():
            run = runs[row]
            since, origin, first = run.start
            seconds = (stamp - since) / NANO
            unchanged = {other for other, at in held.items() if runs[at].began <= since}
            change = _least_change(name, first, reading, between(origin, pose), unchanged)
            change -= CREEP * seconds
            if change <= 0.0 and stamp - since > _LONGEST_HOLD:  # or drift would add up for ever
                run.start = stamp, pose, reading
            run.dropped |= change > max(stds[row], _LEAST_TO_DROP)
            lasting = stamp - run.began > _LONGEST_HOLD
            run.reported |= lasting and change > _explicable(name, reading, stds[row])
        live = [row for row, run in enumerate(runs) if not run.dropped]
        if len(live) == len(runs):
            return Screened(reading)
        frozen = tuple(name for name, row in held.items() if runs[row].reported)
        if len(held) == len(runs):
            return Screened(None, names if frozen else ())
        return Screened(_only_rows(reading, live), frozen)

    def _extend_runs(
        self, stream: tuple[object, ...], now: tuple[int, Pose, Reading], stds: Sequence[float]
    ) -> list[_Run]:
        stamp, _, reading = now
        earlier = self._streams.pop(stream, None)  # and put back last, as the most recently heard
        if len(self._streams) >= _MAX_STREAMS:
            del self._streams[next(iter(self._streams))]
        same = _SAME_IN_GNSS if reading.origin and reading.origin.is_gnss else _SAME
        runs = self._streams[stream] = []
        for row, value in enumerate(reading.value.tolist()):
            if earlier and abs(value - earlier[row].value) <= same * stds[row]:
                earlier[row].repeats += 1
                runs.append(earlier[row])
            else:
                runs.append(_Run(value, stamp, now))
        return runs


def _row_names(reading: Reading) -> tuple[str, ...]:
    model = reading.model
    if isinstance(model, Absolute | RelativePose):
        return model.axes
    if isinstance(model, Range | RangeBearing):
        return ("range", "bearing")[: len(reading.value)]
    rows = range(len(reading.value))
    return tuple(f"{'angle' if row in model.angles else 'value'} {row + 1}" for row in rows)


def _least_change(name: str, first: Reading, last: Reading, step: Pose, held: set[str]) -> float:
    """How far an axis should have moved between two readings, less what odometry may be off by.

    ``step`` is the motion between them, and ``held`` names the axes that kept their value.
    """
    model, driven = last.model, math.hypot(*step[:2])
    before = dict(zip(_row_names(first), first.value.tolist(), strict=True))
    if name == "z" and isinstance(model, Absolute):
        return abs(step[2]) - _DRIFT * driven
    if name == "yaw" or name.startswith("angle"):
        return abs(step[YAW]) - _DRIFT * driven
    if isinstance(model, RelativePose | RangeBearing):
        return _change_of_sighting(name, before, model.mount, step, held)
    mount = getattr(model, "mount", None)
    antenna = (mount.x, mount.y, 0.0, 0.0) if isinstance(mount, Mount) else (0.0, 0.0, 0.0, 0.0)
    moved = between(antenna, compose(step, antenna))
    distance = math.hypot(*moved[:2])
    if not isinstance(model, Absolute):
        return distance if len(held) == len(before) else 0.0
    if {"x", "y"} <= held:
        return distance
    if "yaw" in before and "yaw" not in held:
        along_map = compose((0.0, 0.0, 0.0, before["yaw"]), moved)
        return abs(along_map[AXES.index(name)]) - _DRIFT * distance
    other = "y" if name == "x" else "x"
    if other not in before:
        return 0.0
    # With no heading, the distance that the other axis does not account for must be on this one.
    return distance - 2.0 * abs(float(last.value[model.axes.index(other)]) - before[other])


def _change_of_sighting(
    name: str, before: dict[str, float], mount: Mount, step: Pose, held: set[str]
) -> float:
    """As `_least_change`, for a landmark that was seen at ``before`` from a ``mount``."""
    if "range" in before:
        distance, bearing = before["range"], before["bearing"]
        seen = [distance * math.cos(bearing), distance * math.sin(bearing), 0.0]
    else:
        seen = [before.get(axis, 0.0) for axis in AXES[:YAW]]
    attitude = rotation(*mount[3:])
    x, y, z = (attitude @ seen + mount[:3]).tolist()
    expected = ((np.array(between(step, (x, y, z, 0.0))[:3]) - mount[:3]) @ attitude).tolist()
    shift, distance = math.dist(seen, expected), math.hypot(*expected)
    if len(held) == len(before) and name != "bearing":
        return shift
    slack = _DRIFT * (shift + math.hypot(*step[:2]) * distance)
    if name == "range":
        return abs(distance - before["range"]) - slack
    if name == "bearing":
        turn = wrap_angle(math.atan2(expected[1], expected[0]) - before["bearing"])
        return abs(turn) - slack / max(distance, _LEAST_TO_DROP)
    return abs(expected[AXES.index(name)] - before[name]) - slack


def _explicable(name: str, reading: Reading, std: float) -> float:
    """The motion over which a healthy source might keep an axis at one value."""
    if isinstance(reading.model, Absolute) and name == "z":
        if reading.value[reading.model.axes.index("z")] == 0.0:
            return math.inf  # a planar localizer leaves it so, on any slope
    elif isinstance(reading.model, Range):
        # A range changes by under `std` along this much of a straight way past its beacon.
        return max(math.sqrt(8.0 * abs(float(reading.value[0])) * std), _LEAST_TO_REPORT)
    return max(_ROUNDING * std, _LEAST_TO_REPORT)


def _only_rows(reading: Reading, rows: list[int]) -> Reading | None:
    """A copy of a reading with only these rows, or None if it cannot be split."""
    model: Any = reading.model
    if reading.sources or type(model) not in (Absolute, RelativePose):
        return None
    part = copy.copy(reading)
    part.model = replace(model, axes=tuple(model.axes[row] for row in rows))
    part.value, part.noise_root = reading.value[rows], root(reading.covariance[np.ix_(rows, rows)])
    return part
