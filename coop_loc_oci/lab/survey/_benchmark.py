"""The survey's figures, on the public recordings and on the tutorial's bag."""

import itertools
import math
import os
import tempfile
import time
import tracemalloc
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ..._linalg import Array
from ...parameters import Numbers
from ...settings import UNFILLED
from ..drafting import draft
from ..recordings import Recording, example_run, load_bag, load_mrclam, play, score, write_bag
from ..tuning import Document
from ._build import Distance
from ._result import SURVEYED, Survey
from ._rigid import rigid_fit
from ._survey import survey

_MAPPED = "MRCLAM_Dataset7", "plaza2", "woods_laser"
_RANGES_ALONE = "miluv_drone", "tiers_2tags_uwb", "tiers_5robots_uwb"
_LENGTHS = 70.0, 700.0  # seconds


class _Data:
    """A public recording, whose own fleet file holds the true map."""

    def __init__(self, folder: Path) -> None:
        self.name, self._folder = folder.name, folder
        self._fleet = folder / "fleet.yaml" if (folder / "bag").exists() else None
        self.whole = self.load(self._fleet)
        self.places = next(iter(self.whole.robots.values())).landmarks
        self.middle = self.whole.ticks[len(self.whole.ticks) // 2] * self.whole.clock.period_ns

    def load(self, fleet: Path | None) -> Recording:
        if self._fleet is None:
            return load_mrclam(self._folder, None, fleet)
        return load_bag(self._folder / "bag", fleet or self._fleet)

    def _blind(self, end: int, fleet: Path | None) -> Recording:
        """The recording up to a time, with no truth."""
        whole = self.load(fleet)

        def events() -> Iterator[Any]:
            return itertools.takewhile(lambda event: event.time <= end, whole.events())

        return replace(whole, end=end, events=events, truth={})

    def surveyed(self, *, taped: bool, half: bool = False) -> Survey:
        """With every landmark marked. The tape joins the two that are furthest apart."""
        document, places = Document(self._fleet, self.whole.robots), self.places
        for name in places:
            document.put(("defaults", "landmarks", name), UNFILLED)
        ends = max(itertools.combinations(places, 2), key=lambda pair: _apart(places, *pair))
        tapes = [Distance(*ends, _apart(places, *ends))] * taped
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder) / "fleet.yaml").write_text(document.text(), "utf-8")
            return survey(
                partial(self._blind, self.middle if half else self.whole.end), file, tapes
            )

    def second_half(self, calibrating: bool, **changes: Any) -> dict[str, Any]:
        """The score of a replay that starts from the truth at the middle."""
        document = Document(self._fleet, self.whole.robots)
        for name in self.whole.robots:
            document.set(name, "self_calibration", calibrating, "")
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder) / "fleet.yaml").write_text(document.text(), "utf-8")
            whole = self.load(file)

        def events() -> Iterator[Any]:
            return (e for e in whole.events() if e.time >= self.middle or e.key == "tf_static")

        robots = {n: whole.truth[n].starting(one, self.middle) for n, one in whole.robots.items()}
        half = replace(whole, robots=robots, start=self.middle, events=events)
        return score(play(half.overridden(**changes)).paths, whole.truth)


def _apart(places: Mapping[str, Numbers], first: str, second: str) -> float:
    return math.dist(places[first], places[second])


def _found(names: tuple[str, ...]) -> Iterator[_Data]:
    folder = Path(os.environ.get("COOP_LOC_DATA", ""))
    if not any((folder / name).exists() for name in _MAPPED):
        raise InputError("set COOP_LOC_DATA to the folder of recordings: see docs/results.md")
    return (_Data(folder / name) for name in names if (folder / name).exists())


class _Compared(NamedTuple):
    """The surveyed landmarks after the best rigid fit to the true ones."""

    names: list[str]
    places: Array
    errors: Array
    stds: Array  # the largest of each landmark's axes
    scale: float


def _compared(result: Survey, data: _Data) -> _Compared:
    settings = data.whole.clock
    axes, found = settings.layout.positions, result.landmarks
    names = [name for name, one in found.items() if one.status == SURVEYED]
    ours = np.array([(*found[name].place[:axes], 0.0)[:3] for name in names])
    true = np.array([(*data.places[name][:axes], 0.0)[:3] for name in names])
    ours = rigid_fit(ours, true, axes, mirror=False if settings.layout.yaw else None)(ours)
    stds = np.array([max(found[name].std[:axes]) for name in names])
    scale = float(np.linalg.norm(ours - ours.mean(0)) / np.linalg.norm(true - true.mean(0)))
    return _Compared(names, ours[:, :axes], np.linalg.norm(ours - true, axis=1), stds, scale)


def surveys(_effort: object) -> Iterator[dict[str, Any]]:
    """Surveys of real recordings: the landmarks' RMS error (m) after a rigid fit."""
    for data in _found(_MAPPED + _RANGES_ALONE):
        for taped in True, False:
            row: dict[str, Any] = {"recording": data.name, "taped": taped}
            row["landmarks"] = len(data.places)
            row |= dict.fromkeys(("placed", "rms", "mean_std", "within_3_std", "scale"))
            start = time.process_time()
            try:
                found = _compared(data.surveyed(taped=taped), data)
            except InputError:
                row["placed"] = 0
            else:
                row |= {
                    "placed": len(found.names),
                    "rms": float(np.sqrt(np.mean(found.errors**2))),
                    "mean_std": float(found.stds.mean()),
                    "within_3_std": float(np.mean(found.errors <= 3.0 * found.stds)),
                    "scale": found.scale,
                }
            yield row | {"cpu_seconds": time.process_time() - start}


def surveyed_replays(_effort: object) -> Iterator[dict[str, Any]]:
    """The second half of a recording, on the true map and on a survey of the first half."""
    for data in _found(_MAPPED):
        found = _compared(data.surveyed(taped=True, half=True), data)
        places = dict(zip(found.names, map(tuple, found.places.tolist()), strict=True))
        stds = {name: (std,) for name, std in zip(found.names, found.stds.tolist(), strict=True)}
        for calibrating in False, True:
            true = data.second_half(calibrating)
            same = data.second_half(calibrating, landmarks={n: data.places[n] for n in places})
            ours = data.second_half(calibrating, landmarks=places, landmark_std=stds)
            yield {
                "recording": data.name,
                "self_calibration": calibrating,
                "placed": len(places),
                "true_map_rmse": true["rmse"],
                "true_map_nees": true["mean_nees"],
                "true_places_of_those_rmse": same["rmse"],
                "surveyed_rmse": ours["rmse"],
                "surveyed_nees": ours["mean_nees"],
            }


def survey_growth(_effort: object) -> Iterator[dict[str, Any]]:
    """A survey of the tutorial's bag at two lengths: CPU time (s) and peak allocation (MB)."""
    for seconds in _LENGTHS:
        with tempfile.TemporaryDirectory() as folder:
            bag, file = Path(folder) / "bag", Path(folder) / "fleet.yaml"
            write_bag(bag, example_run(seconds, 0))
            file.write_text(draft([bag]), "utf-8")

            def load(fleet: Path | None, bag: Path = bag) -> Recording:
                assert fleet is not None
                return load_bag(bag, fleet)

            start = time.process_time()
            survey(load, file)
            spent = time.process_time() - start
            tracemalloc.start()  # which slows it down, so it is a run of its own
            survey(load, file)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        yield {"seconds": seconds, "cpu_seconds": spent, "peak_megabytes": peak / 1e6}
