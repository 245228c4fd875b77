"""What `--out DIR` writes: JSON, CSV, trajectories and one self-contained HTML page."""

import base64
import csv
import html
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...parameters import NANO
from ..recordings import Recording, Run, Trajectory, Truth
from ..study import Outcome, Study
from ..worlds import first_graph, listed
from . import _figures
from ._tables import Table, replay_tables, study_table
from ._timelines import timelines
from ._verdicts import STYLE, first_verdicts, verdict_html

_SHOWN = 8  # robots whose errors a replay's report plots
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 64rem; margin: 2rem auto; padding: 0 1rem; }
.wide { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap; }
th, td { padding: .25rem .75rem; border-bottom: 1px solid #ccc; text-align: right; }
.prose { text-align: left; }
.prose:last-child { white-space: normal; }
.note { color: #555; font-size: .9rem; margin: .25rem 0; overflow-wrap: anywhere; }
img { max-width: 100%; }
"""
_COLUMNS = {
    "cov_xx": (0, 0),
    "cov_xy": (0, 1),
    "cov_xyaw": (0, 3),
    "cov_yy": (1, 1),
    "cov_yyaw": (1, 3),
    "cov_yawyaw": (3, 3),
}
_HEIGHT_COLUMNS = {"cov_xz": (0, 2), "cov_yz": (1, 2), "cov_zz": (2, 2), "cov_zyaw": (2, 3)}


def trajectory_names(robots: Iterable[str]) -> list[str]:
    """The files that hold these robots' trajectories."""
    return [f"{_stem(name)}.{suffix}" for name in robots for suffix in ("csv", "tum")]


def _stem(robot: str) -> str:
    return robot.replace("/", "-")


def write_json(path: Path, summary: Mapping[str, Any]) -> None:
    """Write figures as JSON."""
    path.write_text(json.dumps(summary, indent=2) + "\n", "utf-8")


def write_csv(path: Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table. Text cells must be the package's own words or ROS names, never free text."""
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])


def write_page(
    path: Path,
    title: str,
    tables: Sequence[Table],
    figures: Mapping[str, Any],
    opening: Iterable[str] = (),
) -> None:
    """Write one HTML page that needs no other file. ``opening`` is HTML."""
    text = html.escape
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{text(title)}</title><style>{_STYLE}{STYLE}</style><h1>{text(title)}</h1>",
        *opening,
    ]
    for table in tables:
        parts.append(f'<h2>{text(table.title)}</h2><div class="wide"><table>')
        for tag, row in [("th", table.header), *(("td", row) for row in table.rows)]:
            opened = [tag + ' class="prose"' * (i in table.prose) for i in range(len(row))]
            cells = (f"<{at}>{text(cell)}</{tag}>" for at, cell in zip(opened, row, strict=True))
            parts.append(f"<tr>{''.join(cells)}</tr>")
        parts += ["</table></div>", *(f'<p class="note">{text(note)}</p>' for note in table.notes)]
    for caption, figure in figures.items():
        picture = io.BytesIO()
        _figures.save(figure, picture)
        source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
        parts.append(f'<h2>{text(caption)}</h2><img alt="{text(caption)}" src="{source}">')
    path.write_text("\n".join([*parts, "</html>\n"]), "utf-8", "replace")


def write_study(
    folder: Path, study: Study, outcomes: Mapping[str, Outcome], summary: Mapping[str, Any]
) -> None:
    """The files of `simulate --out`."""
    write_json(folder / "results.json", summary)
    keys = ["D", "ANEES", "mean_bound_trace", "step_seconds_per_robot"]
    ends = ["D_low", "D_high", "ANEES_low", "ANEES_high"]
    audited = ["expected_D", "expected_ANEES", "min_margin"] * study.audit
    rows = [
        [method, *(one[key] for key in keys)]
        + [end for key in keys[:2] for end in one[f"{key}_interval"] or ("", "")]
        + [one["audit"][key] for key in audited]
        for method, one in summary["methods"].items()
    ]
    write_csv(folder / "results.csv", ["method", *keys, *ends, *audited], rows)
    ticks = np.arange(1, study.scenario.steps + 1)
    write_csv(
        folder / "ticks.csv",
        ["method", "tick", "ANEES", "mean_bound_trace"],
        (
            (method, *row)
            for method, one in outcomes.items()
            for row in zip(ticks, one.nees_by_tick, one.trace_by_tick, strict=True)
        ),
    )
    times, graph = study.scenario.period * ticks, first_graph(study.scenario, study.seed)
    figures = {
        "Topology": _figures.topology(graph, study.scenario.anchors, range(1, graph.robots + 1)),
        "Errors of the first run, with 3-sigma bounds": _figures.study_errors(study, outcomes),
        "NEES over time": _figures.nees(
            {method: (times, one.nees_by_tick) for method, one in outcomes.items()},
            len(study.scenario.motion.A),
        ),
    }
    write_page(folder / "report.html", "Simulation", [study_table(summary)], figures)


def _columns(path: Trajectory, with_height: bool) -> dict[str, Any]:
    """The columns of a path's CSV file. What the path does not hold is 0, and its variance NaN."""
    axes, count = list(path.axes), len(path.stamps)
    poses, covariances = np.zeros((count, 4)), np.full((count, 4, 4), np.nan)
    if count:
        poses[:, axes] = path.poses
        covariances[np.ix_(range(count), axes, axes)] = path.covariances
    columns: dict[str, Any] = {"t": [f"{t // NANO}.{t % NANO:09d}" for t in path.stamps]}
    columns |= {"x": poses[:, 0], "y": poses[:, 1], "yaw": poses[:, 3]}
    columns |= {key: covariances[:, i, j] for key, (i, j) in _COLUMNS.items()}
    if with_height:
        columns["z"] = poses[:, 2]
        columns |= {key: covariances[:, i, j] for key, (i, j) in _HEIGHT_COLUMNS.items()}
    return columns


