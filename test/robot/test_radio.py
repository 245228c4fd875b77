"""Copies against loss, advice against delay, and robots that find each other."""

import gc
import math
import sys
from dataclasses import replace

import numpy as np
import pytest
from support import NANO, PERIOD, Robot, pose, sighting

from coop_loc_oci import InputError, RobotFilter, encode
from coop_loc_oci.filter import copy_mark
from coop_loc_oci.lab.bench._radio import Case, run_case
from coop_loc_oci.lab.recordings import Channel, Radio, play, world_recording
from coop_loc_oci.lab.worlds import RoamingWorld, World
from coop_loc_oci.models import PlanarOdometry
from coop_loc_oci.transport import Greeting

STILL = PlanarOdometry([0, 0, 0], 1e-4 * np.eye(3))


def pair(**given):
    return Robot("a", neighbors=["b"], **given), Robot("b", neighbors=["a"], **given)


def test_copies_are_sent_only_while_a_neighbour_loses_messages_and_then_stand_in_for_them():
    a, b = pair()
    counts, fused = [], []
    for tick in range(200):
        a.begin(), b.begin()
        for data in a.outgoing.messages[10 <= tick < 60 and tick % 4 == 0 :]:
            b.hear("a", data)
        a.hear("b", b.sent)
        a.end(), b.end()
        counts.append(len(a.outgoing.messages)), fused.append(len(b.links))
    assert (set(counts[:10]), max(counts), counts[-1]) == ({1}, 3, 1)
    assert sum(fused[20:]) == 180
    assert not b.counts


def test_a_message_that_its_copy_has_overtaken_is_no_problem():
    a, b = pair()
    for tick in range(30):
        a.begin(), b.begin()
        for data in a.outgoing.messages[::-1] if tick != 3 else ():
            b.hear("a", data)
        a.hear("b", b.sent)
        a.end(), b.end()
    assert copy_mark(a.outgoing.messages[1])
    assert not b.counts
    assert b.localizer.links["a"].radio_loss == pytest.approx(1 / 30)


