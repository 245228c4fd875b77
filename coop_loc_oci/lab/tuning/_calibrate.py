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
from ...parameters import NANO
from .._parallel import Advance, Progress, cores, run_jobs, silent
from ..recordings import (
    Recording,
    Run,
    Steps,
    Taken,
    Trajectory,
    play,
    raw_inputs,
    residuals,
    score,
)
from ..worlds import Event
from ._blind import PASSES, fit_blind
from ._choice import FITTED, GIVEN, UNFITTED, best
from ._document import TITLE, Document
from ._findings import Findings
from ._mounts import allow_for_mounts, fit_mounts
from ._odometry import fit_odometry
from ._readings import fit_readings

FORMAT = 1
FITTED_SHARE = 0.7
Loader = Callable[[Path | None], Recording]  # the recording, as the team of a fleet file


def calibrate(
    load: Loader, fleet_file: Path | None, progress: Progress = silent
) -> tuple[str, dict[str, Any]]:
    """The text of the calibrated fleet file, and the figures that `calibrate --json` prints."""
    given = load(fleet_file)
    unchanged = Document(fleet_file, given.robots)
    split = given.ticks.start + round(FITTED_SHARE * len(given.ticks))
    split *= given.clock.period_ns
    learning = _loaded(load, _learning(unchanged, given))
    first = replace(learning, end=split, truth=learning.whole_truth)
    blind = [name for name in first.robots if name not in first.truth]
    tried = len(_held_out(given, split).ticks)
    fitting = len(first.ticks) * (1 + PASSES * bool(blind))
    was_learning = learning.robots == given.robots
    scoring = (3 - was_learning) * tried
    made, total = count(1), fitting + scoring

    def advance() -> None:
        progress(next(made), total)

    inputs = raw_inputs(first, advance)
    mounts = fit_mounts(first, *inputs)
    if mounts.found:  # every file is scored against the same truth
        mounts.write(unchanged)
        given, learning = (_loaded(load, one) for one in (unchanged, _learning(unchanged, given)))
        first = replace(learning, end=split, truth=learning.whole_truth)
    unfitted, document = _learning(unchanged, given), _learning(unchanged, given)
    files = {GIVEN: given} | ({} if was_learning else {UNFITTED: learning})
    findings = _fit(first, inputs, mounts.doubts, advance)
    if not findings.errors:
        raise InputError(f"{given.name}: it has no odometry, ranges or sightings to calibrate")
    findings.write(document)
    files[FITTED] = _loaded(load, document)
    jobs = [partial(_score, _held_out(one, split), split) for one in files.values()]
    results = run_jobs(jobs, scoring, lambda n, _: progress(fitting + n, total), cores())
    scores = dict(zip(files, results, strict=True))
    axes = max(
        len(given.truth[name].shared(own.layout.axes) if name in given.truth else own.layout.axes)
        for name, own in given.robots.items()
    )
    kept = best(scores, axes)
    summary = {
        "format": FORMAT,
        "recording": given.name,
        "fitted_seconds": (split - given.start) / NANO,
        "held_out_seconds": (given.end - split) / NANO,
        "without_truth": blind,
        "truth_mounts": mounts.found,
        "errors": list(findings.rows()),
        "noise": [{"robot": r, "name": n, "value": v} for (r, n), (v, _) in findings.noise.items()],
        "held_out": {"before": scores[GIVEN], "after": scores[kept]},
        "candidates": scores,
        "kept": kept,
    }
    notes = [*_notes(summary, axes), *mounts.notes, *given.notes]
    title = f"{TITLE} {given.name!r}."
    document = {GIVEN: unchanged, UNFITTED: unfitted}.get(kept, document)
    mounts.erase(document)
    return document.text([title, *notes, ""]), summary | {"notes": notes}


def _learning(document: Document, recording: Recording) -> Document:
    """A copy of the fleet file, with `self_calibration` on every robot."""
    document = copy.deepcopy(document)
    for name in recording.robots:
        document.set(name, "self_calibration", True, "it goes on learning from these values")
    return document


def _loaded(load: Loader, document: Document) -> Recording:
    """Through a file, so that what is scored is what is written."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "calibrated.yaml"
        path.write_text(document.text(), "utf-8")
        return load(path)


def _fit(
    recording: Recording,
    inputs: tuple[dict[str, Steps], list[Taken]],
    doubts: Mapping[str, float],
    advance: Advance,
) -> Findings:
    findings, (odometry, taken) = Findings(), inputs
    for name, steps in odometry.items():
        if name in recording.truth:
            fit_odometry(recording.robots[name], steps, recording.truth[name], findings)
    fit_readings(recording, taken, findings)
    allow_for_mounts(recording, taken, doubts, findings)
    if blind := [name for name in recording.robots if name not in recording.truth]:
        fit_blind(recording, blind, findings, advance)
    return findings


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
    figures = score(
        {n: _after(path, split) for n, path in run.in_real_map.items()}, recording.truth
    )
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
        yield f"For want of truth in full, noise and readings' delays are not fitted for {names}."
    open_by_robot: dict[str, list[str]] = {}
    for row in summary["errors"]:
        if not row["determined"]:
            open_by_robot.setdefault(row["robot"], []).append(row["name"])
    for robot, open_names in open_by_robot.items():
        yield f"The data do not determine, for {robot}: {', '.join(open_names)}."
