"""A folder of the UTIAS MRCLAM data set, as the messages that its robots would have published."""

import heapq
import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..._errors import InputError
from ..._linalg import Array
from ...models import rotation
from ...parameters import NANO, read_text
from ...sensors import ros_covariance
from ...settings import FleetRobot, Settings, load_fleet, make_settings
from ..worlds import Event, pose_message
from ._recording import Recording, starting_settings
from ._truth import Truth

MAX_BYTES = 256 * 1024 * 1024
_ODOMETRY_STEP = NANO // 10
_LARGEST = 4e9  # the seconds of a ROS stamp go no higher, and nothing else here comes near
# Range errors persist for seconds, so their standard deviation is set well above their spread.
_RANGE_STD, _BEARING_STD = 0.6, 0.05
_ODOMETRY_NOISE = {"odom_position_noise": 1e-3, "odom_yaw_noise": 5e-3}
_PARAMETERS = {
    "initial_std": [0.02, 0.02, 0.02],
    "initial_independent": True,
    "relative_pose_model": "range_bearing",
}


def read_table(path: Path, columns: int, dropouts: bool = False) -> Array:
    """The rows of a file of numbers separated by white space, in which # starts a comment.

    With ``dropouts``, rows that hold NaN are left out.
    """
    rows = []
    for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1):
        if words := line.partition("#")[0].split():
            try:
                row = list(map(float, words))
            except ValueError:
                row = []
            if dropouts and len(row) == columns and math.isnan(sum(row)):
                continue
            if len(row) != columns or not abs(sum(row)) < _LARGEST:
                shown = line.strip()[:80]
                raise InputError(
                    f"{path}:{number}: expected {columns} finite numbers, not {shown!r}"
                )
            rows.append(row)
    return np.array(rows).reshape(-1, columns)


