"""The map's frame, where fixes and typed places leave it open."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..._linalg import Array
from ...models import Pose, between, compose, rotation
from ...parameters import Numbers
from .._plane import plane, wrapped
from ..recordings import Truth
from ._fit import Solution
from ._gather import Odometry
from ._rigid import Motion, rigid_fit, turning_axes
from ._spread import free_motions

_FAR_START = 0.5, 0.5  # m and rad; a typed first pose that is further off is reported


def is_free(solution: Solution) -> bool:
    """Whether nothing says where the map is."""
    return not solution.graph.has_fixes and not solution.trusted


def by_landmarks(solution: Solution, names: Sequence[str]) -> tuple[Motion, str]:
    """A frame that two landmarks define, as far as it is open, and its description.

    A robot's first pose would be a worse one, since its heading is poorly tied to the rest.
    """
    graph, x = solution.graph, solution.x
    same = Motion(np.eye(3), np.zeros(3))
    if not names or not free_motions(graph, x, [graph.landmarks[n] for n in names]).size:
        ties = ["the fixes"] * graph.has_fixes + solution.trusted
        return same, f"that of {', '.join(ties)}" if ties else "not needed"
    if len(solution.trusted) > 1:
        return same, f"that of {', '.join(solution.trusted)}, but turned at will about their line"
    origin = next(iter(solution.trusted), names[0])
    points = {name: x[graph.landmarks[name], :3] for name in names}
    pivot, turn, text = points[origin], np.eye(3), f"{origin} is the origin"
    target = pivot if solution.trusted else np.zeros(3)
    text = f"{origin} is where it was typed" if solution.trusted else text
    if turning_axes(graph) == 3:
        turn, text = (
            _levelled(solution, np.array(list(points.values()))),
            text + ", z is a guess at up",
        )
    level = {name: complex(plane(turn @ (point - pivot))) for name, point in points.items()}
    furthest = max(map(abs, level.values()))
    if turning_axes(graph) and furthest:
        second = next(name for name in names if abs(level[name]) > 0.3 * furthest)
        turn = rotation(0.0, 0.0, -np.angle(level[second])) @ turn
        text += f", and x points to {second}"
        across = {name: (one / level[second]).imag for name, one in level.items()}
        third = max(across, key=lambda name: abs(across[name]))
        if not graph.is_handed and len(names) > 2:
            turn[1] *= np.sign(across[third]) or 1.0
            text += f", with {third} on the side of y"
    elif turning_axes(graph) and graph.free[graph.landmarks[origin], 3]:
        turn = rotation(0.0, 0.0, -x[graph.landmarks[origin], 3])
        text += ", and x is the way that it faces"
    shift = target - turn @ pivot
    shift[2] *= turning_axes(graph) == 3  # or else heights count from the robots' bases
    return Motion(turn, shift), text


def _levelled(solution: Solution, points: Array) -> Array:
    """The turn that makes the flattest direction of paths and landmarks point up, to the latter."""
    knots = solution.x[np.isfinite(solution.graph.times), :3]
    spread = np.cov(knots.T) + (points - points.mean(0)).T @ (points - points.mean(0)) / len(points)
    turn = np.linalg.eigh(spread)[1][:, ::-1].T.copy()
    turn[2] *= np.sign(turn[2] @ (points.mean(0) - knots.mean(0))) or 1.0
    return turn


def by_truth(solution: Solution, truth: Mapping[str, Truth], start: float) -> Motion | None:
    """The rigid motion that takes the paths nearest to any true ones. ``start`` is in seconds.

    In any other frame, a replay could neither start from the truth nor be scored by it.
    """
    graph = solution.graph
    pairs = [
        np.hstack([solution.x[slots], truth[name].at(start + graph.times[slots])])
        for name, slots in graph.paths.items()
        if name in truth
    ]
    both = np.vstack([np.zeros((0, 8)), *pairs])
    both[:, 6] = np.where(np.isnan(both[:, 6]), both[:, 2], both[:, 6])  # a truth with no height
    both = both[np.isfinite(both[:, :7]).all(1)]
    if len(both) < 3:
        return None
    mirror = False if graph.is_handed else None
    return rigid_fit(both[:, :4], both[:, 4:], turning_axes(graph), mirror=mirror)


def first_pose(solution: Solution, name: str, odometry: Odometry) -> Pose:
    """Where a robot was at its first odometry message."""
    slot = solution.graph.paths[name][0]
    then = odometry.at(solution.graph.times[slot : slot + 1])[0]
    return compose(_pose(solution.x[slot]), between(_pose(then), _pose(odometry.poses[0])))


def by_first_pose(found: Pose, typed: Numbers) -> Motion:
    """The motion that puts a robot's first pose at its `initial_pose`."""
    turn = rotation(0.0, 0.0, typed[-1] - found[3])
    return Motion(turn, np.array([*typed[:-1], 0.0][:3]) - turn @ found[:3])


def wrong_first_poses(
    solution: Solution, typed: Mapping[str, Numbers], odometry: Mapping[str, Odometry]
) -> Iterator[str]:
    """A warning for each `initial_pose` that is not where its robot started in this map."""
    for name, pose in typed.items():
        x, y, _, yaw = first_pose(solution, name, odometry[name])
        if (
            np.hypot(x - pose[0], y - pose[1]) > _FAR_START[0]
            or abs(wrapped(yaw - pose[-1])) > _FAR_START[1]
        ):
            yield (
                f"{name} started at x {x:.2f}, y {y:.2f}, yaw {yaw:.2f} in this map, not at its "
                "initial_pose: correct that, or delete it"
            )


def _pose(values: Array) -> Pose:
    x, y, z, yaw = values.tolist()
    return x, y, z, yaw
