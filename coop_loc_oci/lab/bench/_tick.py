"""The update of a moving planar robot with eight neighbours, beside another tree's."""

import json
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import CoopLocError, InputError
from ...filter import TickInput, decode
from ...models import Lag, PlanarOdometry
from ...robot import Finished, Health, Started
from ...sensors import Sensors
from ..recordings import play, world_recording
from ..worlds import World
from ._offline import FULL, Effort

_AGAINST = "COOP_LOC_AGAINST"  # names the folder of another checkout
_SETTLING = 0.1  # the share of ticks left out, since the first are simpler


def _record(side: int, seconds: float, calibrating: bool) -> bytes:
    """What the middle robot of a fleet read and heard, for `_timed_updates`."""
    world = World(side * side, 1)
    given = {"self_calibration": calibrating, "solver_budget": 0.0}
    recording = world_recording(world, seconds, given, anchors=world.names[:1])
    name, sent = world.names[side * side // 2], {}

    def keep(sender: str, event: Started | Finished) -> None:
        if isinstance(event, Started) and event.data:
            sent[sender, event.tick] = event.data

    play(recording, watch=keep)
    settings, ticks = recording.robots[name], []
    sensors = Sensors(settings, Health())
    for tick, events in recording.by_tick():
        for event in events:
            if event.robot == name:
                sensors.add(event.key, event.message, event.time)
        if inputs := sensors.close(tick):
            ticks.append(
                (tick, _plain(inputs), [sent[other, tick] for other in settings.neighbors])
            )
    start = np.array(settings.initial_pose), np.diag(settings.initial_std) ** 2
    incarnation, options = decode(sent[name, ticks[0][0]]).incarnation, asdict(settings.options)
    return pickle.dumps(
        (name, *start, incarnation, options, settings if calibrating else None, ticks)
    )


def _plain(inputs: TickInput) -> tuple[Any, ...]:
    motion, readings, drift = inputs
    assert isinstance(motion, PlanarOdometry)
    assert drift is not None
    plain = [(r.value, r.covariance, r.targets, tuple(r.lag or Lag(0.0))) for r in readings]
    return motion.step, motion.noise_root @ motion.noise_root.T, plain, tuple(drift)


def _timed(tree: Path, recorded: bytes) -> list[float]:
    script = Path(__file__).with_name("_timed_updates.py")
    done = subprocess.run(
        [sys.executable, script],
        input=recorded,
        env=os.environ | {"PYTHONPATH": str(tree)},
        capture_output=True,
        check=False,
    )
    if done.returncode:
        raise CoopLocError(f"{tree}: the timing failed: {done.stderr.decode().splitlines()[-1]}")
    seconds = json.loads(done.stdout)
    return seconds[round(_SETTLING * len(seconds)) :]


def tick(effort: Effort) -> Iterator[dict[str, Any]]:
    """`RobotFilter.update` in the middle of a moving planar fleet, with eight neighbours."""
    side, seconds, rounds = (5, 15.0, 3) if effort is FULL else (3, 0.6, 1)
    here, other = Path(__file__).parents[3], os.environ.get(_AGAINST)
    if other and not Path(other, "coop_loc_oci").is_dir():
        raise InputError(f"{_AGAINST}: {other} is not a checkout of this project")
    plain = _record(side, seconds, calibrating=False)
    cases = {"the other tree": (Path(other), plain)} if other else {}
    cases |= {"plain": (here, plain), "self-calibrating": (here, _record(side, seconds, True))}
    times: dict[str, list[float]] = {label: [] for label in cases}
    for _ in range(rounds):  # in turn, so that a busy spell falls on all of them
        for label, case in cases.items():
            times[label] += _timed(*case)
    first = float(np.median(next(iter(times.values()))))
    for label, some in times.items():
        median, high = np.percentile(some, [50, 99]).tolist()
        yield {
            "case": label,
            "median_seconds": median,
            "p99_seconds": high,
            "speedup": first / median,
        }
