"""Every public recording, with a first guess, with self-calibration, and once calibrated."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError, require
from ...parameters import NANO
from ...robot import Health
from ...sensors import Sensors
from ..recordings import Recording, Trajectory, load_bag, load_mrclam, play, score
from ..tuning import Document, calibrate
from ..worlds import Event
from ._gtsam import smooth

_GAP, _CYCLE = 30 * NANO, 90 * NANO  # of the fixes that are withheld where there is no truth


class _Case(NamedTuple):
    label: str
    path: str
    fleet: str | None = None  # in the data's folder, or else in the working directory
    landmark_robots: tuple[int, ...] | None = None


_MRCLAM = _Case("MRCLAM 7, landmarks for all", "MRCLAM_Dataset7")
_CASES = (
    _Case("tiers_2robots_45s", "tiers_2robots_45s", "config/tiers_2robots.yaml"),
    _Case("tiers_5robots_uwb", "tiers_5robots_uwb/bag", "tiers_5robots_uwb/fleet.yaml"),
    _Case("tiers_2tags_uwb", "tiers_2tags_uwb/bag", "tiers_2tags_uwb/fleet.yaml"),
    _Case("plaza2", "plaza2/bag", "plaza2/fleet.yaml"),
    _Case("husky_gnss", "husky_gnss/test1.bag", "husky_gnss/fleet.yaml"),
    _Case("berlin_gnss", "berlin_gnss/bag", "berlin_gnss/fleet.yaml"),
    _Case("woods_laser", "woods_laser/bag", "woods_laser/fleet.yaml"),
    _Case("miluv_drone", "miluv_drone/bag", "miluv_drone/fleet.yaml"),
    _MRCLAM._replace(label="MRCLAM 7, landmarks for 1 and 2", landmark_robots=(1, 2)),
    _MRCLAM,
)


def _data() -> Path:
    folder = Path(os.environ.get("COOP_LOC_DATA", ""))
    if not any((folder / case.path).exists() for case in _CASES):
        raise InputError("set COOP_LOC_DATA to the folder of recordings: see docs/results.md")
    return folder


def _fleet(case: _Case) -> Path | None:
    if case.fleet is None:
        return None
    return _data() / case.fleet if (_data() / case.fleet).exists() else Path(case.fleet)


def _load(case: _Case, fleet: Path | None) -> Recording:
    if case.fleet is None:
        return load_mrclam(_data() / case.path, case.landmark_robots, fleet)
    assert fleet is not None
    return load_bag(_data() / case.path, fleet)


def _with_text(case: _Case, text: str) -> Recording:
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "fleet.yaml").write_text(text, "utf-8")
        return _load(case, Path(folder) / "fleet.yaml")


def _first_guess(case: _Case, learning: bool) -> Recording:
    robots = _load(case, _fleet(case)).robots
    document = Document(_fleet(case), robots)
    for name in robots:
        document.set(name, "self_calibration", learning, "")
    return _with_text(case, document.text())


def mrclam_without_landmarks(learning: bool) -> Recording:
    """MRCLAM 7, in which the robots see only each other."""
    return _first_guess(_MRCLAM._replace(landmark_robots=()), learning)


@cache
def _calibrated(path: str, fleet: str | None) -> tuple[str, dict[str, Any]]:
    case = _Case("", path, fleet)
    return calibrate(lambda file: _load(case, file), _fleet(case))


def _figures(name: str, paths: Mapping[str, Trajectory], recording: Recording) -> dict[str, Any]:
    figures = score(paths, recording.truth)
    return {f"{name}_rmse": figures["rmse"], f"{name}_nees": figures["mean_nees"]}


def _played(name: str, recording: Recording) -> dict[str, Any]:
    if recording.truth:
        return _figures(name, play(recording).paths, recording)
    return _on_withheld_fixes(name, recording)


def _on_withheld_fixes(name: str, recording: Recording) -> dict[str, Any]:
    """For one robot. NEES is of its position, with the fix's own covariance added."""

    def withheld(event: Event) -> bool:
        return event.key == "fix" and (event.time - recording.start) % _CYCLE >= _CYCLE - _GAP

    kept = replace(recording, events=lambda: (e for e in recording.events() if not withheld(e)))
    (path,), (settings,) = play(kept).paths.values(), recording.robots.values()
    sensors, rows = Sensors(settings, Health()), []
    for time, _, key, message in filter(withheld, recording.events()):
        place, fix = np.searchsorted(path.stamps, time), sensors.recall(key, message, time)
        if fix is not None and 0 < place < len(path.stamps):
            error = path.poses[place - 1][:2] - fix.value[:2]
            spread = path.covariances[place - 1][:2, :2] + fix.covariance[:2, :2]
            rows.append((error @ error, error @ np.linalg.solve(spread, error)))
    squares, nees = np.mean(rows, axis=0).tolist() if rows else (None, None)
    return {f"{name}_rmse": squares and squares**0.5, f"{name}_nees": nees}


def recordings(_effort: object) -> Iterator[dict[str, Any]]:
    """Real recordings: position RMSE (m) and mean NEES of dmve-plus."""
    for case in _CASES:
        if (_data() / case.path).exists():
            text, summary = _calibrated(case.path, case.fleet)
            held_out = summary["held_out"]["after"]["rmse"]
            yield {
                "recording": case.label,
                **_played("first_guess", _first_guess(case, False)),
                **_played("self_calibration", _first_guess(case, True)),
                **_played("calibrated", _with_text(case, text)),
                "held_out_rmse": None if case.landmark_robots else held_out,
            }


def gtsam(_effort: object) -> Iterator[dict[str, Any]]:
    """GTSAM's fixed-lag smoother on MRCLAM 7: position RMSE (m) and mean NEES."""
    require("gtsam", "gtsam")
    for case in _CASES:
        if case.fleet is None:
            plain = _load(case, None)
            calibrated = _with_text(case, _calibrated(case.path, case.fleet)[0])
            yield {
                "recording": case.label,
                **_figures("plain", smooth(plain), plain),
                **_figures("calibrated", smooth(calibrated), calibrated),
            }