def test_no_copies_go_out_beside_a_neighbour_that_would_not_know_them():
    a, b = Robot("a", neighbors=["b", "old"]), Robot("b", neighbors=["a"])
    old = RobotFilter("old", [0, 0, 0], np.eye(3))
    for tick in range(20):
        a.begin(), b.begin()
        if tick % 2:
            b.hear("a", a.sent)
        a.hear("b", b.sent), a.hear("old", encode(old.predict(a.now // PERIOD, STILL)))
        a.end(), b.end()
        assert len(a.outgoing.messages) == 1
    assert b.localizer.neighbours.copies_wanted == 3


@pytest.mark.slow
def test_a_fifth_lost_costs_little_for_under_twice_the_bytes():
    world = World(9, 1)
    clean, lossy = (run_case(Case("", loss), world, 10.0) for loss in (0.0, 0.2))
    error, stated, _, sent = np.divide(lossy, clean)
    assert math.sqrt(error) < 1.1
    assert math.sqrt(stated) < 1.25
    assert 1.3 < sent < 2


def test_the_period_that_a_robot_advises_does():
    def run(period):
        recording = world_recording(World(2), 12.0, {"period": period})
        return play(replace(recording, channel=Channel(delay=(0.0, 0.3))))

    advice = run(0.1).accounts["robot1"].texts["period_too_short"]
    period = float(advice.partition("a period of ")[2].split()[0])
    assert 0.35 <= period <= 0.5
    assert not {"period_too_short", "rejected.robot2/bound.late"} & run(period).problems.keys()


def test_every_message_copy_and_greeting_counts_as_sent():
    a, b = finder("a"), finder("b", 1.0)
    sizes = []
    for tick in range(40):
        a.begin(), b.begin()
        messages, _, greeting, _ = a.outgoing
        sizes.append([len(one) for one in (*messages, *([greeting.encoded()] if greeting else []))])
        for one, other in ((a, b), (b, a)):
            if other.outgoing.greeting:
                one.localizer.greet(other.outgoing.greeting.encoded(), one.now + PERIOD // 5)
            if tick % 3:
                one.hear(other.name, other.sent)
        a.end(), b.end()
    assert max(map(len, sizes)) == 4
    assert a.localizer.sent_bytes == sum(map(sum, sizes))
    assert a.localizer.figures()["sent_bytes_per_second"] == str(round(a.localizer.sent_bytes / 4))


def test_a_listed_neighbour_that_has_never_been_heard_is_named_until_it_is():
    a, b = pair()
    warnings = []
    for tick in range(80):
        a.begin(), b.begin()
        if tick == 60:
            a.hear("b", b.sent)
        a.end(), b.end()
        warnings.append(a.localizer.warning().partition(":")[0])
    assert warnings == [""] * 49 + ["never heard from b"] * 11 + [""] * 20


@pytest.mark.parametrize("stalled", [0, 1, 8])
def test_a_robot_that_has_just_been_discovered_causes_no_advice_about_clocks(stalled):
    """Its topic takes a while to connect, and its first messages may then come all at once."""
    a, b = finder("a"), finder("b", 1.0)
    a.localizer.greet(Greeting("b", (1.0, 0.0, 0.0)).encoded(), a.now)
    held = []
    for tick in range(80):
        a.begin(), b.begin()
        held += [b.sent] * (tick > 3)
        while held and tick > 3 + stalled:
            a.hear("b", held.pop(0))
        a.end(), b.end()
    assert a.links
    assert a.counts == ({"rejected.b/bound.late": stalled} if stalled else {})
    assert not any("check clock" in line for line in a.log)


@pytest.mark.parametrize(("ticks", "cause"), [(600, "ahead"), (-600, "late")])
def test_a_neighbour_whose_clock_stays_wrong_causes_that_advice(ticks, cause):
    a, b = pair()
    b.now += ticks * PERIOD
    for _ in range(40):
        a.begin(), a.hear("b", b.begin()), a.end(), b.end()
    assert "check clock sync" in a.localizer.health.texts[f"rejected.b/bound.{cause}"]


def test_bursts_take_their_share_of_time_at_their_length_and_take_copies_too():
    recording = replace(world_recording(World(2), 1.0), channel=Channel(burst=1.0))
    radio, ticks = Radio(recording, 0.2, 0), range(10_001, 50_001)
    lost = np.array([radio.arrival("robot1", "robot2", tick, 0) is None for tick in ticks])
    assert lost.mean() == pytest.approx(0.2, abs=0.03)
    assert lost.sum() / (np.diff(lost * 1) == 1).sum() == pytest.approx(11, abs=2)
    assert radio.arrival("robot1", "robot2", ticks[lost.argmax()], 2) is None
    with pytest.raises(InputError, match="needs --loss"):
        Radio(recording, 0.0, 0)


def test_robots_out_of_range_hear_nothing():
    recording = world_recording(World(2), 1.0)
    for reach, heard in ((0.1, "0"), (10.0, "1")):
        run = play(replace(recording, channel=Channel(reach=reach)))
        assert run.accounts["robot1"].diagnostics["neighbors_heard"] == heard
    with pytest.raises(InputError, match="has none"):
        play(replace(recording, truth={}, channel=Channel(reach=1.0)))


def finder(name, x=0.0, **given):
    return Robot(name, discover=True, **{"initial_pose": [x, 0, 0]} | given)


def round_of(robots, messages=None):
    for robot in robots:
        robot.begin(*(messages or {}).get(robot.name, ()))
    for robot in robots:
        for other in robots:
            if other is not robot and other.sent:
                robot.hear(other.name, other.sent)
            if other.outgoing.greeting:
                robot.localizer.greet(other.outgoing.greeting.encoded(), robot.now + PERIOD // 5)
        robot.end()


def test_a_robot_listens_to_those_in_sight_and_then_the_nearest_within_range():
    robots = [finder("me", max_neighbors=3), *(finder(f"r{x}", x) for x in (1, 2, 3, 4, 40, 50))]
    for _ in range(3):
        round_of(robots)
    assert set(robots[0].localizer.links) == {"r1", "r2", "r3"}
    for _ in range(3):
        now = robots[0].now
        seen = {"me": sighting(now, "r40/base_link", 40.0), "r50": sighting(now, "me", -50.0)}
        round_of(robots, {name: [("relative_pose", one)] for name, one in seen.items()})
    assert set(robots[0].localizer.links) == {"r1", "r40", "r50"}
    assert len(robots[0].links) == 3


@pytest.mark.parametrize("seconds", [-15, 86400])
def test_after_a_clock_step_a_robot_greets_from_where_it_is(seconds):
    robot = finder("me")
    for step in range(41):
        robot.tick(at=(0.1 * step, 0.0, 0.0))
    robot.localizer.clock_stepped(seconds * NANO)
    robot.now += seconds * NANO
    robot.poll(robot.now + PERIOD * 9 // 10)  # too late to take part in this tick
    assert robot.sent is None
    assert robot.outgoing.greeting.place == pytest.approx((4.0, 0.0, 0.0))


def test_before_its_first_tick_a_robot_greets_from_the_pose_that_it_was_last_given():
    robot = finder("me")
    robot.localizer.set_pose(pose(robot.now, 30.0, 7.0), robot.now)
    assert robot.begin(at=None) is None
    assert robot.outgoing.greeting.place == pytest.approx((30.0, 7.0, 0.0))


@pytest.mark.parametrize("observer", ["new", "old"])
def test_a_robot_with_no_pose_finds_one_that_it_sees_or_that_sees_it(observer):
    robots = [
        finder("new", initial_pose=[], initial_std=[]),
        finder("old", 3.0, initial_std=[0.1] * 3),
    ]
    target, x = ("old", 2.0) if observer == "new" else ("new", -2.0)
    for _ in range(5):
        round_of(robots, {observer: [("relative_pose", sighting(robots[0].now, target, x))]})
    assert robots[0].estimate.state[0] == pytest.approx(1.0, abs=1e-6)


@pytest.mark.parametrize("goodbye", [True, False])
def test_one_that_has_left_is_not_waited_for_and_is_then_forgotten(goodbye):
    stays, leaves = robots = [finder("a"), finder("b", 1.0)]
    for _ in range(4):
        round_of(robots)
    if goodbye:
        last = leaves.localizer.neighbours.farewell().greeting
        stays.localizer.greet(last.encoded(), stays.now)
    waited = 0
    for _ in range(70):
        stays.begin()
        waited += stays.estimate.stamp < stays.now
        stays.end()
    assert (waited, stays.localizer.links) == (not goodbye, {})


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"junk", "malformed"),
        (Greeting("a" * 65).encoded(), "malformed"),
        (Greeting("../**").encoded(), "malformed"),
        (Greeting("x", (math.nan, 0.0, 0.0)).encoded(), "malformed"),
        (Greeting("x").encoded() + b" y" * 40, "malformed"),
        (Greeting("x").encoded() + b"y" * 9000, "oversized"),
        (Greeting("x").encoded().replace(b"G\x01", b"G\x09"), "unknown_version"),
    ],
)
def test_a_bad_greeting_is_refused_by_cause(data, cause):
    robot = finder("me")
    robot.localizer.greet(data, robot.now)
    robot.tick()
    assert (robot.counts, robot.localizer.links) == ({f"rejected.greetings.{cause}": 1}, {})


def test_a_stranger_is_held_to_the_limits_of_any_neighbour_and_only_the_chosen_are_decoded():
    robot, other = finder("me"), Robot("other")
    robot.localizer.greet(Greeting("stranger", (1.0, 0.0, 0.0)).encoded(), robot.now)
    robot.begin()
    for name in ("stranger", "unheard_of"):
        for data in (bytes(300_000), b"junk" * 40, other.begin()):
            robot.hear(name, data)
    causes = {key.removeprefix("rejected.stranger/bound.") for key in robot.counts}
    assert causes == {"oversized", "malformed", "wrong_name"}


@pytest.mark.slow
def test_memory_is_flat_over_thousands_of_names_that_come_and_go():
    robot, marks = finder("me", period=0.1), []
    for number in range(2400):
        name = f"visitor{number}"
        visitor = RobotFilter(name, [1, 0, 0], np.eye(3))
        robot.localizer.greet(Greeting(name, (1.0, 0.0, 0.0), ("me",)).encoded(), robot.now)
        seen = sighting(robot.now, name, 1.0)
        robot.begin(("relative_pose", seen), ("absolute_pose", pose(robot.now)))
        (
            robot.hear(name, encode(visitor.predict(robot.now // PERIOD, STILL))),
            robot.hear(name, b"?"),
        )
        robot.end()
        assert len(robot.links) == 1
        robot.localizer.greet(Greeting(name, leaving=True).encoded(), robot.now - NANO // 1000)
        if number in (1300, 2399):
            robot.log.clear(), gc.collect()
            marks.append(sys.getallocatedblocks())
    assert marks[1] - marks[0] < 500
    assert robot.counts["rejected.departed/bound.truncated"] == 2399


@pytest.mark.slow
def test_roaming_robots_do_as_well_with_no_lists():
    world, given = RoamingWorld(7, 2), {"max_neighbors": 4}
    listed = run_case(Case("", parameters=given), world, 12.0)
    found = run_case(Case("", parameters=given | {"discover": True, "neighbors": []}), world, 12.0)
    assert math.sqrt(found[0] / listed[0]) < 1.05


def test_robots_that_were_on_before_they_set_off_cooperate_from_their_first_tick():
    def first_variance(**given):
        run = play(world_recording(World(4, 1), 0.5, given))
        return run.paths["robot4"].covariances[1][0, 0]

    assert first_variance(discover=True, neighbors=[]) == pytest.approx(first_variance())
