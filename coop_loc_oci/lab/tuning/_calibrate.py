"""Fit on the first part of a recording, and score on the rest."""

import copy
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ...models import PlanarOdometry, SpatialOdometry
from ...parameters import NANO
from ...robot import Health
from ...sensors import Sensors
from .._parallel import Advance, Progress, cores, run_jobs, silent
from ..recordings import (
    INITIAL_POSE,
    ReadingLog,
    Recording,
    Run,
    Taken,
    Trajectory,
    play,
    residuals,
    score,
)
from ..worlds import Event
from ._blind import PASSES, fit_blind
from ._choice import FITTED, GIVEN, UNFITTED, best
from ._document import TITLE, Document
from ._findings import Findings
from ._odometry import Steps, fit_odometry
from ._readings import fit_readings

FORMAT = 1
FITTED_SHARE = 0.7
Loader = Callable[[Path | None], Recording]  # the recording, as the team of a fleet file


def calibrate(
    load: Loader, fleet_file: Path | None, progress: Progress = silent
) -> tuple[str, dict[str, Any]]:
    """The text of the calibrated fleet file, and the figures that `calibrate --json` prints."""
    given = load(fleet_file)
    document = Document(fleet_file, given.robots)
    for name in given.robots:
        document.set(name, "self_calibration", True, "it goes on learning from these values")
    split = given.ticks.start + round(FITTED_SHARE * len(given.ticks))
    split *= given.clock.period_ns
    unfitted, learning = copy.deepcopy(document), _loaded(load, document)
    first = replace(learning, end=split)
    blind = [name for name in first.robots if name not in first.truth]
    tried = len(_held_out(given, split).ticks)
    fitting = len(first.ticks) * (1 + PASSES * bool(blind))
    files = {GIVEN: given} | ({} if learning.robots == given.robots else {UNFITTED: learning})
    scoring = (len(files) + 1) * tried
    made, total = count(1), fitting + scoring

    findings = _fit(first, blind, lambda: progress(next(made), total))
    if not findings.errors:
        raise InputError(f"{given.name}: it has no odometry, ranges or sightings to calibrate")
    findings.write(document)
    files[FITTED] = _loaded(load, document)
    jobs = [partial(_score, _held_out(one, split), split) for one in files.values()]
    results = run_jobs(jobs, scoring, lambda n, _: progress(fitting + n, total), cores())
    scores = dict(zip(files, results, strict=True))
    axes = max(len(s.layout.axes) for s in given.robots.values())
    kept = best(scores, axes)
    summary = {
        "format": FORMAT,
        "recording": given.name,
        "fitted_seconds": (split - given.start) / NANO,
        "held_out_seconds": (given.end - split) / NANO,
        "without_truth": blind,
        "errors": list(findings.rows()),
        "noise": [{"robot": r, "name": n, "value": v} for (r, n), (v, _) in findings.noise.items()],
        "held_out": {"before": scores[GIVEN], "after": scores[kept]},
        "candidates": scores,
        "kept": kept,
    }
    notes = list(_notes(summary, axes))
    title = f"{TITLE} {given.name!r}."
    document = {GIVEN: Document(fleet_file, given.robots), UNFITTED: unfitted}.get(kept, document)
    return document.text([title, *notes, ""]), summary | {"notes": notes}


def _loaded(load: Loader, document: Document) -> Recording:
    """Through a file, so that what is scored is what is written."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "calibrated.yaml"
        path.write_text(document.text(), "utf-8")
        return load(path)


def _fit(recording: Recording, blind: list[str], advance: Advance) -> Findings:
    findings, (odometry, taken) = Findings(), _gather(recording, advance)
    for name, steps in odometry.items():
        if name in recording.truth:
            fit_odometry(recording.robots[name], steps, recording.truth[name], findings)
    fit_readings(recording, taken, findings)
    if blind:
        fit_blind(recording, blind, findings, advance)
    return findings


def _gather(recording: Recording, advance: Advance) -> tuple[dict[str, Steps], list[Taken]]:
    """The raw steps and readings, as the node's own input code gives them."""
    sensors = {name: Sensors(settings, Health()) for name, settings in recording.robots.items()}
    log, steps = ReadingLog(), {name: list[list[float]]() for name in sensors}
    for tick, events in recording.by_tick():
        for time, robot, key, message in events:
            if key != INITIAL_POSE:
                sensors[robot].add(key, message, time)
        seconds = tick * recording.clock.period
        for name, one in sensors.items():
            if inputs := one.close(tick):
                log.add(name, seconds, inputs.readings)
                if isinstance(inputs.motion, PlanarOdometry | SpatialOdometry):
                    steps[name].append([seconds, *inputs.motion.step[[0, 1, -1]]])
        advance()
    tables = {name: np.array(rows) for name, rows in steps.items() if rows}
    odometry = {name: Steps(table[:, 0], table[:, 1:]) for name, table in tables.items()}
    return odometry, [one for some in log.taken.values() for one in some]


