"""From a fit to the findings: each landmark's place or why it has none, and each tag's mount."""

import numpy as np

from ..._linalg import Array
from ...models import wrap_angle
from . import _tags
from ._fit import Solution
from ._gather import Gathered
from ._graph import BEARING, RANGE
from ._request import Request
from ._result import CONFIRMED, REFUSED, SURVEYED, UNCHECKED, WRONG, Landmark, Survey, Tag
from ._solve import Covariance
from ._spread import rise, spread
from ._typed import complaints

_LEAST_STD = 0.01, 0.01, 0.01, 0.005  # m and rad; nothing is mounted or read better
# As a share of the distance. A lens's distortion and an object's shape do not average out.
_DISTORTION = 0.003
_TAG_HEIGHT_STD = 0.03  # m; for a robot on the ground, it rests on the camera's stated pitch
_LOOSE_YAW, _LOOSE_MOUNT = 0.3, 0.15  # rad and m; with larger deviations they are not given


def describe(result: Survey, request: Request, gathered: Gathered, solution: Solution) -> None:
    """Add the landmarks and tags of a fit, which is in its final frame."""
    graph, x = solution.graph, solution.x
    covariance, names = solution.problem.covariance(x), solution.determined
    names += [name for name in solution.trusted if name not in names]
    typed = {name: one for name, one in request.typed.items() if name in graph.landmarks}
    wrong, result.swapped = complaints(graph, x, typed, solution.trusted)
    if names:
        scaled = solution.is_tied or bool(solution.tapes)
        stds, scale_std = spread(graph, x, covariance, names, scaled=scaled)
        result.scale_std = scale_std if len(names) > 1 else None
    heights = request.heights(gathered)
    for name in graph.landmarks:
        if name not in names:
            request.refused[f"landmarks.{name}"] = _why_not(solution, name)
            continue
        place, std = x[graph.landmarks[name]].copy(), stds[name].copy()
        height, unsure = rise(graph, x, covariance, name)
        place[2], place[3] = place[2] + height, wrap_angle(place[3])
        std[2] += unsure + _TAG_HEIGHT_STD * (name in heights and graph.dimensions == 2)
        has_yaw = graph.free[graph.landmarks[name], 3] and std[3] < _LOOSE_YAW
        size = 4 if has_yaw else 3 if std[2] or graph.dimensions == 3 else 2
        status = SURVEYED if name not in typed else WRONG if name in wrong else CONFIRMED
        if (graph.rows.kind[solution.rows_of(name)] != RANGE).any():
            std[:3] = np.hypot(std[:3], _DISTORTION * solution.reach(name))
        std = np.hypot(std, _LEAST_STD)
        found = Landmark(status, place[:size].tolist(), std[:size].tolist())
        found.note, result.landmarks[name] = wrong.get(name, ""), found
    for label in request.open_mounts:
        if tag := _tag(label, request, gathered, solution, covariance):
            result.tags[label] = tag
    result.paths = {name: x[slots] for name, slots in graph.paths.items()}


def complete(result: Survey, request: Request, marked_targets: list[str]) -> None:
    """Add all that the fit does not hold, with the reason, and put the rest in the file's order."""
    found, result.landmarks = result.landmarks, {}
    for name in *request.wanted, *request.typed:
        note = request.refused.get(f"landmarks.{name}", "")
        typed = request.typed.get(name)
        one = found.get(name, Landmark(UNCHECKED if typed else REFUSED, note=note))
        one.typed = typed.place[: 3 + np.isfinite(typed.std[3])].tolist() if typed else []
        result.landmarks[name] = one
    for label in dict.fromkeys([*marked_targets, *request.open_mounts]):
        target = request.targets[label]
        carrier = result.landmarks.get(target, Landmark(SURVEYED))
        if not target or carrier.status == REFUSED:
            note = request.refused.get(f"tags.{label}.target", carrier.note)
            result.tags[label] = Tag(REFUSED, "" if target in request.new else target, note=note)
        elif label not in request.open_mounts:
            result.tags[label] = Tag(SURVEYED, target)
        elif label not in result.tags:
            note = "it was not seen enough by the robots that were surveyed"
            result.tags[label] = Tag(REFUSED, target, note=note)


def _why_not(solution: Solution, name: str) -> str:
    graph = solution.graph
    kinds = graph.rows.kind[solution.rows_of(name)]
    advice = "drive a loop round it, or past it on two sides at a right angle"
    if not np.isin(kinds, (RANGE, BEARING)).all():
        advice = "see it together with two other landmarks, from two sides"
    elif not graph.is_handed:
        advice = "move all over the area and close to each beacon, or type three beacons' places"
    if graph.dimensions == 3:
        advice += ", at several heights"
    if name in solution.ambiguous:
        apart = solution.ambiguous[name]
        return f"another place, {apart:.1f} m away, fits as well, such as a mirror image: {advice}"
    std = solution.loose[name]
    known = f"only to {std:.1f} m" if std < 30.0 else "not at all"
    return f"the drive places it {known}: {advice}"


def _tag(
    label: str, request: Request, gathered: Gathered, solution: Solution, covariance: Covariance
) -> Tag | None:
    graph, target = solution.graph, request.targets[label]
    if label not in request.angles or target not in (*graph.landmarks, *graph.paths):
        return None
    mount: Array = np.array(request.angles[label])
    if request.defines(label):
        slot = graph.landmarks[target]
        if label in request.typed_yaws and graph.free[slot, 3]:
            if not solution.is_tied:
                note = f"its yaw on {target} needs a second typed place to be told from the map's"
                return Tag(REFUSED, target, note=note)
            mount[5] = wrap_angle(mount[5] + solution.x[slot, 3] - request.typed_yaws[label])
        return Tag(SURVEYED, target, mount.tolist())
    if label not in graph.mounts:
        return None
    slot = graph.mounts[label]
    std = np.sqrt(covariance.of([slot]).diagonal())
    if std[:3].max() > _LOOSE_MOUNT or std[3] > _LOOSE_YAW:
        note = f"the drive does not place it on {target}: drive and turn that while the tag is seen"
        return Tag(REFUSED, target, note=note)
    mount[:3], mount[5] = solution.x[slot, :3], wrap_angle(mount[5] + solution.x[slot, 3])
    if not graph.free[slot, 2]:
        base = solution.x[graph.landmarks.get(target, 0), 2]
        mount[2], std[2] = _tags.height(gathered.detections[label]) - base, _TAG_HEIGHT_STD
    return Tag(SURVEYED, target, mount.tolist(), np.hypot(std, _LEAST_STD).tolist())
