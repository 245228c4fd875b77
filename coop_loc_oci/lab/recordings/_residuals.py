"""Each source's errors in a replay: their bias, spread and duration, and the share gated."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...calibration import RANGE, Calibration, kind_of
from ._compare import Rows, Taken, compare
from ._recording import Recording
from ._spread import correlation_time, robust_spread
from ._trajectory import Trajectory


def residuals(
    recording: Recording,
    taken: Mapping[tuple[str, str], Sequence[Taken]],
    paths: Mapping[str, Trajectory],
    problems: Mapping[str, Counter[str]],
    counts: Mapping[tuple[str, str], int],
) -> list[dict[str, Any]]:
    """A row for each axis of each source, once what the parameters say has been taken out.

    Readings are set against the truth, or against the estimates if they involve none that has any.
    """
    layouts = {name: settings.layout for name, settings in recording.robots.items()}
    estimates = {name: path.as_truth() for name, path in paths.items() if path.stamps}
    found = []
    for (robot, key), raw in sorted(taken.items()):
        told, against = _as_told(recording, robot, raw), "truth"
        if (rows := compare(told, recording.truth, layouts, rates=False)) is None:
            rows, against = compare(told, estimates, layouts, rates=False), "estimate"
        topic = str(getattr(raw[0].reading.origin, "topic", key))
        gated = problems[robot][f"rejected.{topic.strip('/')}.gated"] / counts[robot, key]
        head = {"robot": robot, "source": key, "against": against, "readings": counts[robot, key]}
        found += [head | figures | {"gated": gated} for figures in (_figures(rows) if rows else ())]
    return found


def _as_told(recording: Recording, robot: str, raw: Sequence[Taken]) -> list[Taken]:
    robots = recording.robots
    calibration, told = Calibration(robots[robot]), []
    for _, seconds, reading in raw:
        kind, corrected = kind_of(reading), calibration.corrected(reading)
        for target in reading.targets if kind == RANGE and calibration.active else ():
            bias = robots[target].calibration.get("range_bias", (0.0,))[0]
            corrected.value = corrected.value - bias
        delay = robots[robot].calibration.get(f"{kind}_delay", (0.0,))[0]
        told.append(Taken(robot, seconds - delay, corrected))
    return told


def _figures(rows: Rows) -> Iterator[dict[str, Any]]:
    for axis in dict.fromkeys(rows.axis.tolist()):
        mine = rows.axis == axis
        bias = float(np.median(rows.error[mine]))
        errors = rows.error[mine] - bias
        yield {
            "axis": axis,
            "bias": bias,
            "spread": robust_spread(errors),
            "stated": float(np.sqrt(np.mean(rows.stated[mine] ** 2))),
            "correlation_time": correlation_time(errors, rows.seconds[mine], rows.stream[mine]),
        }
