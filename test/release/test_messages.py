"""What a robot of an earlier release sent is still understood.

The recorded robot2 is parked at x = 2 with a fix. It sights and ranges robot1, which is at the
origin, and ranges a beacon. In the `private` records it has no fix and no beacon, and is at the
origin of a map of its own, which it founded two seconds before.
"""

import base64
import json
from pathlib import Path

import numpy as np
import pytest
from support import Robot, sighting

from coop_loc_oci import decode, encode
from coop_loc_oci.transport import Greeting, read_greeting

REAL = ["0.2.0/plain", "0.2.0/calibrating", "0.3.0/plain", "0.3.0/calibrating"]
PRIVATE = ["0.3.0/private", "0.3.0/private_calibrating"]


@pytest.fixture
def sent(record):
    stored = json.loads((Path(__file__).parent / f"{record}.json").read_text())
    return {kind: [base64.b64decode(one) for one in texts] for kind, texts in stored.items()}


def listen(robot, messages, sights=False):
    for data in messages:
        robot.begin(*[("relative_pose", sighting(robot.now, "robot2", 2.0))] * sights)
        robot.hear("robot2", data)
        robot.end()


@pytest.mark.parametrize("record", REAL + PRIVATE)
def test_its_messages_are_sent_on_byte_for_byte(sent):
    assert [encode(decode(data)) for data in sent["messages"]] == sent["messages"]


@pytest.mark.parametrize("record", REAL)
def test_its_greetings_are_read_and_written_as_they_were(sent):
    hello, goodbye = greetings = [read_greeting(data) for data in sent["greetings"]]
    assert hello == Greeting("robot2", (2.0, 0.0, 0.0), ("robot1",))
    assert (goodbye.name, goodbye.leaving) == ("robot2", True)
    assert [one.encoded() for one in greetings] == sent["greetings"]


@pytest.mark.parametrize("record", REAL)
@pytest.mark.parametrize("calibrating", [False, True])
@pytest.mark.parametrize("kind", ["messages", "copies"])
def test_a_robot_discovers_it_and_is_corrected_by_its_readings(sent, record, kind, calibrating):
    robot = Robot(discover=True, self_calibration=calibrating, initial_pose=[0.6, -0.5, 0])
    robot.localizer.greet(sent["greetings"][0], robot.now)
    listen(robot, sent[kind])
    assert not robot.counts
    assert np.abs(robot.estimate.state).max() < 0.1
    # That robot2 had not yet learned anything of its sensors' errors.
    assert robot.estimate.bound.diagonal().max() < (0.08 if record == "0.3.0/calibrating" else 0.06)


@pytest.mark.parametrize("record", PRIVATE)
@pytest.mark.parametrize("calibrating", [False, True])
@pytest.mark.parametrize("kind", ["messages", "copies"])
def test_a_robot_that_starts_anywhere_moves_into_its_older_map(sent, record, kind, calibrating):
    anywhere = {"start_anywhere": True, "initial_pose": [], "initial_std": []}
    robot = Robot(neighbors=["robot2"], self_calibration=calibrating, **anywhere)
    # In that release, a calibrating neighbour's own sightings could not move a robot to its map.
    listen(robot, sent[kind], sights=record.endswith("calibrating"))
    assert robot.localizer.map == "own_bd6ab312_1699999998"
    assert robot.estimate.state == pytest.approx([-2, 0, 0], abs=0.05)


@pytest.mark.parametrize("record", PRIVATE)
def test_a_robot_in_the_real_map_is_not_moved_by_its_private_one(sent):
    robot = Robot(neighbors=["robot2"], initial_pose=[0.6, -0.5, 0])
    listen(robot, sent["messages"])
    assert robot.localizer.map == "real"
    assert robot.estimate.state == pytest.approx([0.6, -0.5, 0])
    assert "rejected.robot2/bound.malformed" not in robot.counts
