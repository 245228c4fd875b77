"""Fits systematic errors without truth, by a filter that holds all of them in its state."""

from collections.abc import Collection
from dataclasses import replace

from ...settings import Settings
from .._parallel import Advance
from ..recordings import Recording, play
from ._findings import Findings
from ._fit import WIDTHS, Fitted, assumed, settled

PASSES = 2  # delay and depth are not linear, so the second starts from what the first found


def fit_blind(
    recording: Recording, robots: Collection[str], findings: Findings, advance: Advance
) -> None:
    """Add the errors of ``robots`` that ``findings`` lacks. It says nothing of noise: a filter's
    innovations can look healthy while its bound is many times too small."""
    known = set(findings.errors)
    for _ in range(PASSES):
        searching = {n: _searching(s, findings, n in robots) for n, s in recording.robots.items()}
        run = play(replace(recording, robots=searching), advance=advance)
        learned = {name: one.calibration.learned for name, one in run.localizers.items()}
        for robot in robots:
            for name, (value, std) in learned[robot].items():
                if (robot, name) not in known:
                    prior = assumed(recording.robots[robot], name)
                    findings.add({(robot, name): Fitted(value, std, *prior[:2])})


def _searching(settings: Settings, findings: Findings, blind: bool) -> Settings:
    found = {name: one for (robot, name), one in findings.errors.items() if robot == settings.name}
    told = dict(settings.calibration)
    if blind:
        for name, width in WIDTHS.items():
            # What will be left out is left out now, so that the other errors make up for it.
            if name not in found or found[name].significant:
                told[name] = found.get(name, assumed(settings, name)).value, width
    else:
        told |= {name: (settled(name, one),) for name, one in found.items()}
    return replace(settings, calibration=told, method="dmve-plus")
