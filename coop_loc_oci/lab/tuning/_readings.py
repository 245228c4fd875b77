"""Fits ranges, sightings and fixes to the truth."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from ..._linalg import Array
from ...calibration import FIX, RANGE, SIGHTING, kind_of, lengths_of
from ...settings import FAR_BIAS, SYSTEMATIC, Settings
from ..recordings import (
    Recording,
    Rows,
    Taken,
    compare,
    correlation_time,
    long_run_ratio,
    robust_spread,
)
from ._findings import Findings
from ._fit import Key, Series, assumed, fit, settled

_LEAST_READINGS = 20
_MARGIN = 2.0  # on variances, for another day and another place
_LEAST_STD = 0.01  # metres
_LEAST_SIGHTING = 0.01, 0.002, 0.002
_GATE = 25.0  # in variances
_LONGEST = 3600.0
Residual = Callable[[Mapping[Key, float]], Array]


def fit_readings(recording: Recording, taken: Sequence[Taken], findings: Findings) -> None:
    """Add the errors and the noise of all that can be set against the truth to ``findings``."""
    robots = recording.robots
    layouts = {name: settings.layout for name, settings in robots.items()}
    groups: dict[tuple[str, str], list[Taken]] = {}
    for one in taken:  # a range has both its radios' biases, so all ranges are fitted together
        kind = kind_of(one.reading)
        groups.setdefault((kind, "" if kind == RANGE else one.robot), []).append(one)
    for (kind, robot), some in groups.items():
        rows = compare(some, recording.truth, layouts)
        if rows is None or len(rows.error) < _LEAST_READINGS:
            continue
        each = [some[number] for number in rows.number]
        keys, residual = (
            _ranges(robots, each, rows) if kind == RANGE else _others(robot, kind, rows)
        )
        priors = {key: assumed(robots[key[0]], key[1]) for key in keys}
        alike = rows.stream.astype(str) if kind == RANGE else rows.axis
        findings.add(
            fit(_over(residual, rows.stated), priors, Series(rows.seconds, rows.stream, alike))
        )
        errors = residual({key: settled(key[1], findings.errors[key]) for key in keys})
        if kind == RANGE:
            _range_noise(robots, each, rows, errors, findings)
        elif kind == SIGHTING:
            _sighting_noise(robots[robot], each, rows, errors, findings)
        else:
            _fix_noise(robot, each, rows, errors, findings)


def _over(residual: Residual, stated: Array) -> Residual:
    return lambda values: residual(values) / stated


def _ranges(
    robots: Mapping[str, Settings], each: Sequence[Taken], rows: Rows
) -> tuple[list[Key], Residual]:
    links: dict[int, tuple[Key, ...]] = {}
    for stream, (robot, _, reading) in zip(rows.stream.tolist(), each, strict=True):
        end = reading.origin.far_end if reading.origin else ""
        far = (
            (end, "range_bias") if end in robots and robots[end].ranges else (robot, FAR_BIAS + end)
        )
        links[stream] = (robot, "range_scale"), (robot, "range_delay"), (robot, "range_bias"), far

    def residual(values: Mapping[Key, float]) -> Array:
        table = np.array([[values[key] for key in links[stream]] for stream in sorted(links)])
        scale, delay, near, far = table[rows.stream].T
        return (
            rows.expected + rows.error - scale * (rows.expected - delay * rows.by_time) - near - far
        )

    return list(dict.fromkeys(key for link in links.values() for key in link)), residual


def _others(robot: str, kind: str, rows: Rows) -> tuple[list[Key], Residual]:
    def residual(values: Mapping[Key, float]) -> Array:
        errors = rows.error + values[robot, f"{kind}_delay"] * rows.by_time
        if kind == FIX:
            return errors
        scale, turn, bias, depth = (
            values[robot, f"sighting_{name}"]
            for name in ("scale", "bearing_bias", "range_bias", "depth")
        )
        lengths = rows.distance > 0.0
        stretch = scale * rows.foreshortening**depth + bias / np.where(lengths, rows.distance, 1.0)
        return errors + turn * rows.by_yaw - lengths * (stretch - 1.0) * rows.expected

    return [(robot, name) for name in SYSTEMATIC if name.startswith(kind)], residual


def _covering_time(sizes: Array, rows: Rows, mine: NDArray[np.bool_]) -> float:
    """The correlation time with which errors of these sizes, in deviations, are covered."""
    shared, spacing = long_run_ratio(sizes[mine], rows.seconds[mine], rows.stream[mine])
    needed = _MARGIN * shared * robust_spread(sizes[mine]) ** 2
    return min(0.5 * spacing / math.atanh(1.0 / needed), _LONGEST) if needed > 1.0 else 0.0


def _range_noise(
    robots: Mapping[str, Settings],
    each: Sequence[Taken],
    rows: Rows,
    errors: Array,
    findings: Findings,
) -> None:
    for stream in set(rows.stream.tolist()):
        mine = rows.stream == stream
        robot, _, reading = each[int(mine.argmax())]
        if mine.sum() < _LEAST_READINGS or reading.origin is None:
            continue
        key, s, stated = reading.origin.key, robots[robot], rows.stated
        radio, spread = s.ranges[key.partition(".")[2]], robust_spread(errors[mine])
        grown = (s.range_noise_growth * (rows.expected + rows.error + radio.bias)) ** 2
        if np.allclose((stated**2 - grown)[mine], (radio.std or s.range_std) ** 2, rtol=0.01):
            std = max(spread, _LEAST_STD)  # the messages have no variance of their own
            findings.noise[robot, f"{key}.std"] = std, "the spread that is left"
            stated = np.sqrt(std * std + grown)
        seconds = _covering_time(errors / stated, rows, mine)
        findings.noise[robot, f"{key}.correlation_time"] = seconds, "with a margin"


def _sighting_std(noise: Iterable[float], distance: Array, rows: Rows) -> Array:
    """The deviation that `relative_pose_noise` gives each row of a position, or else NaN."""
    near, share, bearing = noise
    along = np.where(rows.axis == "bearing", 0.0, rows.expected + rows.error) ** 2
    variance = near**2 + share**2 * along + bearing**2 * np.maximum(distance**2 - along, 0.0)
    variance /= np.where(rows.axis == "bearing", np.maximum(distance, 1e-6) ** 2, 1.0)
    return np.where(rows.axis == "yaw", np.nan, np.sqrt(variance))


def _sighting_noise(
    settings: Settings, each: Sequence[Taken], rows: Rows, errors: Array, findings: Findings
) -> None:
    stated = rows.stated
    distance = np.array([math.hypot(*one.reading.value[lengths_of(one.reading)]) for one in each])
    ours = np.isclose(
        _sighting_std(settings.relative_pose_noise, distance, rows), stated, rtol=0.02
    )
    if ours.sum() >= _LEAST_READINGS:  # these state no noise of their own

        def surprise(logs: Array) -> float:
            std = _sighting_std(np.exp(logs), distance, rows)[ours]
            return float(np.mean(np.log(std) + 0.5 * np.minimum((errors[ours] / std) ** 2, _GATE)))

        limits = [(math.log(least), 1.0) for least in _LEAST_SIGHTING]
        start = np.log(np.maximum(settings.relative_pose_noise, _LEAST_SIGHTING))
        noise = np.exp(minimize(surprise, start, bounds=limits).x).tolist()
        note = "at any range, as a share of the range, and in bearing"
        findings.noise[settings.name, "relative_pose_noise"] = noise, note
        stated = np.where(ours, _sighting_std(noise, distance, rows), stated)
    seconds = max(
        _covering_time(errors / stated, rows, rows.axis == axis) for axis in set(rows.axis.tolist())
    )
    findings.noise[settings.name, "sighting_correlation_time"] = seconds, "with a margin"


def _fix_noise(
    robot: str, each: Sequence[Taken], rows: Rows, errors: Array, findings: Findings
) -> None:
    gnss = np.array([bool(one.reading.origin and one.reading.origin.is_gnss) for one in each])
    # GNSS errors outlast any block that a recording can tell of, so they keep their default.
    mine, sizes = ~gnss, errors / rows.stated
    if mine.sum() >= _LEAST_READINGS:
        seconds = correlation_time(sizes[mine], rows.seconds[mine], rows.stream[mine])
        if seconds is not None:
            seconds = max(_MARGIN * seconds, _covering_time(sizes, rows, mine))
            findings.noise[robot, "pose_correlation_time"] = seconds, "with a margin"
