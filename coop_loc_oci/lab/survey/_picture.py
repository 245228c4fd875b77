"""The picture of a surveyed map."""

from pathlib import Path

from ..._errors import require
from ...models import SIGMAS
from ._result import SURVEYED, WRONG, Survey

_COLOURS = {SURVEYED: "#1a7f37", WRONG: "#cf222e"}
_OTHER = "#24292f"


def draw(result: Survey, path: Path) -> None:
    """Write the paths and the landmarks with their deviations, seen from above, as PNG."""
    figure = require("matplotlib.figure", "report").Figure(figsize=(8, 7), layout="constrained")
    ellipse, axes = require("matplotlib.patches", "report").Ellipse, figure.subplots()
    for name, poses in result.paths.items():
        axes.plot(poses[:, 0], poses[:, 1], linewidth=0.7, alpha=0.6, label=_plain(name))
    shown = set()
    for name, one in result.landmarks.items():
        if not one.place:
            continue
        colour, place = _COLOURS.get(one.status, _OTHER), one.place[:2]
        label = "" if one.status in shown else one.status
        shown.add(one.status)
        axes.plot(*place, "o", color=colour, markersize=4, label=label)
        sizes = (2 * SIGMAS * std for std in one.std[:2])
        axes.add_patch(ellipse(place, *sizes, fill=False, color=colour, linewidth=0.8))
        axes.annotate(_plain(name), place, (5, 5), textcoords="offset points", fontsize=8)
        if one.status == WRONG:
            arrow = {"arrowstyle": "->", "color": colour, "connectionstyle": "arc3,rad=0.3"}
            axes.annotate("", place, one.typed[:2], arrowprops=arrow)
            axes.plot(*one.typed[:2], "x", color=colour, label="as typed" * bool(label))
    title = f"{result.recording}: landmarks with {SIGMAS:g} sigma"
    axes.set(aspect="equal", adjustable="datalim", xlabel="x (m)", ylabel="y (m)")
    axes.set_title(_plain(title))
    axes.grid(linewidth=0.3)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncol=6, frameon=False)
    figure.savefig(path, format="png", dpi=110, metadata={"Software": None})


def _plain(text: str) -> str:
    return text.replace("$", r"\$")
