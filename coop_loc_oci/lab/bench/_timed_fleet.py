"""Times the whole ticks of a simulated fleet. It is run as a script, on this tree or on another.

So it imports only what release 0.2.0 had. Its arguments are the number of robots, the seconds to
run, and 1 for `self_calibration`. It prints the `Timing` as JSON.
"""

import json
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from coop_loc_oci.lab.recordings import Recording, play, score, world_recording
from coop_loc_oci.lab.worlds import World
from coop_loc_oci.robot import Finished, Localizer, Started

# Each method that a replay calls, and the one that a node calls in its place, which is timed.
# Release 0.3.0 replays with `take`, which leaves out the estimate at the odometry's rate.
_TIMED = {"take": "sense", "sense": "sense", "hear": "hear", "poll": "poll"}


class Timing(NamedTuple):
    """Processor seconds and bytes sent, by robot and tick, and the position RMSE in metres."""

    seconds: dict[str, list[float]]
    sent: dict[str, list[int]]
    rmse: float


def moving_fleet(robots: int, seconds: float, *, calibrating: bool = False) -> Recording:
    """The planar world, with its sensors' messages made beforehand."""
    recording = world_recording(World(robots, 1), seconds, {"self_calibration": calibrating})
    events = list(recording.events())
    return replace(recording, events=lambda: iter(events))


def timed(recording: Recording) -> Timing:
    """All that each `Localizer` does from the end of one tick to the end of the next."""
    spent: dict[str, float] = defaultdict(float)
    seconds: dict[str, list[float]] = defaultdict(list)
    sent: dict[str, list[int]] = defaultdict(list)

    methods = {name: getattr(Localizer, name) for name in _TIMED if hasattr(Localizer, name)}
    busy = False

    def clocked(name: str) -> Callable[..., Any]:
        def call(localizer: Localizer, *arguments: Any) -> Any:
            nonlocal busy
            if busy:  # one timed method calls another
                return methods[name](localizer, *arguments)
            busy, began = True, time.thread_time()
            result = methods[_TIMED[name]](localizer, *arguments)
            result = list(result) if isinstance(result, Iterator) else result
            spent[localizer.settings.name] += time.thread_time() - began
            busy = False
            return result

        return call

    def watch(name: str, event: Started | Finished) -> None:
        if isinstance(event, Started):
            sent[name].append(sum(map(len, event.outgoing.messages)))
        else:
            seconds[name].append(spent.pop(name, 0.0))

    try:
        for name in methods:
            setattr(Localizer, name, clocked(name))
        paths = play(recording, watch=watch).paths
    finally:
        for name, method in methods.items():
            setattr(Localizer, name, method)
    return Timing(seconds, sent, score(paths, recording.truth)["rmse"])


if __name__ == "__main__":
    fleet = moving_fleet(int(sys.argv[1]), float(sys.argv[2]), calibrating=sys.argv[3] == "1")
    print(json.dumps(timed(fleet)))
