"""Which processes make up a simulated fleet. Launch files and `coop-loc` start the same plans."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ...filter import FilterOptions
from ...ros import LOCALIZER, MAX_PROCESSES, NAMESPACED_TF, Process
from ...settings import Settings
from ..recordings import Channel, Recording
from ..worlds import World, load_scenario
from ._as_recording import as_recording

SIMULATOR = "fleet_simulator"


def planar_fleet(
    world: World,
    options: FilterOptions,
    *,
    fixes: bool = True,
    start_anywhere: bool = False,
    **changes: Any,
) -> list[Process]:
    """The simulator, and one localizer for each of its robots, with these settings changed.

    Of ``options``, only what differs from the filter's defaults replaces the node's own defaults.
    """
    plain, keys = FilterOptions(), ("method", "solver", "criterion", "horizon")
    chosen = {k: getattr(options, k) for k in keys if getattr(options, k) != getattr(plain, k)}
    if start_anywhere:
        chosen |= {"initial_pose": (), "initial_std": (), "initial_independent": False}
        chosen["start_anywhere"] = True
    robots = [replace(world.settings(index), **chosen | changes) for index in range(world.robots)]
    simulator = Process(SIMULATOR, {"": asdict(world) | {"fixes": fixes}})
    return [simulator, *(Process(LOCALIZER, {one.name: one.changed()}) for one in robots)]


def relay_topic(listener: str, sender: str) -> str:
    """Where a lossy run passes on one robot's `bound` to another."""
    return f"/{listener}/relayed/{sender}"


def is_lossy(recording: Recording, loss: float) -> bool:
    """Whether a driver must stand between the robots as their radio."""
    return loss > 0.0 or recording.channel != Channel()


def lockstep_fleet(
    recording: Recording, per_process: int = 1, lossy: bool = False
) -> list[Process]:
    """Localizers for a driver that owns the clock."""
    robots = list(recording.robots.values())
    if per_process < 1 or (lossy and per_process > 1):
        raise InputError("a process holds at least one robot, and only one if the radio is lossy")
    if any(robot.discover for robot in robots):
        raise InputError("nodes on a driver's clock need lists of neighbours, so not discover")
    groups = [robots[first : first + per_process] for first in range(0, len(robots), per_process)]
    if len(groups) >= MAX_PROCESSES:
        raise InputError(
            f"{len(groups)} processes are too many for loopback; put more robots in each"
        )
    copies = {} if lossy else {"max_copies": 0}  # the driver counts only what it relays
    return [
        Process(
            LOCALIZER,
            {
                one.name: in_lockstep(one, recording).changed() | {"use_sim_time": True} | copies
                for one in group
            },
            NAMESPACED_TF | (_relayed(group) if lossy else {}),
            hosted=True,
        )
        for group in groups
    ]


def in_lockstep(settings: Settings, recording: Recording) -> Settings:
    """A robot's settings under a driver, which publishes every input in the robot's namespace."""
    has_tf = any((settings.name, key) in recording.types for key in ("tf", "tf_static"))
    return replace(
        settings,
        lockstep=True,
        transport="ros",
        calibration_file="",
        solver_budget=0.0,
        publish_tf=False,
        read_tf=settings.read_tf if has_tf or settings.tags_on_tf else "none",
        # The driver sends a tick's messages while the clock is still a period behind them.
        max_stamp_offset=settings.max_stamp_offset + settings.period,
        ranges={
            k: replace(one, topic=one.topic and f"range_{k}") for k, one in settings.ranges.items()
        },
        drivers={k: replace(one, topic=f"driver_{k}") for k, one in settings.drivers.items()},
        sensors={k: replace(one, topic=f"sensor_{k}") for k, one in settings.sensors.items()},
        fixes={k: replace(one, topic=f"fix_{k}") for k, one in settings.fixes.items()},
        sightings={k: replace(one, topic=f"seen_{k}") for k, one in settings.sightings.items()},
    )


def _relayed(group: Sequence[Settings]) -> dict[str, str]:
    return {f"/{n}/bound": relay_topic(one.name, n) for one in group for n in one.neighbors}


def scenario_fleet(
    path: Path, seed: int, options: FilterOptions, per_process: int
) -> list[Process]:
    """The simulator as the driver of a linear scenario, then that scenario's localizers."""
    scenario = load_scenario(path)
    given = {"scenario": str(path.resolve()), "method": options.method, "horizon": options.horizon}
    robots = lockstep_fleet(as_recording(scenario, seed, options), per_process, scenario.loss > 0.0)
    return [Process(SIMULATOR, {"": given | {"seed": seed}}), *robots]
