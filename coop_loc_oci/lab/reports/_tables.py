"""The tables of results, once for the terminal and for the reports."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ._verdicts import first_verdicts, verdict_lines

_SHARING = "* Uses neighbours' readings of the current tick, which the paper's Problem 1 excludes."
_OF_THE_PAPER = {"dmve", "mve", "sci"}
_TOLERANCE = 1e-6


class Table(NamedTuple):
    """Text cells under a title, with notes below. Columns hold numbers, but for ``prose``."""

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: tuple[str, ...] = ()
    prose: tuple[int, ...] = (0,)


def figure(value: float | None) -> str:
    """A number to four digits, or a dash for none."""
    return "-" if value is None else f"{value:.4g}"


def _starred(methods: Mapping[str, Any]) -> list[str]:
    """The methods that have more to work with than one of the paper's beside them."""
    beside = _OF_THE_PAPER & methods.keys()
    return [method for method, one in methods.items() if beside and one["shares_readings"]]


def _label(method: str, methods: Mapping[str, Any]) -> str:
    return method + "*" * (method in _starred(methods))


def _sharing_note(methods: Mapping[str, Any]) -> tuple[str, ...]:
    return (_SHARING,) * bool(_starred(methods))


def _with_interval(figures: Mapping[str, Any], key: str) -> str:
    interval = figures[f"{key}_interval"]
    half = "" if interval is None else f" ± {(interval[1] - interval[0]) / 2:.2g}"
    return figure(figures[key]) + half


def study_table(summary: Mapping[str, Any]) -> Table:
    """The methods of a Monte Carlo study, with the audit if there was one."""
    methods = summary["methods"]
    header = ["method", "D", "ANEES", "bound trace", "ms/robot"]
    rows, notes = [], ["± is a 95% confidence interval.", *_sharing_note(methods)]
    for method, one in methods.items():
        row = [_label(method, methods), _with_interval(one, "D"), _with_interval(one, "ANEES")]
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


def replay_tables(summary: Mapping[str, Any]) -> list[Table]:
    """The verdicts of a replay, as notes alone, then its figures and its problems."""
    title, verdicts = first_verdicts(summary)
    opening = [Table(title, [], [], tuple(verdict_lines(verdicts)))] * bool(verdicts)
    parts = _published, _coverage, _states, _neighbors, _residuals, _problems
    tables = [_errors(summary), *(part(summary["methods"]) for part in parts)]
    return opening + [table for table in tables if table.rows]


def _errors(summary: Mapping[str, Any]) -> Table:
    methods = summary["methods"]
    robots = list(next(iter(methods.values()))["robots"])
    rows = []
    for method, one in methods.items():
        scored = len(robots) - len(one["unscored"])
        share = f" ({scored} of {len(robots)} robots)" * (0 < scored < len(robots))
        cells = [figure(one["robots"][name]["rmse"]) for name in robots]
        team = figure(one["rmse"]) + share
        rows.append([_label(method, methods), team, figure(one["mean_nees"]), *cells])
    return Table(
        "{recording}: {duration_seconds:.0f} s, position RMSE in metres".format_map(summary),
        ["method", "team RMSE", "mean NEES", *robots],
        rows,
        (*_sharing_note(methods), *dict.fromkeys(_missing(methods)), *summary["notes"]),
    )


def _missing(methods: Mapping[str, Any]) -> Iterator[str]:
    for method, one in methods.items():
        for warning in one["warnings"]:
            yield f"Warning: with {method}, {warning}"
        if private := one["in_own_map"]:
            yield f"In a map of their own, only relative poses are scored: {', '.join(private)}"
        unscored = [name for name in one["unscored"] if name not in private]
        if names := [name for name in unscored if one["robots"][name]["estimates"]]:
            yield f"Not scored, for want of truth: {', '.join(names)}"


