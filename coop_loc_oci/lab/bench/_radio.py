"""The planar fleet, with fixes for one robot, on a bad radio and with no lists."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...robot import Finished, Started
from ..recordings import Channel, play, score, world_recording
from ..worlds import RoamingWorld, World
from ._offline import FULL, Effort, Rows


class Case(NamedTuple):
    """A radio, and the parameters that are not at their defaults."""

    label: str
    loss: float = 0.0
    channel: Channel = Channel()
    parameters: dict[str, Any] = {}  # noqa: RUF012


_RADIOS = (
    Case("lossless"),
    Case("20%", 0.2),
    Case("50%", 0.5),
    Case("20% in bursts of 1 s", 0.2, Channel(burst=1.0)),
    Case("0 to 300 ms, period 0.5", 0.0, Channel(delay=(0.0, 0.3)), {"period": 0.5}),
    Case("20%, no copies", 0.2, parameters={"max_copies": 0}),
)
_ROAMING = (
    Case("full lists", channel=Channel(reach=10.0)),
    Case("discover", channel=Channel(reach=10.0), parameters={"discover": True, "neighbors": []}),
)


def run_case(case: Case, world: World, seconds: float) -> list[float]:
    """The mean squared error, the mean stated variance, the NEES and a robot's bytes a second."""
    recording = world_recording(world, seconds, case.parameters, anchors=world.names[:1])
    sent = 0

    def count(_name: str, event: Started | Finished) -> None:
        nonlocal sent
        if isinstance(event, Started):
            messages, _, greeting, _ = event.outgoing
            sent += sum(map(len, messages)) + (len(greeting.encoded()) if greeting else 0)

    paths = play(replace(recording, channel=case.channel), case.loss, world.seed, watch=count).paths
    figures = score(paths, recording.truth)
    stated = np.mean([one[0, 0] + one[1, 1] for path in paths.values() for one in path.covariances])
    return [
        figures["rmse"] ** 2,
        float(stated),
        figures["mean_nees"],
        sent / seconds / world.robots,
    ]


def _compare(cases: tuple[Case, ...], kind: type[World], effort: Effort) -> Rows:
    robots, seeds, seconds = (25, 5, 30.0) if effort is FULL else (3, 1, 2.0)
    first = None
    for case in cases:
        runs = [run_case(case, kind(robots, seed), seconds) for seed in range(1, seeds + 1)]
        squares, stated, nees, sent = np.mean(runs, 0).tolist()
        figures = {"rmse": squares**0.5, "stated": stated**0.5, "bytes_per_second": sent}
        first = first or figures
        ratios = {f"{key}_ratio": value / first[key] for key, value in figures.items()}
        yield {"case": case.label, **figures, "mean_nees": nees, **ratios}


def radio(effort: Effort) -> Rows:
    """25 planar robots under loss, bursts and delay. Errors are in metres."""
    return _compare(_RADIOS, World, effort)


def roaming(effort: Effort) -> Rows:
    """25 robots that roam through each other's areas, with lists and without."""
    return _compare(_ROAMING, RoamingWorld, effort)
