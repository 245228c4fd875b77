"""The pictures of the reports."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._errors import require
from ...models import SIGMAS, ellipse
from ..recordings import Trajectory, Truth
from ..study import Outcome, Study
from ..worlds import Fixed

DPI = 110
_LEAST_NEES = 1e-2  # a replay that starts from the truth starts far lower
_ELLIPSES = 8  # for each robot
_LABELLED = 64  # robots; more than this are drawn without names or numbers
_PANEL = 4.6, 2.9  # inches


def _panels(rows: int, columns: int, size: tuple[float, float] = _PANEL) -> tuple[Any, Any]:
    figure = require("matplotlib.figure", "report").Figure(
        figsize=(size[0] * columns, size[1] * rows), layout="constrained"
    )
    return figure, figure.subplots(rows, columns, squeeze=False)


def _key(figure: Any, axes: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    columns = min(len(labels), 8)
    figure.legend(
        handles, labels, loc="upper center", bbox_to_anchor=(0.5, 0.0), ncol=columns, frameon=False
    )


def save(figure: Any, target: Any) -> None:
    """Write a figure, with the key below it, as PNG to a path or a binary file."""
    figure.savefig(target, format="png", dpi=DPI, bbox_inches="tight", metadata={"Software": None})


def topology(graph: Fixed, anchors: Sequence[int], labels: Sequence[object]) -> Any:
    """A graph of robots. Anchors are those that measure their own place."""
    side = min(5.5, 1.5 + 0.7 * graph.robots**0.5)
    figure, ((axes,),) = _panels(1, 1, (side, side))
    lines = np.full((len(graph.edges), 3, 2), np.nan)
    lines[:, :2] = graph.places[np.array(graph.edges, int).reshape(-1, 2)]
    axes.plot(*lines.reshape(-1, 2).T, color="0.75", linewidth=0.8, zorder=1)
    size = min(300.0, 15000.0 / graph.robots)
    axes.scatter(*graph.places.T, size, "#cfe2f3", label="robot")
    if anchors:
        axes.scatter(*graph.places[list(anchors)].T, size, "#f6b26b", label="anchor")
    for label, (x, y) in zip(labels, graph.places, strict=True) if len(labels) <= _LABELLED else ():
        axes.text(x, y, str(label), ha="center", va="center", fontsize=8)
    axes.set(aspect="equal", adjustable="datalim")
    axes.margins(0.5 / graph.robots**0.5)
    axes.set_axis_off()
    _key(figure, axes)
    return figure


def study_errors(study: Study, outcomes: Mapping[str, Outcome]) -> Any:
    """The watched robots' errors along x in the first run, within their 3-sigma bounds."""
    scenario = study.scenario
    parts = {"position error (m)": 0}
    if scenario.motion.layout.velocities:
        parts["velocity error (m/s)"] = scenario.dimensions
    figure, panels = _panels(len(study.watched), len(parts))
    times = scenario.period * np.arange(1, scenario.steps + 1)
    for row, robot in enumerate(study.watched):
        for axes, (title, entry) in zip(panels[row], parts.items(), strict=True):
            for index, (method, one) in enumerate(outcomes.items()):
                _banded(
                    axes, times, one.errors[:, row, entry], one.sigmas[:, row, entry], index, method
                )
            axes.set(title=f"robot {robot + 1}", xlabel="time (s)", ylabel=title)
            # Dead reckoning's ever wider bound would flatten all the others.
            widths = sorted(float(one.sigmas[:, row, entry].max()) for one in outcomes.values())
            limit = 1.15 * SIGMAS * max(w for w in widths if w <= 8.0 * widths[0])
            axes.set_ylim(-limit, limit)
    _key(figure, panels[0, 0])
    return figure


def _banded(axes: Any, times: Any, errors: Any, sigmas: Any, index: int, label: str) -> None:
    axes.plot(times, errors, color=f"C{index}", linewidth=1.0, label=label)
    for sign in (-SIGMAS, SIGMAS):
        axes.plot(times, sign * sigmas, "--", color=f"C{index}", linewidth=0.8)


