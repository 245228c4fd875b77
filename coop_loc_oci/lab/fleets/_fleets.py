"""Whole fleets of real nodes, started, driven and stopped from one process."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from ..._errors import require
from ...filter import FilterOptions
from ...ros import Process, Spinner, confined, spinning
from .._parallel import Progress, silent
from ..recordings import REAL_MAP, Recording, Run
from ..worlds import Scenario, World
from ._as_recording import as_recording
from ._plans import is_lossy, lockstep_fleet, planar_fleet
from ._processes import Children, started
from ._router import LocalRouter

if TYPE_CHECKING:
    from ._grid import FleetResult

# What needs rclpy is imported once `spinning` has found it, or has said how to get it.


@contextlib.contextmanager
def fleet(plan: Sequence[Process]) -> Iterator[tuple[Spinner, Any, Children]]:
    """A plan's processes on loopback, and a node of this process beside them."""
    with confined(), spinning() as spinner, started(plan) as children:
        node = require("rclpy.node", "ros-wheels").Node(
            "coop_loc", context=spinner.context, start_parameter_services=False, enable_rosout=False
        )
        spinner.add(node)
        yield spinner, node, children


def planar_demo(
    world: World,
    options: FilterOptions,
    seconds: float,
    progress: Progress = silent,
    *,
    zenoh: bool = False,
    discover: bool = False,
    fixes: bool = True,
    start_anywhere: bool = False,
    **changes: Any,
) -> "FleetResult":
    """Watch the simulated planar fleet for this long, in real time, with these settings changed."""
    with contextlib.ExitStack() as cleanup:
        if discover:
            changes |= {"discover": True, "neighbors": ()}
        if zenoh:
            router = cleanup.enter_context(LocalRouter())
            changes |= {"transport": "zenoh", "zenoh_config": router.config}
        plan = planar_fleet(world, options, fixes=fixes, start_anywhere=start_anywhere, **changes)
        spinner, node, children = cleanup.enter_context(fleet(plan))
        from ._watch import Watcher

        watcher = Watcher(node, world, relative=not fixes, own_map=start_anywhere and not fixes)
        return watcher.watch(spinner, options.method, seconds, progress, children.check)


def scenario_demo(
    scenario: Scenario,
    seed: int,
    options: FilterOptions,
    per_process: int,
    progress: Progress = silent,
) -> "FleetResult":
    """Run a linear scenario as nodes."""
    plan = lockstep_fleet(as_recording(scenario, seed, options), per_process, scenario.loss > 0.0)
    with fleet(plan) as (spinner, node, children):
        from ._grid import drive_scenario

        return drive_scenario(spinner, node, scenario, seed, options, progress, children.check)


def replay_through_nodes(
    recording: Recording, loss: float, seed: int, progress: Progress = silent
) -> Run:
    """Send a recording through one node a robot."""
    with fleet(lockstep_fleet(recording, 1, is_lossy(recording, loss))) as (
        spinner,
        node,
        children,
    ):
        from ._grid import trajectories
        from ._lockstep import Driver
        from ._watch import accounts

        driver = Driver(spinner, node, recording, loss, seed)
        estimates = driver.keep_published(node)
        if not driver.run(progress, children.check):
            raise KeyboardInterrupt
        said = accounts(spinner, node, recording.robots, children.check)
        paths, published = (trajectories(recording, one) for one in (driver.estimates, estimates))
        # Only the last map of a node is known.
        apart = [n for n, one in said.items() if one.diagnostics.get("map", REAL_MAP) != REAL_MAP]
        private = {name: {*paths[name].stamps, *published[name].stamps} for name in apart}
        return Run(paths, said, published=published, private=private)
