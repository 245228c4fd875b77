"""What a robot of release 0.2.0 sent is still understood.

The recorded robot2 is parked at x = 2 with a fix. It sights and ranges robot1, which is at the
origin, and ranges a beacon.
"""

import base64
import json
from pathlib import Path

import numpy as np
import pytest
from support import Robot

from coop_loc_oci import decode, encode
from coop_loc_oci.transport import Greeting, read_greeting


@pytest.fixture(params=["plain", "calibrating"])
def sent(request):
    stored = json.loads((Path(__file__).with_name("0.2.0") / f"{request.param}.json").read_text())
    return {kind: [base64.b64decode(one) for one in texts] for kind, texts in stored.items()}


def test_its_messages_are_sent_on_byte_for_byte(sent):
    assert [encode(decode(data)) for data in sent["messages"]] == sent["messages"]


def test_its_greetings_are_read_and_written_as_they_were(sent):
    hello, goodbye = greetings = [read_greeting(data) for data in sent["greetings"]]
    assert hello == Greeting("robot2", (2.0, 0.0, 0.0), ("robot1",))
    assert (goodbye.name, goodbye.leaving) == ("robot2", True)
    assert [one.encoded() for one in greetings] == sent["greetings"]


@pytest.mark.parametrize("calibrating", [False, True])
@pytest.mark.parametrize("kind", ["messages", "copies"])
def test_a_robot_discovers_it_and_is_corrected_by_its_readings(sent, kind, calibrating):
    robot = Robot(discover=True, self_calibration=calibrating, initial_pose=[0.6, -0.5, 0])
    robot.localizer.greet(sent["greetings"][0], robot.now)
    for data in sent[kind]:
        robot.begin()
        robot.hear("robot2", data)
        robot.end()
    assert not robot.counts
    assert np.abs(robot.estimate.state).max() < 0.1
    assert robot.estimate.bound.diagonal().max() < 0.06
