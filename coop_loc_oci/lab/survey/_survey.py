"""A survey from start to end."""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from ..._errors import InputError
from ...parameters import NANO, unknown
from ...settings import UNFILLED
from .. import Progress, silent
from ..recordings import Recording
from ..tuning import Loader
from . import _frame
from ._build import Distance, build
from ._describe import complete, describe
from ._fit import STAGES, Solution, fit
from ._gather import Gathered
from ._marks import Marks
from ._request import Request
from ._result import REFUSED, SURVEYED, WRONG, Survey
from ._warnings import warnings


def survey(
    load: Loader,
    fleet: Path,
    distances: Sequence[Distance] = (),
    progress: Progress = silent,
) -> Survey:
    """Fill in the marks of a fleet file, and check its typed places.

    ``load`` reads the recording as the team of a fleet file. Raises `InputError` if no mark at all
    can be filled in.
    """
    marks = Marks(fleet)
    recording = marks.recording(load)
    request = Request.of(recording.robots, marks.landmarks, marks.targets, marks.mounts)
    result = Survey(recording.name, notes=list(recording.notes), text=marks.text())
    if not (request.wanted or request.typed or marks.targets or marks.mounts or distances):
        result.notes.append("the fleet file has no landmarks and no marked tags: nothing to survey")
        return result
    _named(distances, request)  # before the long part
    gathered = request.gather(recording, lambda made, total: progress(made, 2 * total))
    result.warnings += gathered.dropped
    if observations := request.usable(gathered):
        distances, done = _named(distances, request), itertools.count(STAGES + 1)
        fitted = [label for label in request.open_mounts if not request.defines(label)]
        graph = partial(build, gathered, observations, request.heights(gathered), fitted, distances)
        solution = fit(graph, request.typed, distances, lambda: progress(next(done), 2 * STAGES))
        order = [name for name in (*request.typed, *request.wanted) if name in solution.determined]
        _choose_frame(result, solution, order, recording, gathered, marks)
        describe(result, request, gathered, solution)
        result.warnings += [*warnings(solution), *_unsure(result, solution, distances)]
    complete(result, request, marks.targets)
    _check_something_was_found(result)
    result.warnings[:0] = _problems(result)
    result.fill_in(marks, request.new)
    return result


def _named(distances: Sequence[Distance], request: Request) -> list[Distance]:
    """The distances between landmarks. A tag's label stands for the landmark that it is on."""
    known = [*request.wanted, *request.typed]
    named = []
    for one in distances:
        for name in one[:2]:
            if name not in known and name not in request.targets:
                raise InputError(
                    f"--distance: {unknown('landmark', name, [*known, *request.targets])}"
                )
        first, second = (n if n in known else request.targets[n] or n for n in one[:2])
        if first == second:
            raise InputError(f"--distance needs two landmarks, but both ends are {first}")
        named.append(Distance(first, second, one.metres))
    return named


def _choose_frame(
    result: Survey,
    solution: Solution,
    names: Sequence[str],
    recording: Recording,
    gathered: Gathered,
    marks: Marks,
) -> None:
    """Move the fit into its final frame. Truth and first poses have no say in its shape."""
    graph, free = solution.graph, _frame.is_free(solution)
    starts = {
        name: settings.initial_pose
        for name, settings in recording.robots.items()
        if name in marks.starts and name in graph.paths and name in gathered.odometry
    }
    truth = free and _frame.by_truth(solution, recording.truth, recording.start / NANO)
    if truth:
        motion, result.frame = truth, "that of the true poses, which had no say in the map's shape"
    elif free and starts and not graph.has_axes:
        name, pose = next(iter(starts.items()))
        motion = _frame.by_first_pose(
            _frame.first_pose(solution, name, gathered.odometry[name]), pose
        )
        result.frame = f"{name} starts at its initial_pose"
    else:
        motion, result.frame = _frame.by_landmarks(solution, names)
    solution.x = motion.applied(graph, solution.x)
    result.warnings += _frame.wrong_first_poses(solution, starts, gathered.odometry)
    unplaced = marks.starts - starts.keys()
    if free and names and not truth:
        if unplaced:
            result.warnings.append(
                f"the initial_pose of {', '.join(sorted(unplaced))} is not in this map's frame"
            )
        if not graph.is_handed and len(names) > 2:
            result.warnings.append(
                "with ranges alone and no odometry, the mirror image of this map fits as well: "
                "check it against the room, and if it is mirrored, change the sign of every y"
            )


def _unsure(result: Survey, solution: Solution, distances: Sequence[Distance]) -> Iterator[str]:
    for one in distances:
        if one not in solution.tapes:
            yield f"--distance {one.first},{one.second} was not used: an end is no placed landmark"
    if result.scale_std and not solution.tapes and not solution.is_tied:
        yield (
            f"the map's scale rests on the sensors' own, and is unsure by {result.scale_std:.0%}: "
            "tape two landmarks that are far apart, and add --distance A,B,METRES"
        )


def _refusals(result: Survey) -> Iterator[str]:
    """One line for each reason."""
    reasons: dict[str, list[str]] = {}
    for name, landmark in result.landmarks.items():
        if landmark.status == REFUSED:
            reasons.setdefault(landmark.note, []).append(name)
    for label, tag in result.tags.items():
        if tag.status == REFUSED and label not in reasons.setdefault(tag.note, []):
            reasons[tag.note].append(f"tags.{label}")
    return (f"{', '.join(names)}: {why}" for why, names in reasons.items())


def _check_something_was_found(result: Survey) -> None:
    statuses = {one.status for one in result.landmarks.values()}
    statuses |= {one.status for one in result.tags.values()}
    if REFUSED in statuses and not statuses & {SURVEYED, WRONG}:
        reasons = "\n  ".join([*_refusals(result), *result.warnings])
        raise InputError(f"{result.recording}: nothing could be surveyed\n  {reasons}")


def _problems(result: Survey) -> Iterator[str]:
    paired = {name for pair in result.swapped for name in pair}
    for first, second in result.swapped:
        yield f"{first} and {second} are swapped: each is where the other was typed"
    for name, one in result.landmarks.items():
        if one.status == WRONG and name not in paired:
            yield f"{name} looks mistyped: {one.note}"
    yield from (f"left as {UNFILLED}: {line}" for line in _refusals(result))
