"""The picture of each robot's state and each source's test ratio over time."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._errors import require
from ...recovery import State
from ..recordings import Timeline

_COLOURS = {
    State.WAITING: "0.8",
    State.TRACKING: "#7fbf7b",
    State.IN_DOUBT: "#e69f00",
    State.LOST: "#c62828",
}
_SOURCES = 10  # for each robot; those with the worst ratios are drawn
_LIMITS = 1e-3, 1e2
_BINS = 300


def timelines(robots: Mapping[str, Timeline], start: float, end: float, period: float) -> Any:
    """For each robot, a strip of its states above its sources' test ratios."""
    figure = require("matplotlib.figure", "report").Figure(
        figsize=(9.2, 0.4 + 2.4 * len(robots)), layout="constrained"
    )
    ratios = {"height_ratios": [1, 7] * len(robots)}
    panels = figure.subplots(2 * len(robots), 1, sharex=True, gridspec_kw=ratios)
    for (name, timeline), strip, axes in zip(
        robots.items(), panels[::2], panels[1::2], strict=True
    ):
        _states(strip, timeline, start, period)
        strip.set(yticks=[], xlim=(0.0, end - start), facecolor=_COLOURS[State.WAITING])
        strip.set_title(name, loc="left")
        _ratios(axes, timeline, start, max((end - start) / _BINS, period))
    panels[-1].set(xlabel="time (s)")
    patch = require("matplotlib.patches", "report").Patch
    key = [patch(color=one, label=state.value.replace("_", " ")) for state, one in _COLOURS.items()]
    figure.legend(handles=key, loc="upper center", bbox_to_anchor=(0.5, 0.0), ncol=4, frameon=False)
    return figure


def _states(axes: Any, timeline: Timeline, start: float, period: float) -> None:
    ticks = enumerate(zip(timeline.times, timeline.states, strict=True))
    # A tick that was missed ends a run, and shows as waiting.
    runs = itertools.groupby(ticks, lambda one: (one[1][1], round(one[1][0] / period) - one[0]))
    for (state, _), run in runs:
        times = [time - start for _, (time, _) in run]
        axes.axvspan(times[0] - period, times[-1], color=_COLOURS[state], linewidth=0)


def _ratios(axes: Any, timeline: Timeline, start: float, step: float) -> None:
    def badness(name: str) -> tuple[int, float]:
        return len(timeline.sources[name].suspected), sum(timeline.sources[name].ratios)

    names = sorted(sorted(timeline.sources, key=badness, reverse=True)[:_SOURCES])
    for index, name in enumerate(names):
        history, colour = timeline.sources[name], f"C{index}"
        if history.times:
            places = np.floor((np.array(history.times) - start) / step)
            bins, members = np.unique(places, return_inverse=True)
            means = np.bincount(members, np.clip(history.ratios, *_LIMITS)) / np.bincount(members)
            axes.plot((bins + 0.5) * step, means, ".", color=colour, markersize=3)
        if history.suspected:
            times = np.array(history.suspected) - start
            height = np.full(len(times), _LIMITS[1] * 2.5 * 1.25**index)
            axes.plot(times, height, "|", color=colour, markersize=4)
        if history.times or history.suspected:
            axes.plot(
                [], [], "o", color=colour, label=name + " (suspect)" * bool(history.suspected)
            )
    axes.axhline(1.0, color="k", linestyle=":", linewidth=1.0, label="gate")
    axes.set(
        yscale="log",
        ylim=(_LIMITS[0] / 1.5, _LIMITS[1] * 4 * 1.25 ** len(names)),
        ylabel="test ratio",
    )
    axes.legend(loc="upper left", bbox_to_anchor=(1.0, 1.0), frameon=False, fontsize=8)
