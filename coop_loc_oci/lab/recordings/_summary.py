"""The figures of a replay, with who is missing from them and what went wrong."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ...parameters import NANO
from ...recovery import State
from ..baselines import SHARE_READINGS
from ._neighbors import score_neighbors
from ._recording import Recording
from ._remedies import remedy
from ._replay import Run
from ._trajectory import score, score_published
from ._verdict import verdicts

FORMAT = 1
# Format 1 counts what the filter itself drops without naming the topic.
_OF_THE_FILTER = (
    "gated",
    "no_motion",
    "not_fusable",
    "repeated",
    "reported_by_target",
    "shape",
    "sighted_itself",
    "target_in_doubt",
    "target_not_tracked",
)


def summarize(
    recording: Recording, runs: Mapping[str, Run], loss: float, *, by_topic: bool = False
) -> dict[str, Any]:
    """The figures that `replay --json` prints. ``by_topic`` keeps the keys of `/diagnostics`."""
    methods = {
        method: _figures(recording, run)
        | {
            "shares_readings": method in SHARE_READINGS,
            "problems": dict(sorted((run.problems if by_topic else _folded(run)).items())),
            "causes": _causes(run),
            "residuals": [*run.residuals, *run.motion_residuals],
            "warnings": list(warnings(run)),
        }
        for method, run in runs.items()
    }
    return {
        "format": FORMAT,
        "recording": recording.name,
        "duration_seconds": (recording.end - recording.start) / NANO,
        "loss": loss,
        "delay_seconds": list(recording.channel.delay),
        "burst_seconds": recording.channel.burst,
        "radio_range": recording.channel.reach if recording.channel.reach < math.inf else None,
        "notes": list(recording.notes),
        "methods": methods,
    }


def _figures(recording: Recording, run: Run) -> dict[str, Any]:
    figures, ticks = score(run.in_real_map, recording.truth), max(len(recording.ticks), 1)
    robots = figures["robots"]
    figures |= score_published(run.published, recording.truth, run.private)
    for name, robot in robots.items():
        own = {name: run.published[name]} if name in run.published else {}
        robot |= score_published(own, recording.truth, run.private)
        robot["estimates"] = len(run.paths[name].stamps)
        robot["coverage"] = robot["estimates"] / ticks
    seconds = max((recording.end - recording.start) / NANO, recording.clock.period)
    for name, account in run.accounts.items():
        if "sent_bytes" in account.diagnostics:
            robots[name]["sent_bytes_per_second"] = int(account.diagnostics["sent_bytes"]) / seconds
    figures |= _relative(recording, run, run.neighbors)
    for name in run.neighbors:
        robots[name] |= _relative(recording, run, [name])
    figures["coverage"] = sum(robot["coverage"] for robot in robots.values()) / len(robots)
    figures["states"] = {
        name: _states(account.diagnostics, ticks)
        for name, account in run.accounts.items()
        if "ticks_lost" in account.diagnostics
    }
    figures["in_own_map"] = [name for name, stamps in run.private.items() if stamps]
    figures["unscored"] = [name for name, robot in robots.items() if robot["rmse"] is None]
    figures["diagnostics"] = {
        # Solve times are the machine's, and would make no two replays alike.
        name: {k: v for k, v in account.diagnostics.items() if not k.startswith("solve_time")}
        for name, account in run.accounts.items()
    }
    of_nodes = any(account.diagnostics for account in run.accounts.values())
    return figures | {"verdicts": verdicts(recording, run, figures) if of_nodes else {}}


def _relative(recording: Recording, run: Run, robots: Iterable[str]) -> dict[str, Any]:
    seen = {(name, n): path for name in robots for n, path in run.neighbors[name].items()}
    without_yaw = [name for name, one in recording.robots.items() if not one.layout.yaw]
    return score_neighbors(seen, recording.truth, without_yaw)


def _states(diagnostics: Mapping[str, str], ticks: int) -> dict[str, float]:
    """The share of the recording's ticks that a robot spent in each state."""
    fused, doubting, lost = (int(diagnostics[f"ticks{key}"]) for key in ("", "_in_doubt", "_lost"))
    counts = max(ticks - fused, 0), fused - doubting - lost, doubting, lost
    return {state.value: count / sum(counts) for state, count in zip(State, counts, strict=True)}


def warnings(run: Run) -> Iterator[str]:
    """A line for each robot that never gave an estimate, with the reason that it gave."""
    for name, path in run.paths.items():
        if not path.stamps:
            account = run.accounts[name]
            reason = account.waiting or "the recording is too short"
            # A robot that lacks an input may have been refusing it.
            refused = [text for key, text in account.texts.items() if _source_of(key)]
            yield f"{name} never started: " + "; ".join([reason, *refused])


def _source_of(key: str) -> str:
    return key.removeprefix("rejected.").rpartition(".")[0] if key.startswith("rejected.") else ""


def _folded(run: Run) -> Counter[str]:
    counts: Counter[str] = Counter()
    for key, count in run.problems.items():
        cause = key.rpartition(".")[2]
        counts[f"rejected.{cause}" if _source_of(key) and cause in _OF_THE_FILTER else key] += count
    return counts


def _causes(run: Run) -> list[dict[str, Any]]:
    """One row for each cause, the commonest first."""
    rows: dict[str, dict[str, Any]] = {}
    for key, count in sorted(run.problems.items()):
        cause = key.rpartition(".")[2] if key.startswith("rejected.") else key.partition(".")[0]
        blank = {"cause": cause, "count": 0, "remedy": remedy(cause), "example": ""}
        row = rows.setdefault(cause, blank | {"sources": {}, "robots": {}})
        row["count"] += count
        if source := _source_of(key):
            row["sources"][source] = count
        for name, account in run.accounts.items():
            if account.counts[key]:
                row["robots"][name] = row["robots"].get(name, 0) + account.counts[key]
                if key in account.texts and not row["example"]:
                    row["example"] = f"{name}: {account.texts[key]}"
    return sorted(rows.values(), key=lambda row: -row["count"])