def _held_out(recording: Recording, split: int) -> Recording:
    """From the split on, if the truth can start every robot there. Otherwise all must be run."""
    robots, truth = recording.robots, recording.truth
    if not all(name in truth and settings.initial_std for name, settings in robots.items()):
        return recording
    try:
        robots = {name: truth[name].starting(settings, split) for name, settings in robots.items()}
    except InputError:
        return recording
    return replace(recording, robots=robots, start=split, events=partial(_since, recording, split))


def _since(recording: Recording, time: int) -> Iterator[Event]:
    """The events from a time on. Static TF comes once, so it is moved there, as if latched."""
    for event in recording.events():
        if event.time >= time:
            yield event
        elif event.key == "tf_static":
            yield event._replace(time=time)


def _score(recording: Recording, split: int, advance: Advance) -> dict[str, float | None]:
    run = play(recording, advance=advance)
    paths = {name: _after(path, split) for name, path in run.paths.items()}
    figures = score(paths, recording.truth)
    misfit = _misfit(recording, run, paths)
    return {"rmse": figures["rmse"], "mean_nees": figures["mean_nees"], "misfit": misfit}


def _after(path: Trajectory, time: int) -> Trajectory:
    first = int(np.searchsorted(path.stamps, time))
    return Trajectory(path.stamps[first:], path.poses[first:], path.covariances[first:], path.axes)


def _misfit(recording: Recording, run: Run, paths: Mapping[str, Trajectory]) -> float | None:
    """How far (m) the readings lie from the truth, or from the estimates where there is none."""
    assert run.log is not None
    start = min((path.times[0] for path in paths.values() if path.stamps), default=np.inf)
    later = {
        key: [one for one in some if one.seconds >= start] for key, some in run.log.taken.items()
    }
    counts = {name: account.counts for name, account in run.accounts.items()}
    rows = residuals(
        recording, {k: v for k, v in later.items() if v}, paths, counts, run.log.counts
    )
    lengths = [row for row in rows if row["axis"] in ("range", "x", "y", "z")]
    if not lengths:
        return None
    squares = [row["bias"] ** 2 + row["spread"] ** 2 for row in lengths]
    return float(np.sqrt(np.average(squares, weights=[row["readings"] for row in lengths])))


def _notes(summary: Mapping[str, Any], axes: int) -> Iterator[str]:
    before, after = summary["held_out"].values()
    fitted, held_out = summary["fitted_seconds"], summary["held_out_seconds"]
    yield f"Fitted on the first {fitted:.0f} s, and scored on the last {held_out:.0f} s."
    if summary["kept"] != FITTED:
        what = "as it was given" if summary["kept"] == GIVEN else "with only self_calibration added"
        yield (
            f"Warning: the fitted values did worse there, so the file is written {what}. "
            "Calibrate on a longer and more varied recording."
        )
    if before["rmse"] is not None and after["rmse"] is not None:
        yield f"RMSE there: {before['rmse']:.3g} m before, {after['rmse']:.3g} m after."
        if after["rmse"] > before["rmse"]:
            yield f"The given file was overconfident: its mean NEES is {before['mean_nees']:.3g}."
        if after["mean_nees"] > axes + 0.5:
            yield f"Warning: mean NEES is {after['mean_nees']:.3g}, so the noise is too low."
    if summary["without_truth"]:
        names = ", ".join(summary["without_truth"])
        yield f"For want of truth, noise and the delays of readings are not fitted for {names}."
    open_by_robot: dict[str, list[str]] = {}
    for row in summary["errors"]:
        if not row["determined"]:
            open_by_robot.setdefault(row["robot"], []).append(row["name"])
    for robot, open_names in open_by_robot.items():
        yield f"The data do not determine, for {robot}: {', '.join(open_names)}."
