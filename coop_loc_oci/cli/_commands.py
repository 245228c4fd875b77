"""What each command does. The first line of each docstring is its help."""

import signal
import time
from argparse import Namespace
from dataclasses import replace
from typing import Any

from .._errors import InputError, require
from ..filter import METHODS as NODE_METHODS, FilterOptions
from ..lab import bench as benchmarks, recordings, reports, study
from ..lab.fleets import planar_demo, replay_through_nodes, scenario_demo
from ..lab.reports import reproduce
from ..lab.worlds import World, load_scenario
from ..settings import reference
from ..transport import open_router
from ._outputs import prepare, staged
from ._printing import progress_bar, remark, show
from ._recordings import load_recording

_DEMO_SECONDS = 30.0
_LOOK_SECONDS = 0.1
_REPORT = "results.json", "results.csv", "report.html"


def _chosen(arguments: Namespace) -> dict[str, Any]:
    """The filter options that the command line sets."""
    values = {key: getattr(arguments, key) for key in ("solver", "criterion", "horizon")}
    if values["solver"] == "sdp":
        require("cvxpy", "sdp")
    return {key: value for key, value in values.items() if value is not None}


def demo(arguments: Namespace) -> None:
    """Run a simulated fleet as real ROS 2 nodes, on loopback."""
    options = FilterOptions(arguments.method or "dmve-plus", **_chosen(arguments))
    if arguments.scenario and (arguments.robots or arguments.duration):
        raise InputError("--robots and --duration do not go with --scenario, which sets both")
    planar = arguments.discover, arguments.no_fixes, arguments.start_anywhere
    if arguments.scenario and (any(planar) or arguments.transport != "ros"):
        raise InputError(
            "--discover, --transport, --no-fixes and --start-anywhere are for the planar fleet, "
            "not --scenario"
        )
    if arguments.robots_per_process and not arguments.scenario:
        raise InputError("--robots-per-process needs --scenario")
    scenario = load_scenario(arguments.scenario) if arguments.scenario else None
    names = scenario.names if scenario else World(arguments.robots or World.robots).names
    trajectories = reports.trajectory_names(names)
    prepare(arguments.out, ["results.json", "tracks.png", *trajectories])
    with progress_bar("fleet") as progress:
        if scenario is not None:
            each = arguments.robots_per_process or 1
            result = scenario_demo(scenario, arguments.seed, options, each, progress)
        else:
            world = World(arguments.robots or World.robots, arguments.seed, flawed=True)
            seconds = arguments.duration or _DEMO_SECONDS
            remark(f"running {world.robots} robots on loopback for {seconds:g} s, or until Ctrl-C")
            result = planar_demo(
                world,
                options,
                seconds,
                progress,
                zenoh=arguments.transport == "zenoh",
                discover=arguments.discover,
                fixes=not arguments.no_fixes,
                start_anywhere=arguments.start_anywhere,
                **_chosen(arguments),
            )
    summary = {"format": recordings.FORMAT, **result.summary}
    show(summary, [reports.fleet_table(summary)], arguments.json)
    if arguments.out and result.paths:
        with staged(arguments.out) as folder:
            reports.write_fleet(folder, summary, result.paths, result.truth)
        remark(f"wrote {arguments.out / 'tracks.png'}")


def simulate(arguments: Namespace) -> None:
    """Compare methods on a linear scenario by Monte Carlo, without ROS."""
    scenario = load_scenario(arguments.scenario)
    watched = [number - 1 for number in arguments.watch or ()]
    if max(watched, default=0) >= scenario.topology.robots:
        raise InputError(f"--watch: {arguments.scenario} has {scenario.topology.robots} robots")
    plan = study.Study(
        scenario,
        list(dict.fromkeys(arguments.method or ("dmve", "dmve-plus"))),
        arguments.runs,
        arguments.seed,
        arguments.audit,
        FilterOptions(**_chosen(arguments)),
        watched or study.default_watched(scenario),
    )
    prepare(arguments.out, _REPORT)
    with progress_bar("simulate") as progress:
        outcomes = study.simulate(plan, progress)
    summary = study.summarize(plan, outcomes)
    show(summary, [reports.study_table(summary)], arguments.json)
    if arguments.out:
        with staged(arguments.out) as folder:
            reports.write_study(folder, plan, outcomes, summary)
        remark(f"wrote {arguments.out / 'report.html'}")