def write_trajectories(folder: Path, paths: Mapping[str, Trajectory]) -> None:
    """For each robot, a TUM file for evo and a CSV file with the covariance."""
    for name, path in paths.items():
        stem, columns = _stem(name), _columns(path, 2 in path.axes)
        write_csv(folder / f"{stem}.csv", columns, zip(*columns.values(), strict=True))
        poses = np.zeros((len(path.stamps), 4))
        poses[:, path.axes] = np.reshape(path.poses, (-1, len(path.axes)))
        lines = [
            f"{t} {x!r} {y!r} {z!r} 0 0 {math.sin(yaw / 2)!r} {math.cos(yaw / 2)!r}\n"
            for t, (x, y, z, yaw) in zip(columns["t"], poses.tolist(), strict=True)
        ]
        (folder / f"{stem}.tum").write_text("".join(lines), "utf-8")


def _write_neighbors(folder: Path, run: Run) -> None:
    """For each robot, a CSV file of its neighbours in its own frame, in the order of time."""
    for name, seen in run.neighbors.items():
        axes, rows = run.paths[name].axes, list[tuple[Any, ...]]()
        for other, path in seen.items():
            times, *columns = _columns(path, 2 in axes).values()
            rows += zip(path.stamps, times, [other] * len(times), *columns, strict=True)
        _, *header = _columns(Trajectory([], [], [], axes), 2 in axes)
        file = folder / f"{_stem(name)}.neighbors.csv"
        write_csv(file, ["t", "neighbor", *header], (row[1:] for row in sorted(rows)))


def write_replay(
    folder: Path, recording: Recording, runs: Mapping[str, Run], summary: Mapping[str, Any]
) -> None:
    """The files of `replay --out`. The first method's trajectories are at the top."""
    write_json(folder / "results.json", summary)
    rows = [
        (method, name, figures["rmse"], figures["mean_nees"], figures["coverage"])
        for method, one in summary["methods"].items()
        for name, figures in [*one["robots"].items(), ("(team)", one)]
    ]
    write_csv(folder / "results.csv", ["method", "robot", "rmse", "mean_nees", "coverage"], rows)
    for index, (method, run) in enumerate(runs.items()):
        place = folder / method if index else folder
        place.mkdir(exist_ok=True)
        write_trajectories(place, run.paths)
        _write_neighbors(place, run)
    paths, truth = {method: run.paths for method, run in runs.items()}, recording.truth
    names = list(recording.robots)
    links = [
        (i, names.index(n)) for i, s in enumerate(recording.robots.values()) for n in s.neighbors
    ]
    start = recording.start / NANO
    landmarks = {n: at for one in recording.robots.values() for n, at in one.landmarks.items()}
    figures = {
        f"Tracks of {method}, with 3-sigma ellipses": _figures.tracks(some, truth, "", landmarks)
        for method, some in paths.items()
    }
    heading, verdicts = first_verdicts(summary)
    if kept := next((run.timelines for run in runs.values() if run.timelines), {}):
        shown = sorted(kept, key=lambda name: not verdicts[name]["faults"])[:_SHOWN]
        span = start, recording.end / NANO, recording.clock.period
        caption = "States and test ratios, with a bar on top while a source is suspect"
        figures[caption] = timelines({name: kept[name] for name in shown}, *span)
    paths = {method: run.in_real_map for method, run in runs.items()}
    first = next(iter(paths.values()))
    if scored := [name for name in truth if first[name].stamps]:
        errors = _figures.replay_errors(paths, truth, scored[:_SHOWN], start)
        figures["Errors, with 3-sigma bounds"] = errors
        series = {method: _mean_nees(some, truth, start) for method, some in paths.items()}
        axes = len(truth[scored[0]].shared(first[scored[0]].axes))
        figures["NEES over time, by the second"] = _figures.nees(series, axes)
    if len(names) > 1:
        graph = listed(len(names), tuple(links))
        figures["Who listens to whom"] = _figures.topology(graph, (), names)
    tables = [table for table in replay_tables(summary) if table.header]
    write_page(folder / "report.html", "Replay", tables, figures, verdict_html(heading, verdicts))


def _mean_nees(
    paths: Mapping[str, Trajectory], truth: Mapping[str, Truth], start: float
) -> tuple[Any, Any]:
    parts = [(p.times, p.scores(truth[n])[1]) for n, p in paths.items() if n in truth and p.stamps]
    times, values = np.hstack([np.zeros((2, 0)), *parts])
    known = np.isfinite(values)
    seconds, bins = np.unique(np.floor(times[known] - start), return_inverse=True)
    return seconds, np.bincount(bins, values[known]) / np.bincount(bins)


def write_fleet(
    folder: Path,
    summary: Mapping[str, Any],
    paths: Mapping[str, Trajectory],
    truth: Mapping[str, Truth],
) -> None:
    """The files of `demo --out`."""
    write_json(folder / "results.json", summary)
    write_trajectories(folder, paths)
    title = f"{summary['method']}: true and estimated tracks, with 3-sigma ellipses"
    _figures.save(_figures.tracks(paths, truth, title), folder / "tracks.png")
