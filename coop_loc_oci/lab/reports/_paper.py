"""The paper's study: its tables, its error figure and its synthesis times."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._parallel import Progress
from ..study import Study, default_watched, simulate, summarize
from ..worlds import Scenario, paper_grid
from . import _figures
from ._report import write_json, write_page, write_study
from ._tables import Table, figure, study_table

METHODS = ("dmve", "mve", "sci")
_SIDES = (4, 6, 9, 13, 18, 26, 36)
_TIMED_STEPS = 4
# D and ANEES by fleet size, from Tables 1 and 2 of Pedroso, Heemels and Batista.
_PUBLISHED = {
    36: {"dmve": (0.7579, 1.245), "mve": (0.6995, 2.076), "sci": (0.9724, 0.6734)},
    576: {"dmve": (0.7175, 1.126), "mve": (0.5844, 1.973), "sci": (0.9594, 0.6496)},
}
_CAVEAT = (
    "The paper gives no noise values, and no anchors for 576 robots. Those here were chosen to "
    "land near its first table."
)


def reproduce(
    scenarios: Sequence[Scenario], runs: int, folder: Path, progress: Progress, largest: int
) -> list[Table]:
    """Run each scenario and the timing up to ``largest`` robots, and write the report."""
    tables: list[Table] = []
    figures: dict[str, Any] = {}
    for scenario in scenarios:
        study = Study(scenario, METHODS, runs, audit=True, watched=default_watched(scenario))
        outcomes = simulate(study, progress)
        summary = summarize(study, outcomes)
        (folder / scenario.name).mkdir(exist_ok=True)
        write_study(folder / scenario.name, study, outcomes, summary)
        tables += [study_table(summary), *_beside_the_paper(summary)]
        if not figures:
            figures[f"Errors in {scenario.name}"] = errors = _figures.study_errors(study, outcomes)
            _figures.save(errors, folder / "errors.png")
    sizes = [side * side for side in _SIDES if side * side <= max(largest, _SIDES[0] ** 2)]
    seconds: dict[str, list[float]] = {method: [] for method in METHODS}
    for side, size in zip(_SIDES, sizes, strict=False):
        study = Study(paper_grid(side, steps=_TIMED_STEPS), METHODS, runs=1)
        for method, outcome in simulate(study, progress, workers=1).items():
            # The robots of a distributed method work side by side. MVE's design is central.
            seconds[method].append(outcome.seconds * (size if method == "mve" else 1))
    rows = [[method, *(figure(1e3 * one) for one in times)] for method, times in seconds.items()]
    note = "For one robot under dmve and sci, and for the one central design under mve."
    tables.append(
        Table("Synthesis time of a tick (ms)", ["robots", *map(str, sizes)], rows, (note,))
    )
    figures["Synthesis time"] = timing = _figures.synthesis_time(sizes, seconds)
    _figures.save(timing, folder / "synthesis_time.png")
    write_json(folder / "synthesis_time.json", {"format": 1, "robots": sizes, "seconds": seconds})
    write_page(folder / "report.html", "The paper's study", tables, figures)
    return tables


def _beside_the_paper(summary: Mapping[str, Any]) -> list[Table]:
    published = _PUBLISHED.get(summary["robots"])
    if published is None:
        return []
    ours = {method: (one["D"], one["ANEES"]) for method, one in summary["methods"].items()}
    rows = [
        [method]
        + [
            f"{table[method][entry]:.4g} ({table[method][entry] / table['dmve'][entry] - 1:+.1%})"
            for entry in (0, 1)
            for table in (ours, published)
        ]
        for method in METHODS
    ]
    header = ["method", "D", "paper's D", "ANEES", "paper's ANEES"]
    return [
        Table(f"{summary['scenario']} beside the paper, against dmve", header, rows, (_CAVEAT,))
    ]
