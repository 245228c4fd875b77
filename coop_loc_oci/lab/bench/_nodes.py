"""What a localizer costs over ROS, beside a bare rclpy node on the same topics."""

import os
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ...filter import FilterOptions
from ...ros import LOCALIZER, Process
from ..fleets import fleet, planar_fleet, scenario_demo
from ..worlds import World, paper_grid
from ._offline import FULL, Effort

_BARE = "bare_node"
_WORLD = World(4)


def _usage(pid: int) -> tuple[float, float]:
    """A Linux process's processor seconds so far, and its resident megabytes."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return seconds, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def node(effort: Effort) -> Iterator[dict[str, Any]]:
    """One robot of four, with odometry at 20 Hz, ticking at 10 Hz and at 50 Hz."""
    for rate in (10, 50):
        yield _measure(rate, 20.0 * effort.steps / FULL.steps)


def _measure(rate: int, seconds: float) -> dict[str, Any]:
    simulator = planar_fleet(_WORLD, FilterOptions())[0]
    robots = [replace(_WORLD.settings(i), period=1.0 / rate) for i in range(_WORLD.robots)]
    plan = [Process(LOCALIZER, {one.name: one.changed()}) for one in robots]
    bare = plan[0]._replace(executable=_BARE)
    with fleet([bare, *plan, simulator]) as (spinner, listener, children):
        from std_msgs.msg import UInt8MultiArray

        sizes: dict[str, list[int]] = {one.name: [] for one in robots}
        for name, log in sizes.items():
            keep = partial(lambda log, message: log.append(len(message.data)), log)
            listener.create_subscription(UInt8MultiArray, f"/{name}/bound", keep, 100)
        spinner.until(lambda: all(len(log) > 3 * rate for log in sizes.values()), children.check)
        pids, own = [child.pid for child, _ in children.running[:2]], sizes[robots[0].name]
        own.clear()
        before, began = [_usage(pid) for pid in pids], time.monotonic()
        if not spinner.until(lambda: time.monotonic() - began > seconds, children.check):
            raise KeyboardInterrupt
        after, elapsed = [_usage(pid) for pid in pids], time.monotonic() - began
    return {
        "hertz": rate,
        "ticks_per_second": len(own) / elapsed,
        "cpu_share": (after[1][0] - before[1][0]) / elapsed,
        "bare_cpu_share": (after[0][0] - before[0][0]) / elapsed,
        "megabytes": after[1][1],
        "bare_megabytes": after[0][1],
        "bytes_per_second": sum(own) / elapsed,
    }


def hosted(effort: Effort) -> Iterator[dict[str, Any]]:
    """The 100-robot grid as nodes under simulated time, 25 to a process."""
    scenario, began = paper_grid(10 if effort is FULL else 6, steps=effort.steps), time.monotonic()
    summary = scenario_demo(scenario, 0, FilterOptions(), per_process=25).summary
    if not summary["complete"]:
        raise KeyboardInterrupt
    yield {
        "robots": len(scenario.names),
        "ticks": scenario.steps,
        "wall_seconds": time.monotonic() - began,
        "max_difference_from_offline": summary["max_difference_from_offline"],
    }