def nees(series: Mapping[str, tuple[Any, Any]], size: int) -> Any:
    """Each method's NEES over time, beside the value of an exact covariance."""
    figure, ((axes,),) = _panels(1, 1, (2 * _PANEL[0], _PANEL[1] * 1.2))
    for method, (times, values) in series.items():
        axes.plot(times, values, linewidth=1.0, label=method)
    axes.axhline(size, color="k", linestyle=":", label="exact")
    axes.set(xlabel="time (s)", ylabel="mean NEES", yscale="log")
    axes.set_ylim(max(axes.get_ylim()[0], _LEAST_NEES))
    _key(figure, axes)
    return figure


def tracks(
    paths: Mapping[str, Trajectory],
    truth: Mapping[str, Truth],
    title: str,
    landmarks: Mapping[str, Sequence[float]] | None = None,
) -> Any:
    """True and estimated tracks, with 3-sigma ellipses. With one axis, that runs against time."""
    figure, ((axes,),) = _panels(1, 1, (2 * _PANEL[0], 6.5))
    polygon = require("matplotlib.patches", "report").Polygon
    for index, (name, path) in enumerate((n, p) for n, p in paths.items() if p.stamps):
        poses, colour, planar = np.array(path.poses), f"C{index % 10}", len(path.axes) > 1
        elapsed = path.times - path.times[0]
        if name in truth:
            true = truth[name].at(path.times)
            line = true[:, :2].T if planar else (elapsed, true[:, 0])
            axes.plot(*line, color="0.15", linewidth=0.7, zorder=3, label="truth" * (index == 0))
        line = poses[:, :2].T if planar else (elapsed, poses[:, 0])
        axes.plot(*line, color=colour, linewidth=1.3, label=name * (len(paths) <= 15))
        for at in np.linspace(0, len(poses) - 1, _ELLIPSES * planar).astype(int):
            outline = poses[at, :2] + ellipse(path.covariances[at][:2, :2])
            # As an artist it leaves the limits alone, which a lost robot's would stretch far.
            axes.add_artist(polygon(outline, color=colour, alpha=0.18))
        labels = ("x (m)", "y (m)") if planar else ("time (s)", "x (m)")
        axes.set(xlabel=labels[0], ylabel=labels[1], aspect="equal" if planar else "auto")
    if landmarks and all(len(path.axes) > 1 for path in paths.values()):
        places = np.array([place[:2] for place in landmarks.values()])
        axes.plot(*places.T, "^", color="0.25", label="landmark", zorder=4)
        for name, place in zip(landmarks, places, strict=True) if len(places) <= _LABELLED else ():
            text = name.replace("$", r"\$")
            axes.annotate(text, place, (4, 4), textcoords="offset points", fontsize=8)
    axes.set(title=title, adjustable="datalim")
    axes.margins(0.12)
    if axes.get_legend_handles_labels()[1]:
        _key(figure, axes)
    return figure


def replay_errors(
    runs: Mapping[str, Mapping[str, Trajectory]],
    truth: Mapping[str, Truth],
    names: Sequence[str],
    start: float,
) -> Any:
    """The named robots' errors on each axis, within their 3-sigma bounds."""
    first = next(iter(runs.values()))
    figure, panels = _panels(len(names), max(len(first[name].axes) for name in names), (3.4, 2.2))
    for row, name in enumerate(names):
        for index, (method, paths) in enumerate(runs.items()):
            path = paths[name]
            if not path.stamps:
                continue
            errors = path.errors(truth[name])
            sigmas = np.sqrt(np.array(path.covariances).diagonal(axis1=1, axis2=2))
            for column, axis in enumerate(path.axes):
                axes = panels[row, column]
                _banded(
                    axes, path.times - start, errors[:, column], sigmas[:, column], index, method
                )
                label = ("x (m)", "y (m)", "z (m)", "yaw (rad)")[axis]
                axes.set(title=name, xlabel="time (s)", ylabel=f"error in {label}")
    _key(figure, panels[0, 0])
    return figure


def synthesis_time(sizes: Sequence[int], seconds: Mapping[str, Sequence[float]]) -> Any:
    """The time of one tick's design against the size of the fleet."""
    figure, ((axes,),) = _panels(1, 1, (6.0, 4.0))
    for method, times in seconds.items():
        axes.loglog(sizes, times, "o-", label=method)
    lowest = min(min(times) for times in seconds.values())
    axes.set(
        xlabel="robots", ylabel="seconds a tick", ylim=(10 ** math.floor(math.log10(lowest)), None)
    )
    _key(figure, axes)
    return figure