def _published(methods: Mapping[str, Any]) -> Table:
    keys = "published_rmse", "published_stated", "published_mean_nees"
    rows = [
        [method, name, *(figure(figures[key]) for key in keys)]
        for method, one in methods.items()
        for name, figures in one["robots"].items()
        if figures["published_stated"] is not None
    ]
    header = ["method", "robot", "RMSE (m)", "stated error (m)", "mean NEES"]
    return Table("The published estimate, at the odometry's rate", header, rows, prose=(0, 1))


def _coverage(methods: Mapping[str, Any]) -> Table:
    robots = list(next(iter(methods.values()))["robots"])
    rows = [
        [method, *(f"{part['coverage']:.1%}" for part in (one, *one["robots"].values()))]
        for method, one in methods.items()
    ]
    return Table("Coverage: the share of ticks with an estimate", ["method", "team", *robots], rows)


def _neighbors(methods: Mapping[str, Any]) -> Table:
    """Only for a fleet of several robots."""
    rows = [
        [method, name, figure(robot["sent_bytes_per_second"] / 1e3)]
        + [figure(robot.get(key)) for key in ("relative_rmse", "relative_mean_nees")]
        for method, one in methods.items()
        for name, robot in one["robots"].items()
        if len(one["robots"]) > 1 and "sent_bytes_per_second" in robot
    ]
    header = ["method", "robot", "sent (kB/s)", "relative RMSE (m)", "relative NEES"]
    return Table("Radio, and each robot's poses of its neighbours", header, rows, prose=(0, 1))


def _residuals(methods: Mapping[str, Any]) -> Table:
    method = next((name for name, one in methods.items() if one["residuals"]), "")
    found = methods[method]["residuals"] if method else []
    rows = [
        [
            *(row[key] for key in ("robot", "source", "axis", "against")),
            *(f"{row[key]:.3g}" for key in ("bias", "spread", "stated")),
            "-" if row["correlation_time"] is None else f"{row['correlation_time']:.2g}",
            f"{row['gated']:.1%}",
        ]
        for row in found
    ]
    header = [
        "robot",
        "source",
        "axis",
        "against",
        "bias",
        "spread",
        "stated",
        "lasts (s)",
        "gated",
    ]
    note = "An estimate follows its readings, so against one, errors look smaller and shorter."
    notes = (note,) * any(row["against"] == "estimate" for row in found)
    moving = "Those of odometry and the gyro are rates, taken over a second, before calibration."
    notes += (moving,) * any(row["axis"] == "turn" for row in found)
    return Table(
        f"Residuals with {method}, in metres and radians", header, rows, notes, (0, 1, 2, 3)
    )


def _states(methods: Mapping[str, Any]) -> Table:
    """Only the robots that were ever in doubt or lost."""
    rows = [
        [method, name, *(f"{share:.1%}" for share in shares.values())]
        for method, one in methods.items()
        for name, shares in one["states"].items()
        if shares["in_doubt"] or shares["lost"]
    ]
    header = ["method", "robot", "waiting", "tracking", "in doubt", "lost"]
    return Table("States: the share of ticks in each", header, rows, prose=(0, 1))


def _problems(methods: Mapping[str, Any]) -> Table:
    counts = [{row["cause"]: row["count"] for row in one["causes"]} for one in methods.values()]
    causes: dict[str, Any] = {}
    for one in methods.values():
        causes |= {row["cause"]: row for row in one["causes"] if row["cause"] not in causes}
    rows = [
        [cause, *(str(of_method.get(cause, 0)) for of_method in counts), row["remedy"]]
        for cause, row in causes.items()
    ]
    header = ["cause", *(methods if len(methods) > 1 else ["count"]), "remedy"]
    notes = tuple(f"For example, {row['example']}" for row in causes.values() if row["example"])
    return Table("Problems", header, rows, notes, (0, len(header) - 1))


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
    if summary.get("relative_rmse") is not None:
        rmse, nees = (figure(summary[f"relative_{key}"]) for key in ("rmse", "mean_nees"))
        notes.append(f"Neighbours' relative poses: RMSE {rmse} m, mean NEES {nees}")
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
