"""The tables of results, once for the terminal and for the reports."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

_SHARING = "* Uses neighbours' readings of the current tick, which the paper's Problem 1 excludes."
_TOLERANCE = 1e-6


class Table(NamedTuple):
    """Text cells under a title, with notes below."""

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: tuple[str, ...] = ()


def figure(value: float | None) -> str:
    """A number to four digits, or a dash for none."""
    return "-" if value is None else f"{value:.4g}"


def _label(method: str, figures: Mapping[str, Any]) -> str:
    return method + "*" * figures["shares_readings"]


def _sharing_note(methods: Iterable[Mapping[str, Any]]) -> tuple[str, ...]:
    return (_SHARING,) * any(figures["shares_readings"] for figures in methods)


def _with_interval(figures: Mapping[str, Any], key: str) -> str:
    interval = figures[f"{key}_interval"]
    half = "" if interval is None else f" ± {(interval[1] - interval[0]) / 2:.2g}"
    return figure(figures[key]) + half


def study_table(summary: Mapping[str, Any]) -> Table:
    """The methods of a Monte Carlo study, with the audit if there was one."""
    methods = summary["methods"]
    header = ["method", "D", "ANEES", "bound trace", "ms/robot"]
    rows, notes = [], ["± is a 95% confidence interval.", *_sharing_note(methods.values())]
    for method, one in methods.items():
        row = [_label(method, one), _with_interval(one, "D"), _with_interval(one, "ANEES")]
        row += [figure(one["mean_bound_trace"]), f"{1e3 * one['step_seconds_per_robot']:.2f}"]
        if one["solver_failures"]:
            notes.append(f"{method} settled for a looser bound {one['solver_failures']} times.")
        if audit := one.get("audit"):
            header[5:] = ["exact D", "exact ANEES", "min margin"]
            row += [figure(value) for value in audit.values()]
            if audit["min_margin"] < 1.0 - _TOLERANCE:
                notes.append(f"{method} is overconfident: its margin is below 1.")
        rows.append(row)
    title = "{scenario}: {robots} robots, {steps} ticks, {runs} runs".format_map(summary)
    return Table(title, header, rows, tuple(notes))


def replay_table(summary: Mapping[str, Any]) -> Table:
    """The methods of a replay."""
    methods = summary["methods"]
    robots = list(next(iter(methods.values()))["robots"])
    rows = [
        [_label(method, one), figure(one["rmse"]), figure(one["mean_nees"])]
        + [figure(one["robots"][name]["rmse"]) for name in robots]
        for method, one in methods.items()
    ]
    notes = [
        f"{method}: " + ", ".join(f"{key} {count}" for key, count in one["problems"].items())
        for method, one in methods.items()
        if one["problems"]
    ]
    return Table(
        "{recording}: {duration_seconds:.0f} s, position RMSE in metres".format_map(summary),
        ["method", "team RMSE", "mean NEES", *robots],
        rows,
        (*_sharing_note(methods.values()), *notes),
    )


def fleet_table(summary: Mapping[str, Any]) -> Table:
    """The robots of a fleet of nodes."""
    columns = {"rmse": "RMSE (m)", "mean_nees": "mean NEES"}
    if "dead_reckoning_rmse" in summary:
        columns["dead_reckoning_rmse"] = "dead reckoning RMSE (m)"
    rows = [
        [name, *(figure(figures[key]) for key in columns)]
        for name, figures in {**summary["robots"], "team": summary}.items()
    ]
    notes = ["Mean NEES is honest up to the number of pose axes: 3 for a planar robot."]
    if "max_difference_from_offline" in summary:
        difference = summary["max_difference_from_offline"]
        notes.append(f"Largest difference from the offline filter: {difference:.2g}")
    if not summary["complete"]:
        notes.append("Stopped early.")
    title = f"{summary['method']} on {len(summary['robots'])} ROS 2 nodes"
    return Table(title, ["robot", *columns.values()], rows, tuple(notes))


def bench_table(title: str, rows: Sequence[Mapping[str, Any]]) -> Table:
    """Benchmark figures, with a column for each case."""
    header, *cells = (
        [key, *(figure(row[key]) if isinstance(row[key], float) else str(row[key]) for row in rows)]
        for key in rows[0]
    )
    return Table(title, header, cells)