def replay(arguments: Namespace) -> None:
    """Run methods over bags or a MRCLAM folder."""
    if arguments.ros and not set(arguments.method or ()) <= set(NODE_METHODS):
        raise InputError(f"with --ros, the method must be one of {', '.join(NODE_METHODS)}")
    recording = load_recording(arguments).overridden(**_chosen(arguments))
    channel = recordings.Channel(arguments.delay, arguments.burst, arguments.radio_range)
    recording = replace(recording, channel=channel)
    methods = list(
        dict.fromkeys(arguments.method or [one.method for one in recording.robots.values()])
    )
    if not arguments.method and len(methods) > 1:
        raise InputError(f"{arguments.fleet}: its robots differ in method, so give --method")
    prepare(arguments.out, [*_REPORT, *reports.trajectory_names(recording.robots)])
    loss, seed = arguments.loss, arguments.seed
    with progress_bar("replay") as progress:
        if arguments.ros:
            runs = {
                method: replay_through_nodes(
                    recording.overridden(method=method), loss, seed, progress
                )
                for method in methods
            }
        else:
            kept = bool(arguments.out)
            runs = recordings.replay(recording, methods, loss, seed, progress, neighbors=kept)
    for note in recording.notes if arguments.json else ():
        remark(note)
    warnings = list(dict.fromkeys(w for run in runs.values() for w in recordings.warnings(run)))
    if not any(path.stamps for run in runs.values() for path in run.paths.values()):
        raise InputError(f"{recording.name}: no robot gave an estimate. " + ". ".join(warnings))
    for warning in warnings if arguments.json else ():
        remark(f"warning: {warning}")
    summary = recordings.summarize(recording, runs, loss, by_topic=arguments.ros)
    show(summary, reports.replay_tables(summary), arguments.json)
    if arguments.out:
        with staged(arguments.out) as folder:
            reports.write_replay(folder, recording, runs, summary)
        remark(f"wrote {arguments.out / 'report.html'}")


def bench(arguments: Namespace) -> None:
    """Measure the solver, a tick, scaling, and the node over ROS."""
    parts = list(dict.fromkeys(arguments.part or benchmarks.USUAL_PARTS))
    effort = benchmarks.QUICK if arguments.quick else benchmarks.FULL
    summary: dict[str, Any] = {"format": 1, "machine": benchmarks.machine()}
    with progress_bar("bench") as progress:
        for done, part in enumerate(parts):
            progress(done, len(parts))
            summary[part] = list(benchmarks.PARTS[part](effort))
    tables = [
        reports.bench_table(benchmarks.PARTS[part].__doc__ or part, summary[part]) for part in parts
    ]
    show(summary, [reports.bench_table("Machine", [summary["machine"]]), *tables], arguments.json)


def paper(arguments: Namespace) -> None:
    """Reproduce the paper's tables and figures."""
    scenarios = [load_scenario(path) for path in arguments.scenario]
    studies = [f"{scenario.name}/{name}" for scenario in scenarios for name in _REPORT]
    prepare(arguments.out, ["report.html", "errors.png", *studies])
    with progress_bar("paper") as progress, staged(arguments.out) as folder:
        tables = reproduce(scenarios, arguments.runs, folder, progress, arguments.largest)
    show({}, tables, as_json=False)
    remark(f"wrote {arguments.out / 'report.html'}")


def router(arguments: Namespace) -> None:
    """Run a Zenoh router for trying `transport: zenoh`, until Ctrl-C. It has no security."""
    # Clients are served before `open_router` returns, so it must be ready to stop before that.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda caught, _: signals.append(caught))
    with open_router(arguments.listen):
        remark(f"routing at {arguments.listen}")
        while not signals:  # one that lands on a thread of Zenoh's would not end a wait
            time.sleep(_LOOK_SECONDS)


def parameters(_arguments: Namespace) -> None:
    """Print the node's parameters, as Markdown."""
    print(reference(), end="")
