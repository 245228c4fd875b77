"""Whatever a robot with any valid parameters sends, a neighbour decodes and fuses."""

import numpy as np
import pytest
from support import Robot, distance, gnss, pose, sighting

from coop_loc_oci import decode
from coop_loc_oci.filter import encode_copy

DATUM = [48.0, 11.0, 500.0]
MODELS = {"planar": 3, "spatial": 4, "constant_velocity": 4, "random_walk": 2}


def configuration(rng, other):
    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    model = one_of("planar", *MODELS)
    given = {
        "model": model,
        "initial_pose": [0.0] * MODELS[model],
        "initial_std": [0.3] * MODELS[model],
        "initial_independent": one_of(False, True),
        "neighbors": [other],
        "datum": DATUM,
        "self_calibration": one_of(False, True, True),
        "method": one_of("dmve", "dmve-plus", "dmve-plus"),
        "horizon": one_of(1, 1, 3),
        "relative_pose_model": one_of("pose", "range_bearing", "bearing"),
        "relative_pose_mutual": one_of(False, True),
    }
    for kind in ("gnss", "pose", "range", "sighting"):
        if rng.random() < 0.3:
            given[f"{kind}_correlation_time"] = one_of(0.0, 0.01, 60.0)
    for name in ("odom_turn_loss", "odom_delay", "sighting_range_bias", "sighting_depth"):
        if rng.random() < 0.3:
            given[f"calibration.{name}"] = [0.0, 0.1]
    for number in range(one_of(0, 1, 2, 3)):
        given[f"fixes.f{number}.topic"] = f"f{number}"
    beacons = [f"b{number}" for number in range(one_of(0, 1, 12))]
    given |= {f"landmarks.{name}": [3.0, 4.0] for name in beacons}
    for name in beacons + [other] * one_of(0, 1):
        given |= {f"ranges.{name}.{k}": v for k, v in (("topic", name), ("target", name))}
        given[f"ranges.{name}.std"] = 0.1
    return given


def readings(rng, robot, other, x):
    now = robot.now - 10**7
    made = {
        "fix": gnss(now, *DATUM),
        "absolute_pose": pose(now),
        "relative_pose": sighting(now, other, x),
    }
    for key in robot.localizer.settings.inputs():
        if key.startswith("fixes."):
            made[key] = made["fix"]
        elif key.startswith("ranges."):
            made[key] = distance(now, 0.5 if key.endswith(other) else 5.0)
    return [one for one in made.items() if rng.random() < 0.8]


def standing(robot):
    return (0.0, 0.0, 0.0) if robot.localizer.settings.layout.yaw else None


@pytest.mark.parametrize("seed", range(16))
def test_a_neighbour_decodes_whatever_a_valid_configuration_encodes(seed):
    rng = np.random.default_rng(seed)
    first, second = configuration(rng, "two"), configuration(rng, "one")
    second["initial_pose"][0] = 0.5
    one, two = Robot("one", **first), Robot("two", **second)
    for _ in range(5):
        sent = [
            robot.begin(*readings(rng, robot, other, x), at=standing(robot))
            for robot, other, x in ((one, "two", 0.5), (two, "one", -0.5))
        ]
        for data, listener in zip(sent, (two, one), strict=True):
            message = decode(data)
            assert decode(encode_copy(message)).name == message.name
            listener.hear(message.name, data)
            listener.end()
    for robot in one, two:
        assert not [key for key in robot.counts if "bound" in key or "failures" in key]
