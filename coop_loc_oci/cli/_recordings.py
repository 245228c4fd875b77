"""The commands that make and describe recordings, and the recording that a command line names."""

import re
from argparse import Namespace

from .._errors import InputError
from ..lab.drafting import draft_with_warnings
from ..lab.recordings import Recording, bag_paths, example_run, load_bag, load_mrclam, write_bag
from ..parameters import Item
from ..settings import UNFILLED
from ._printing import remark

_SURVEYED = re.compile(r"(defaults|robots\.[^.]+\.parameters)\.(landmarks|tags)\.")


def load_recording(arguments: Namespace) -> Recording:
    """Read the arguments ``recording``, ``fleet`` and ``landmark_robots``."""
    paths = arguments.recording
    for path in paths:
        if bag_paths(path):
            continue
        if not any(path.glob("*.dat")):
            raise InputError(
                f"{path}: neither a bag (no .db3, .mcap or .bag file) nor MRCLAM (no .dat files)"
            )
        if len(paths) > 1:
            raise InputError(f"{path}: a MRCLAM folder is a whole recording, so give it alone")
        return load_mrclam(path, arguments.landmark_robots, arguments.fleet)
    if arguments.fleet is None:
        raise InputError(f"{paths[0]}: a bag needs --fleet FILE, which says what its topics are")
    if arguments.landmark_robots is not None:
        raise InputError("--landmark-robots is for MRCLAM; a bag's landmarks are in its fleet file")
    return load_bag(paths, arguments.fleet)


def init(arguments: Namespace) -> None:
    """Draft a fleet file from what the bags of a run hold."""
    out = arguments.out
    if out.exists():
        raise InputError(f"{out}: this exists already, and may hold what you have filled in")
    text, warnings = draft_with_warnings(arguments.recording)
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(text, "utf-8")
    marks = [one.name for one in Item.load(out).scalars() if one.text == UNFILLED]
    typed = [name for name in marks if not _SURVEYED.match(name)]
    remark(f"wrote {out}")
    for warning in warnings:
        remark(warning)
    if typed:
        remark(f"Replace {UNFILLED} in: {', '.join(typed)}")
    if surveyed := len(marks) - len(typed):
        remark(f"`coop-loc survey` can fill in the {surveyed} marks of landmarks and tags")


def example(arguments: Namespace) -> None:
    """Write the tutorial's bag, of two simulated TurtleBots with tags."""
    write_bag(arguments.out, example_run(arguments.duration, arguments.seed))
    remark(f"wrote {arguments.out}")
