"""Programs written against release 0.3.0: plug-ins, `CooperativeLocalizer` and its faults' names.

They use nothing but the public interface.
"""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from support import EPOCH, NANO, PERIOD, ROOT, Fields, diagonal, distance, imu, odom, pose, sighting

from coop_loc_oci import CooperativeLocalizer, InputError

RELEASE = Path(__file__).with_name("0.3.0")
START = {"initial_pose": [0, 0, 0], "initial_std": [0.1, 0.1, 0.1]}
BEACONS = {"a": (6.0, 1.0, 0.0), "b": (-4.0, 6.0, 0.0), "c": (-1.0, -5.0, 0.0)}


def tick(robots, now):
    sent = {name: robot.poll(now + PERIOD // 10) for name, robot in robots.items()}
    for name, robot in robots.items():
        for other in robots.keys() - {name}:
            for data in sent[other]:
                robot.hear(other, data, now + PERIOD // 5)
        robot.poll(now + PERIOD * 9 // 10)


def test_two_localizers_cooperate_and_tell_how_they_fare():
    first = CooperativeLocalizer("a", START | {"neighbors": ["b"]})
    second = CooperativeLocalizer(name="b", parameters={"neighbors": ["a"]})
    robots = {"a": first, "b": second}
    assert (second.state, second.estimate, second.neighbor_poses()) == ("waiting", None, {})
    assert second.reason
    for now in range(EPOCH, EPOCH + 2 * NANO, PERIOD):
        for robot in robots.values():
            robot.sense("odom", odom(now), now)
        first.sense("absolute_pose", pose(now), now)
        first.sense("relative_pose", sighting(now, "b", 2.0), now)
        first.sense("relative_pose", sighting(now, "nobody", 2.0), now)
        tick(robots, now)
    assert (second.state, second.reason, second.map) == ("tracking", "", "real")
    assert now < second.wake <= now + 2 * PERIOD
    stamp, state, bound, tilt = second.estimate
    assert (stamp, bound.shape, tilt) == (now, (3, 3), (0.0, 0.0))
    assert state == pytest.approx([2, 0, 0], abs=0.01)
    assert first.neighbor_poses()["b"].pose == pytest.approx([2, 0, 0, 0], abs=0.01)
    status = first.statuses["absolute_pose"]
    assert status.fused >= 19
    assert (status.gated, status.withheld, status.faults, status.suspect) == (0, 0, {}, "")
    assert (len(status.innovation), len(status.variance)) == (3, 3)
    assert status.time == pytest.approx(now / NANO, abs=0.01)
    assert status.test_ratio < 1
    assert "nobody" in first.problems["rejected.relative_pose.unknown_target"]
    second.sense("initialpose", pose(now, 7.0), now + PERIOD)
    second.sense("odom", odom(now + PERIOD), now + PERIOD)
    tick({"b": second}, now + PERIOD)
    assert second.estimate.state[0] == pytest.approx(7.0)
    with pytest.raises(InputError, match="odom"):
        second.sense("odometry", odom(now), now)


def test_plug_ins_are_found_and_given_what_they_were(tmp_path, monkeypatch):
    (tmp_path / "released_kinds.py").write_text((RELEASE / "plugin.txt").read_text())
    (info := tmp_path / "released_kinds-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: released_kinds\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[coop_loc_oci.sensors]\ngauge = released_kinds:DepthGauge\nseen = released_kinds:Seen\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    rows = {
        "hull": {"kind": "gauge", "topic": "pressure", "std": [0.05], "options.density": 1025},
        "bow": {"kind": "seen", "topic": "sonar", "std": [0.05], "options.limits": [1, 20]},
    }
    rows["bow"] |= {"target": "wreck", "mount": [0.5, 0, 0]}
    given = {f"sensors.{name}.{key}": cell for name in rows for key, cell in rows[name].items()}
    given |= {"model": "spatial", "initial_pose": [0, 0, -1.8, 0], "initial_std": [1, 0.1, 1, 0.1]}
    given |= {"landmarks.wreck": [12, 0, -2], "mounts.keel": [0, 0, -0.25]}
    robot = CooperativeLocalizer("sub", given)
    for now in range(EPOCH, EPOCH + 2 * NANO, PERIOD):
        robot.sense("odom", odom(now), now)
        header, pascals = pose(now, frame="keel").header, 101325.0 + 9.81 * 1025 * 2.25
        robot.sense("sensors.hull", Fields(header=header, fluid_pressure=pascals), now)
        for metres in 0.5, 11.0, 25.0:
            robot.sense("sensors.bow", Fields(nanoseconds=now, metres=metres), now)
        tick({"sub": robot}, now)
    assert robot.estimate.state == pytest.approx([0.5, 0, -2, 0], abs=0.05)
    assert robot.problems.keys() == {"rejected.sonar.too_far"}


def faults_found(scale=1.0, gyro=None, gyro_bias=0.0, noise=1.0, bias=None, offset=0.0):
    """The faults of each source of a robot that weaves for 12 s, with fixes and these flaws."""
    given = START | {"use_imu": gyro is not None, "solver_budget": 0}
    ranged = BEACONS if bias is not None else {}
    for name, place in ranged.items():
        row = {"topic": name, "target": name, "std": 0.05}
        given |= {f"landmarks.{name}": place} | {f"ranges.{name}.{k}": v for k, v in row.items()}
    if offset:
        given |= {"fixes.second.topic": "second", "fixes.third.topic": "third"}
    robot, rng = CooperativeLocalizer("r", given), np.random.default_rng(0)
    true, spread = np.zeros(3), diagonal(*[0.03**2] * 6)
    for now in range(EPOCH, EPOCH + 12 * NANO, PERIOD):
        seconds = (now - EPOCH) / NANO
        speed, rate = 0.6 + 0.5 * math.sin(seconds), 0.2 + 0.5 * math.sin(0.7 * seconds)
        velocity = np.array([speed * math.cos(true[2]), speed * math.sin(true[2]), rate])
        true = true + 0.1 * velocity * (now > EPOCH)
        robot.sense("odom", odom(now, *true * [scale, scale, 1]), now)
        if gyro is not None:
            robot.sense("imu", imu(now, (0, 0, gyro * rate + gyro_bias)), now)
        read = rng.normal(true, 0.03 * noise)
        robot.sense("absolute_pose", pose(now, *read, spread), now)
        for name, place in ranged.items():
            metres = rng.normal(math.dist(true[:2], place[:2]) + bias, 0.05)
            robot.sense(f"ranges.{name}", distance(now, metres), now)
        for key, shift in {"second": offset * (seconds > 3), "third": 0}.items() if offset else ():
            read = rng.normal(true + np.array([shift, 0, 0]), 0.03)
            robot.sense(f"fixes.{key}", pose(now, *read, spread), now)
        tick({"r": robot}, now)
    return {source: set(status.faults) for source, status in robot.statuses.items()}


@pytest.mark.parametrize(
    ("flaws", "source", "name"),
    [
        ({"scale": 1.4}, "odom", "scale"),
        ({"noise": 6.0}, "absolute_pose", "white"),
        ({"gyro": -1.0}, "imu", "turn_sign"),
        ({"gyro": 1.0, "gyro_bias": 0.15}, "imu", "turn_bias"),
        ({"bias": 0.8}, "a", "range_bias"),
        ({"offset": 2.0}, "second", "offset"),
    ],
)
def test_a_fault_is_found_under_the_name_that_it_had(flaws, source, name):
    assert name in faults_found(**flaws)[source]


def test_the_name_of_every_fault_is_still_documented():
    pages = "".join(path.read_text("utf-8") for path in (ROOT / "docs").glob("*.md"))
    names = json.loads((RELEASE / "interface.json").read_text("utf-8"))["faults"]
    assert not [name for name in names if f"`{name}`" not in pages]
