"""Times one robot's recorded ticks. It is run as a script, on this tree or on another.

So it imports only what the first release had, unless the robot calibrates itself. It reads a pickle
on standard input, and prints each update's seconds as JSON.
"""

import json
import pickle
import sys
import time
from typing import Any

from coop_loc_oci import FilterOptions, RobotFilter, decode
from coop_loc_oci.models import Absolute, Drift, Lag, PlanarOdometry, Reading, RelativePose

_AXES = "x", "y", "yaw"


def _inputs(step: Any, noise: Any, readings: Any, drift: Any) -> tuple[Any, ...]:
    made = [
        Reading(
            RelativePose() if targets else Absolute(_AXES), value, spread, targets, lag=Lag(*lag)
        )
        for value, spread, targets, lag in readings
    ]
    return PlanarOdometry(step, noise), made, Drift(*drift)


def _main() -> None:
    name, state, covariance, incarnation, options, calibrating, ticks = pickle.load(
        sys.stdin.buffer
    )
    robot = RobotFilter(
        name, state, covariance, FilterOptions(**options), independent=True, incarnation=incarnation
    )
    if calibrating is not None:
        from coop_loc_oci.calibration import Calibration

        robot = Calibration(calibrating).new_filter(
            state, covariance, independent=True, incarnation=incarnation
        )
    seconds = []
    for tick, inputs, received in ticks:
        robot.predict(tick, *_inputs(*inputs))
        messages = [decode(data) for data in received]
        began = time.thread_time()
        robot.update(messages)
        seconds.append(time.thread_time() - began)
    print(json.dumps(seconds))


if __name__ == "__main__":
    _main()
