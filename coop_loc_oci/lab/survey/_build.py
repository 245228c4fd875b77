"""From what was gathered to the least-squares problem."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from ..._linalg import Array
from ...models import Absolute, Range
from ...parameters import Numbers
from ...settings import FAR_BIAS
from .._plane import plane
from ._gather import Gathered, Observation, Odometry
from ._graph import HEADING, MAP, PROJECTION, RANGE, Graph, Group, Indices, Rows, Smoothness, Steps
from ._rows import Part, arms, parts

_KNOT_SECONDS = 1.0, 0.5  # between the knots of paths: if all have odometry, and if not
_BLOCK_SECONDS = (
    3.0  # of motion; a link's error is taken to last so long, and while all stand still
)
_FIX_SECONDS, _GNSS_SECONDS = 5.0, 60.0
_STILL = 0.01  # m/s and rad/s
_LEAST_STEP_STD = 1e-3  # m and rad
_SAME_HEIGHT = 0.2  # metres
_RISE = 1.0, 6.0  # m²; the prior of a beacon's squared height above the antennas: up to about 4 m
_WIDEST = 0.2  # the cosine of a bearing past which no sensor gives depth
_NEAR = 0.3  # m; closer than this, a bias is no small share of a distance
_MOUNT_STD = 0.05  # m; how far a sensor may be from where it is said to be
_CAMERA_YAW_STD = 0.05  # rad
_TAG_MOUNT_STD = 2.0  # m
# The deviations of the sensors' errors, under the node's names where it has them.
ERRORS = {
    "odom_scale": 0.07,
    "odom_turn_scale": 0.1,
    "odom_yaw_rate_bias": 0.01,
    "odom_angle": 0.05,
    "odom_delay": 0.2,
    "range_scale": 0.05,
    "range_bias": 0.3,
    FAR_BIAS: 0.1,
    "sighting_scale": 0.05,
    "sighting_range_bias": 0.1,
    "sighting_depth": 0.5,
}


class Distance(NamedTuple):
    """A taped distance between two landmarks."""

    first: str
    second: str
    metres: float

    @property
    def std(self) -> float:
        """How good a tape is taken to be."""
        return math.hypot(0.01, 0.001 * self.metres)


class _Path(NamedTuple):
    times: Array
    slots: Indices
    odometry: Odometry | None
    clock: Array  # the seconds of motion up to each knot


def build(
    gathered: Gathered,
    observations: Sequence[Observation],
    heights: Mapping[str, float],
    open_mounts: Collection[str],
    distances: Sequence[Distance],
    delays: Mapping[str, float],
) -> Graph:
    """The problem. ``heights`` are those that are known, and ``open_mounts`` the labels of tags.

    Each robot's odometry is put later by its entry in ``delays``, which changes no slot's meaning
    but that of its own delay.
    """
    return _Builder(gathered, observations, delays).graph(heights, open_mounts, distances)


class _Builder:
    def __init__(
        self, gathered: Gathered, observations: Sequence[Observation], delays: Mapping[str, float]
    ) -> None:
        self._robots, self._delays = gathered.robots, delays
        self._odometry = {
            name: one._replace(times=one.times + delays.get(name, 0.0))
            for name, one in gathered.odometry.items()
        }
        self._links: dict[tuple[str, str, str], list[Observation]] = defaultdict(list)
        for one in observations:
            self._links[one.robot, one.source, one.target].append(one)
        self._priors: list[Numbers] = [(0.0,) * 4]
        self._stds: list[Numbers] = [(0.0,) * 4]  # 0 is fixed, and infinity has no prior
        self._named: dict[tuple[str, ...], int] = {}
        self._groups: dict[Group, int] = {}
        self._readings = self._blocks = 0
        spans: dict[str, list[float]] = defaultdict(list)
        for one in observations:
            for name in {one.robot, one.target} & self._robots.keys():
                spans[name].append(one.time)
        self._spacing = _KNOT_SECONDS[not spans.keys() <= self._odometry.keys()]
        self._paths = {
            name: self._path(name, spans[name]) for name in self._robots if name in spans
        }

    def _slot(self, key: tuple[str, ...], std: Numbers, prior: Numbers = (0.0,) * 4) -> int:
        if key not in self._named:
            self._named[key] = len(self._priors)
            self._priors.append(prior)
            self._stds.append(std)
        return self._named[key]

    def _error(self, robot: str, name: str, shared: str = "") -> int:
        """Where x holds an error. Scales are held as their logarithms."""
        told = self._robots[robot].calibration.get(name, ())
        value = (math.log(told[0]) if name.endswith("scale") else told[0]) if told else 0.0
        value -= self._delays.get(robot, 0.0) * (name == "odom_delay")
        std = ERRORS[FAR_BIAS if name.startswith(FAR_BIAS) else name]
        return 4 * self._slot(("error", shared or robot, name), (std, 0, 0, 0), (value, 0, 0, 0))

    def _group(self, *description: Any) -> int:
        return self._groups.setdefault(Group(*description), len(self._groups))

    def _path(self, name: str, seen: Sequence[float]) -> _Path:
        first, last = math.floor(min(seen) / self._spacing), math.floor(max(seen) / self._spacing)
        times: Array = self._spacing * np.arange(first - 1, last + 3, dtype=np.float64)
        odometry, axes = self._odometry.get(name), self._robots[name].layout.axes
        slots = len(self._priors) + np.arange(len(times))
        self._priors += [(0.0,) * 4] * len(times)
        self._stds += [tuple(math.inf if axis in axes else 0.0 for axis in range(4))] * len(times)
        if odometry is None:
            return _Path(times, slots, None, times)
        moving = abs(np.diff(odometry.at(times), axis=0)).max(1) > _STILL * self._spacing
        return _Path(times, slots, odometry, self._spacing * np.r_[0, np.cumsum(moving)])

    def graph(
        self,
        heights: Mapping[str, float],
        open_mounts: Collection[str],
        distances: Sequence[Distance],
    ) -> Graph:
        names = dict.fromkeys(end for _, _, end in self._links if end and end not in self._robots)
        landmarks = {name: self._landmark(name, heights) for name in names}
        rows = [self._link(seen, landmarks, open_mounts) for seen in self._links.values()]
        rows += [self._tape(one, landmarks) for one in distances if {*one[:2]} <= landmarks.keys()]
        steps = [self._steps(name, path) for name, path in self._paths.items()]
        smooth = [self._smoothness(name, path) for name, path in self._paths.items()]
        prior, std = np.array(self._priors, float), np.array(self._stds, float)
        guess, times = prior.copy(), np.full(len(prior), np.inf)
        for path in self._paths.values():
            times[path.slots] = path.times
            if path.odometry:
                guess[path.slots] = path.odometry.at(path.times) * (std[path.slots] > 0.0)
        named = self._named.items()
        return Graph(
            Rows(*(np.concatenate([getattr(one, f.name) for one in rows]) for f in fields(Rows))),
            Steps(*map(np.concatenate, zip(*steps, strict=True))),
            Smoothness(*map(np.concatenate, zip(*smooth, strict=True))),
            list(self._groups),
            guess,
            prior,
            1.0 / np.where(std > 0.0, std, np.inf),
            std > 0.0,
            {name: path.slots for name, path in self._paths.items()},
            times,
            landmarks,
            {key[1]: slot for key, slot in named if key[0] == "tag"},
            {(key[1], key[2]): 4 * slot for key, slot in named if key[0] == "error"},
            {key[1]: 4 * slot for key, slot in named if key[0] == "rise"},
        )

    def _landmark(self, name: str, heights: Mapping[str, float]) -> int:
        """From one height, ranges give only the square of a beacon's height above that."""
        links = [seen[0] for (_, _, end), seen in self._links.items() if end == name]
        flown = any(self._robots[one.robot].layout.positions == 3 for one in links)
        ranges = [one.reading for one in links if isinstance(one.reading.model, Range)]
        antennas = [arms(one)[0][2] for one in ranges]
        height, std = heights.get(name, 0.0), math.inf if flown else 0.0
        if antennas and not flown and name not in heights:
            height = float(np.mean(antennas))
            if np.ptp(antennas) > _SAME_HEIGHT:
                height, std = height + math.sqrt(_RISE[0]), math.sqrt(_RISE[1])
            else:
                self._slot(("rise", name), (_RISE[1], 0, 0, 0), (_RISE[0], 0, 0, 0))
        turned = any(any(arms(one.reading)[1][:2]) for one in links) or any(
            _has_heading(seen) for (_, _, end), seen in self._links.items() if end == name
        )
        stds = math.inf, math.inf, std, math.inf if turned else 0.0
        return self._slot(("landmark", name), stds, (0.0, 0.0, height, 0.0))

    def _end(self, name: str, times: Array, arm: Array) -> tuple[Indices, Indices, Array, Array]:
        """A robot between two knots. Where its odometry bends between them is added to the arm."""
        path = self._paths[name]
        knot = np.clip((times - path.times[0]) // self._spacing, 0, len(path.times) - 2).astype(int)
        share = (times - path.times[knot]) / self._spacing
        if path.odometry:
            knots = path.odometry.at(path.times)
            chord = knots[knot] + share[:, None] * (knots[knot + 1] - knots[knot])
            bend = path.odometry.at(times) - chord
            level = plane(bend) * np.exp(-1j * chord[:, 3]) + plane(arm) * np.exp(1j * bend[:, 3])
            arm = np.column_stack([level.real, level.imag, arm[:, 2:] + bend[:, 2:]])
        return path.slots[knot], path.slots[knot + 1], share, arm

    def _link(
        self,
        seen: Sequence[Observation],
        landmarks: Mapping[str, int],
        open_mounts: Collection[str],
    ) -> Rows:
        """The rows of one source's readings of one target."""
        _, robot, source, target, first, _ = seen[0]
        kind = {Absolute: "fix", Range: "range"}.get(type(first.model), "sighting")
        delay = self._robots[robot].calibration.get(f"{kind}_delay", (0.0,))[0]
        times = np.array([one.time for one in seen]) - delay
        offsets = np.array([arms(one.reading) for one in seen])
        ends = []
        for side, name in enumerate(("", robot) if kind == "fix" else (robot, target)):
            if name in self._paths:
                ends.append(self._end(name, times, offsets[:, side]))
            else:
                slots = np.full(len(seen), landmarks.get(name, MAP))
                ends.append((slots, slots, np.zeros(len(seen)), offsets[:, side]))
        headed = kind == "fix" or _has_heading(seen)
        numbered = [
            (number, part)
            for number, one in enumerate(seen)
            for part in parts(one.reading)
            if headed or part.kind != HEADING
        ]
        which = np.array([number for number, _ in numbered], np.intp)
        some = [part for _, part in numbered]
        before, after, share, arm = (np.stack(pair, 1)[which] for pair in zip(*ends, strict=True))
        rows = self._rows(before, after, share, arm, some, which)
        axes = [part.axis for part in some]
        for axis in sorted(set(axes)):
            mine = np.array(axes) == axis
            if kind == "fix":
                rows.group[mine] = self._group(robot, f"{source} {axis}", 1.0, 30.0, 1.0)
            else:
                name = source if kind == "range" else f"sightings {axis}"
                rows.group[mine] = self._group(robot, name, 0.05, 30.0)
            blocks = np.unique(self._periods(seen[0], times)[which[mine]], return_inverse=True)[1]
            rows.block[mine] = self._blocks + blocks
            self._blocks += int(blocks.max()) + 1
        if kind != "fix":
            self._add_errors(rows, seen[0], np.array(axes) == "along")
        if (label := source.removeprefix("tags.")) in open_mounts:
            flown = self._robots[robot].layout.positions == 3
            std = (
                _TAG_MOUNT_STD,
                _TAG_MOUNT_STD,
                _TAG_MOUNT_STD * flown,
                math.inf if headed else 0.0,
            )
            rows.mount[:, 1] = self._slot(("tag", label), std)
        return rows

    def _periods(self, one: Observation, times: Array) -> Array:
        if not one.target:
            return times // (_GNSS_SECONDS if one.is_gnss else _FIX_SECONDS)
        paths = [self._paths[name] for name in (one.robot, one.target) if name in self._paths]
        clocks = [np.interp(times, path.times, path.clock) for path in paths]
        return np.asarray(np.sum(clocks, axis=0) // _BLOCK_SECONDS)

    def _rows(
        self, before: Any, after: Any, share: Any, arm: Any, some: Sequence[Part], which: Indices
    ) -> Rows:
        """Rows with no errors of sensors, all in block and group 0."""
        count, first = len(some), self._readings
        self._readings += int(which.max(initial=0)) + 1

        def zeros(*shape: int) -> Indices:
            return np.zeros((count, *shape), np.intp)

        return Rows(
            *(before, after, share, arm, zeros(2)),
            np.array([part.kind for part in some], np.intp),
            np.array([part.direction for part in some], float).reshape(-1, 3),
            np.array([part.value for part in some], float),
            np.array([part.std for part in some], float),
            *(zeros(3), np.zeros((count, 3)), zeros(2), zeros()),
            *(first + which, zeros(), zeros()),
        )

    def _add_errors(self, rows: Rows, one: Observation, along: Any) -> None:
        robot, target = one.robot, one.target
        shift = _MOUNT_STD * self._robots[robot].layout.yaw  # with no yaw, it has no direction
        if isinstance(one.reading.model, Range):
            rows.gain[:, 0], rows.gain_factor[:, 0] = self._error(robot, "range_scale"), 1.0
            rows.bias[:] = (
                self._error(robot, "range_bias"),
                self._error(robot, FAR_BIAS + target, "*"),
            )
            rows.mount[:, 0] = self._slot(("antenna", robot), (shift, shift, 0.0, 0.0))
            rows.rise[:] = 4 * self._named.get(("rise", target), MAP)
            return
        turn = -self._robots[robot].calibration.get("sighting_bearing_bias", (0.0,))[0]
        std = shift, shift, 0.0, _CAMERA_YAW_STD
        rows.mount[:, 0] = self._slot(("camera", robot), std, (0.0, 0.0, 0.0, turn))
        errors = [self._error(robot, f"sighting_{n}") for n in ("scale", "depth", "range_bias")]
        rows.gain[:], rows.gain_factor[:, 0] = errors, rows.kind == PROJECTION
        rows.bias[along, 0] = errors[2]
        # Rows across the line of sight stretch as the distance does, since they measure an angle.
        # Otherwise the fit would bend the distance, only to make them smaller.
        lead = np.full(self._readings, -1)
        lead[rows.reading[along]] = np.flatnonzero(along)
        mine = (lead[rows.reading] >= 0) & (rows.kind == PROJECTION)
        sight = lead[rows.reading[mine]]
        ahead = np.maximum(np.cos(np.angle(plane(rows.direction[sight]))), _WIDEST)
        rows.gain_factor[mine, 1] = np.log(ahead)
        rows.gain_factor[mine, 2] = ~along[mine] / np.maximum(rows.value[sight], _NEAR)

    def _tape(self, distance: Distance, landmarks: Mapping[str, int]) -> Rows:
        slots = np.array([[landmarks[distance.first], landmarks[distance.second]]])
        part = Part(RANGE, "tape", distance.metres, math.inf)  # until it has been checked
        still = np.zeros((1, 2)), np.zeros((1, 2, 4))
        rows = self._rows(slots, slots, *still, [part], np.zeros(1, np.intp))
        rows.group[:], rows.block[:] = self._group("", "tape", 1.0, 1.0, 0.0), self._blocks
        self._blocks += 1
        return rows

    def _steps(self, name: str, path: _Path) -> Steps:
        odometry, times = path.odometry, path.times
        if odometry is None:
            numbers, indices = np.zeros((0, 4)), np.zeros((0, 5), np.intp)
            return Steps(
                indices[:, :2], numbers, numbers, indices[:, :4], np.zeros(0), numbers, indices
            )
        poses, half = odometry.at(times), 0.5 * self._spacing
        velocity = (odometry.at(times + half) - odometry.at(times - half)) / self._spacing
        step, change = np.diff(poses, axis=0), np.diff(velocity, axis=0)
        into = np.exp(-0.5j * (poses[1:, 3] + poses[:-1, 3]))
        for one in step, change:
            level = plane(one) * into
            one[:, 0], one[:, 1] = level.real, level.imag
            one[:, 2] *= self._robots[name].layout.positions == 3
        std = np.sqrt(np.diff(odometry.variances_at(times), axis=0) + _LEAST_STEP_STD**2)
        axes = "along", "across", "height", "turn"
        groups = [self._group(name, f"odom {axis}", 0.05, 10.0) for axis in axes]
        errors = [self._error(name, error) for error in ERRORS if error.startswith("odom")]
        return Steps(
            np.column_stack([path.slots[:-1], path.slots[1:]]),
            *(step, std, np.tile(groups, (len(step), 1)), np.diff(path.clock), change),
            np.tile(errors, (len(step), 1)),
        )

    def _smoothness(self, name: str, path: _Path) -> Smoothness:
        settings = self._robots[name]
        slots = np.column_stack([path.slots[:-2], path.slots[1:-1], path.slots[2:]])
        factors, variance = [1.0, -2.0, 1.0], 2.0 / 3.0 * self._spacing**3
        if not settings.layout.velocities:
            slots = np.column_stack([path.slots[:-1], path.slots[1:], path.slots[1:]])
            factors, variance = [-1.0, 1.0, 0.0], self._spacing
        slots = slots[: 0 if path.odometry else None]
        entries = np.vstack([4 * slots + axis for axis in range(settings.layout.positions)])
        std = max(math.sqrt(settings.noise_density * variance), _LEAST_STEP_STD)
        count, group = len(entries), self._group(name, "motion", 0.1, 10.0)
        scale = 4 * self._named.get(("error", name, "range_scale"), MAP)
        return Smoothness(
            entries, np.tile(factors, (count, 1)), *(np.full(count, n) for n in (std, group, scale))
        )


def _has_heading(seen: Sequence[Observation]) -> bool:
    """A detector of positions sends one attitude for ever, and that is no heading."""
    headings = [
        one.reading.value[-1] for one in seen if "yaw" in getattr(one.reading.model, "axes", ())
    ]
    return len(headings) > 1 and float(np.ptp(headings)) > 1e-9