def load_mrclam(
    folder: Path, landmark_robots: Collection[int] | None = None, fleet_file: Path | None = None
) -> Recording:
    """Read a data set. Only ``landmark_robots``, by default all, keep their landmark readings."""
    subjects = {code: int(subject) for subject, code in read_table(folder / "Barcodes.dat", 2)}
    places = read_table(folder / "Landmark_Groundtruth.dat", 5)
    landmarks = {int(row[0]): row[1:3].tolist() for row in places}
    numbers = [n for n in sorted({*subjects.values()}) if any(folder.glob(f"Robot{n}_*.dat"))]
    if not numbers:
        raise InputError(f"{folder}: no subject of Barcodes.dat has a RobotN_Odometry.dat")
    for path in sorted(folder.glob("Robot*_Odometry.dat")):
        if path.name not in {f"Robot{n}_Odometry.dat" for n in numbers}:
            raise InputError(f"{path}: this robot is not in the first column of Barcodes.dat")
    for number in set(landmark_robots or ()) - set(numbers):
        raise InputError(f"{folder}: there is no robot {number}, only {numbers}")
    names = {n: f"robot{n}" for n in numbers}
    base = _PARAMETERS | {f"landmarks.landmark{n}": place for n, place in landmarks.items()}
    if fleet_file is None:
        given = base | _ODOMETRY_NOISE | {"neighbors": list(names.values())}
        fleet = {name: FleetRobot(make_settings(given, name)) for name in names.values()}
    else:
        plain, tuned = load_fleet(fleet_file, base), load_fleet(fleet_file, base | _ODOMETRY_NOISE)
        fleet = {n: one if one.settings.self_calibration else tuned[n] for n, one in plain.items()}
        for name in fleet.keys() - set(names.values()):
            raise InputError(f"{fleet_file}: {folder} has no {name}")
        names = {n: name for n, name in names.items() if name in fleet}

    truth, tables = {}, {}
    for n, name in names.items():
        poses = _rows(folder / f"Robot{n}_Groundtruth.dat", 4, dropouts=True)
        markers = Truth(poses[:, 0], np.insert(poses[:, 1:], 2, 0.0, axis=1))
        truth[name] = markers.at_base(fleet[name].truth_mount)
        odometry = _rows(folder / f"Robot{n}_Odometry.dat", 3)
        sightings = _by_time(read_table(folder / f"Robot{n}_Measurement.dat", 4))
        for kind, table in (("Odometry", odometry), ("Measurement", sightings)):
            if len(table) and table[-1, 0] < poses[0, 0]:
                raise InputError(
                    f"{folder / f'Robot{n}_{kind}.dat'}: the times in the first column end at "
                    f"{table[-1, 0]:.3f}, before the truth begins at {poses[0, 0]:.3f}"
                )
        targets = {code: f"landmark{s}" for code, s in subjects.items() if s in landmarks}
        if landmark_robots is not None and n not in landmark_robots:
            sightings = sightings[~np.isin(sightings[:, 1], list(targets))]
        targets |= {code: f"robot{s}" for code, s in subjects.items() if s in numbers}
        tables[name] = odometry, sightings, targets
    period = next(iter(fleet.values())).settings.period_ns
    start = -(-_nanoseconds(max(one.times[0] for one in truth.values())) // period) * period
    end = _nanoseconds(max(odometry[-1, 0] for odometry, _, _ in tables.values()))
    if end <= start:
        raise InputError(f"{folder}: the odometry ends before every robot's truth has begun")
    robots = {
        name: starting_settings(
            replace(robot, start_from_truth=not robot.settings.initial_pose), truth[name], start
        )
        for name, robot in fleet.items()
    }
    return Recording(
        folder.name, robots, start, end, partial(_events, robots, tables, start), truth
    )


def _rows(path: Path, columns: int, dropouts: bool = False) -> Array:
    table = read_table(path, columns, dropouts)
    if not len(table):
        raise InputError(f"{path}: there are no rows")
    return _by_time(table)


def _by_time(table: Array) -> Array:
    return table[np.argsort(table[:, 0], kind="stable")]


def _nanoseconds(seconds: float) -> int:
    return round(float(seconds) * 1e6) * 1000


def _events(
    robots: dict[str, Settings],
    tables: dict[str, tuple[Array, Array, dict[float, str]]],
    start: int,
) -> Iterator[Event]:
    streams = []
    for name, (odometry, sightings, targets) in tables.items():
        streams.append(
            _odometry(name, odometry, start, min(robots[name].period_ns, _ODOMETRY_STEP))
        )
        streams.append(_sightings(robots[name], sightings, targets, start))
    return heapq.merge(*streams, key=lambda event: event.time)


def _odometry(name: str, commands: Array, start: int, period: int) -> Iterator[Event]:
    """Integrate the commanded velocities, each held until the next, and report each ``period``."""
    stamps = range(start, _nanoseconds(commands[-1, 0]) + 1, period)
    wanted = np.arange(len(stamps)) * (period / NANO)
    changes = commands[:, 0] - start / NANO
    times = np.union1d(wanted, changes[changes > 0.0])
    held = np.vstack([np.zeros(2), commands[:, 1:]])[np.searchsorted(changes, times[:-1], "right")]
    length, turn = (held * np.diff(times)[:, None]).T
    heading = np.cumsum(turn) - 0.5 * turn
    chord = length * np.sinc(turn / (2.0 * math.pi))
    steps = np.column_stack([chord * np.cos(heading), chord * np.sin(heading), turn])
    poses = np.vstack([np.zeros(3), np.cumsum(steps, axis=0)])[np.searchsorted(times, wanted)]
    unknown = np.zeros(36)
    for stamp, (x, y, yaw) in zip(stamps, poses.tolist(), strict=True):
        message = pose_message(
            stamp, f"{name}/odom", (x, y, 0.0, yaw), unknown, f"{name}/base_link"
        )
        yield Event(stamp, name, "odom", message)


def _sightings(
    settings: Settings, rows: Array, targets: dict[float, str], start: int
) -> Iterator[Event]:
    """The data set states no noise, so a robot that can assume one is told of none."""
    name, stated = settings.name, not settings.self_calibration
    for seconds, code, distance, bearing in rows.tolist():
        stamp = _nanoseconds(seconds)
        if stamp >= start:
            axes = rotation(0.0, 0.0, bearing)[:2, :2]
            spread = axes * [_RANGE_STD, _BEARING_STD * distance]
            x, y = (distance * axes[:, 0]).tolist()
            covariance = ros_covariance((0, 1), stated * spread @ spread.T)
            target = targets.get(code, f"barcode{code:g}")
            message = pose_message(stamp, f"{name}/base_link", (x, y, 0.0, 0.0), covariance, target)
            yield Event(stamp, name, "relative_pose", message)
