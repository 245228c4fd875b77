"""Starting from any sensors, refusing runs of outliers, and recovering."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import NANO, Robot, diagonal, distance, exchange, gnss, odom, pose, sighting

from coop_loc_oci import decode
from coop_loc_oci.filter import note_of
from coop_loc_oci.lab.bench._recovery import one_lost_among
from coop_loc_oci.lab.faults import EVIDENCE, FAULTS, Incident, mark
from coop_loc_oci.lab.recordings import load_bag, play, score

NO_POSE = {"initial_pose": [], "initial_std": []}
GOOD_WHEELS = {"odom_position_noise": 1e-4, "odom_yaw_noise": 1e-4}
SURE = {"initial_std": [0.05, 0.05, 0.02]} | GOOD_WHEELS
PLACE_ONLY = diagonal(yaw=-1)


def beacons(*places):
    given = {}
    for number, place in enumerate(places):
        given[f"landmarks.b{number}"] = list(place)
        radio = {"topic": f"b{number}", "target": f"b{number}", "std": 0.05}
        given |= {f"ranges.b{number}.{key}": value for key, value in radio.items()}
    return given


def ranged(robot, place, errors=()):
    errors = [*errors, *[0.0] * 9]
    return [
        (f"ranges.{name}", distance(robot.now, math.dist(place, there) + error))
        for (name, there), error in zip(
            robot.localizer.settings.landmarks.items(), errors, strict=False
        )
    ]


def reason(robot):
    return robot.localizer.standing(robot.now)[1]


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(
    ("shift", "seed", "learning"),
    [(0, 100, False), (2, 101, False), (4, 102, False), (1, 200, True)],
)
def test_a_robot_is_never_confidently_wrong_whatever_the_fault(fault, shift, seed, learning):
    evidence = EVIDENCE[(FAULTS.index(fault) + shift) % len(EVIDENCE)]
    marks = mark(Incident(evidence, fault, seed, seconds=32, learning=learning))
    assert marks.contradicted_for <= 2
    assert marks.settled_after <= 15
    if fault in ("none", "no_pose", "outliers"):
        assert marks.recoveries == 0
        assert marks.nees < 6  # one run; the benchmark has the mean of many
    if fault == "outliers":
        assert marks.jump < 12


@pytest.mark.slow
@pytest.mark.parametrize(
    ("evidence", "seed"),
    [
        ("positions", 11),  # the first fits span the slip, and are too vague to clear the filter
        ("seeing", 3),  # no single reading shows the error
        ("seeing", 15),  # it turns its only neighbour with it, which the map then contradicts
    ],
)
def test_a_slow_slip_is_not_forgiven_as_a_sensors_bias(evidence, seed):
    marks = mark(Incident(evidence, "slipping", seed))
    assert marks.contradicted_for <= 2
    assert marks.settled_after <= 15


@pytest.mark.slow
@pytest.mark.parametrize(
    ("evidence", "fault", "seed"),
    [
        ("poses", "wrong_heading", 5),  # the fixes' lasting error could take it all up
        ("beacons", "wrong_pose", 0),  # the first range teaches a scale that spoils every fit
        ("beacons", "wrong_heading", 1),  # beside a far mirror image, 10 m looks like a small miss
    ],
)
def test_a_wrong_start_is_not_blamed_on_the_sensors(evidence, fault, seed):
    marks = mark(Incident(evidence, fault, seed, learning=True))
    assert marks.wrong_for <= 2
    assert marks.settled_after <= 15
    assert marks.recoveries == 1


def test_an_offset_that_no_single_reading_shows_is_covered():
    robot = Robot(initial_std=[0.01, 0.01, 0.01], odom_position_noise=1e-6, odom_yaw_noise=1e-6)
    for tick in range(100):
        wobble = 0.1 * (-1) ** (tick // 2)
        estimate = robot.tick(("absolute_pose", pose(robot.now, 0.16 + wobble)))
        if tick > 10:
            assert abs(estimate.state[0] - 0.16) < 5 * math.sqrt(estimate.bound[0, 0])


def test_a_robot_shares_the_doubt_of_the_neighbour_that_it_relies_on_and_no_longer():
    a, b = robots = [
        Robot(name, neighbors=["a", "b"], initial_pose=[x, 0, 0], **SURE)
        for name, x in (("a", 0), ("b", 2))
    ]
    for tick in range(70):
        fix = ("absolute_pose", pose(a.now, 0.0, 3.0 * (20 <= tick < 50)))
        exchange(robots, {"a": [fix], "b": [("relative_pose", sighting(a.now, "a", -2.0))]})
        assert_allclose(b.estimate.state, [2, 0, 0], atol=1e-6)
        if tick == 45:
            assert reason(b) == "in doubt: it relies on a, which is in doubt"
            assert b.estimate.bound[1, 1] > 9
            assert note_of(decode(a.sent)).disputed == pytest.approx((3, 0), abs=0.03)
            assert not note_of(decode(b.sent)).doubting
    assert (a.state.value, b.state.value) == ("tracking", "tracking")
    assert b.estimate.bound[1, 1] < 0.1


def test_two_beacons_and_a_straight_drive_leave_a_mirror_image_until_the_robot_turns():
    robot, x, y, yaw = Robot(**NO_POSE, **GOOD_WHEELS, **beacons((0, 0), (8, 0))), 0.0, 0.0, 0.0
    for tick in range(110):
        if tick == 60:
            assert "mirror images" in reason(robot)
        yaw += 0.04 * (tick >= 60)
        x, y = x + 0.05 * math.cos(yaw), y + 0.05 * math.sin(yaw)
        robot.tick(*ranged(robot, (x + 2, y - 5)), at=(x, y, yaw))
    assert_allclose(robot.estimate.state, [x + 2, y - 5, yaw], atol=0.02)


def test_a_parked_robot_with_positions_alone_says_that_it_lacks_a_heading():
    robot = Robot(**NO_POSE)
    for _ in range(20):
        robot.tick(("absolute_pose", pose(robot.now, 3.0, 4.0, covariance=PLACE_ONLY)))
    assert robot.estimate is None
    assert "heading is unknown" in reason(robot)


@pytest.mark.parametrize(
    ("given", "places"),
    [
        ({"model": "constant_velocity"}, [(0, 0), (8, 0), (0, 7)]),
        ({"model": "random_walk", "dimensions": 3}, [(0, 0, 0), (8, 0, 3), (0, 7, 3), (8, 7, 0)]),
        ({"model": "spatial"}, [(0, 0, 0), (8, 0, 3), (0, 7, 3), (8, 7, 0)]),
    ],
)
def test_the_other_models_start_from_ranges_too(given, places):
    robot, size = Robot(**NO_POSE, **GOOD_WHEELS, **given, **beacons(*places)), len(places[0])
    for tick in range(50):
        here = (2.0, 1.0 + 0.05 * tick, 1.5)[:size]
        robot.tick(
            *ranged(robot, here), at=(0.05 * tick, 0, 0) if given["model"] == "spatial" else None
        )
    assert_allclose(robot.estimate.state[:size], here, atol=0.05)


def test_a_wide_prior_on_yaw_is_covered_until_the_heading_is_found():
    robot = Robot(initial_std=[0.1, 0.1, math.pi], **GOOD_WHEELS)
    for tick in range(40):
        here = np.array([-0.05 * tick, 0.0])
        fixes = [("absolute_pose", pose(robot.now, *here, covariance=PLACE_ONLY))] * (tick > 15)
        estimate = robot.tick(*fixes, at=(0.05 * tick, 0.0, 0.0))
        error = estimate.state[:2] - here
        assert error @ np.linalg.solve(estimate.bound[:2, :2], error) < 3
        if tick == 15:
            assert (robot.state.value, note_of(decode(robot.sent)).doubting) == ("lost", True)
    assert robot.state.value == "tracking"
    assert abs(robot.estimate.state[2]) == pytest.approx(math.pi, abs=0.02)


def test_a_run_of_small_outliers_is_not_admitted_as_the_bound_grows():
    robot = Robot()
    for tick in range(90):
        estimate = robot.tick(("absolute_pose", pose(robot.now, 0.8 * (20 <= tick < 70))))
        assert estimate.state[0] == pytest.approx(0, abs=1e-9)
    assert robot.state.value == "tracking"


def test_a_jump_that_no_robot_could_make_is_neither_followed_nor_covered():
    robot = Robot(datum=[48, 11, 0], **SURE)
    for tick in range(260):
        latitude = 48.0 if tick < 150 else (0.0, 1.0)[tick > 170]
        estimate = robot.tick(("fix", gnss(robot.now, latitude, 11.0 * (latitude > 1))))
        assert abs(estimate.state).max() < 1e-6
        assert estimate.bound[0, 0] < 1
    assert robot.state.value == "lost"
    assert robot.counts["rejected.fix.no_fix"] == 21


def test_a_source_that_is_steadily_off_is_named_and_outvoted():
    robot = Robot(**SURE, **beacons((5, 5), (-5, 5), (-5, -5), (5, -5)))
    for _ in range(150):
        robot.tick(*ranged(robot, (0, 0), [2.0]))
    assert_allclose(robot.estimate.state, 0, atol=1e-9)
    assert (robot.state.value, robot.counts["recoveries"]) == ("tracking", 0)
    assert [key for key in robot.counts if key.startswith("suspect")] == ["suspect.b0"]


def test_the_gate_does_not_lock_out_sources_that_are_all_noisier_than_they_state():
    robot = Robot(**SURE, **beacons((5, 5), (-5, 5), (-5, -5), (5, -5)))
    rng, gated = np.random.default_rng(0), []
    for _ in range(400):
        robot.tick(*ranged(robot, (0, 0), 0.15 * rng.normal(size=4)))
        gated.append(sum(count for key, count in robot.counts.items() if key.endswith("gated")))
    assert gated[-1] - gated[-101] < 20  # of 400, of which the stated noise would refuse a quarter
    assert robot.counts["recoveries"] == 0


def test_a_robot_that_is_carried_while_parked_finds_its_place_and_later_its_heading():
    robot = Robot(**SURE)
    for tick in range(200):
        driven = 0.05 * max(tick - 150, 0)
        place = (0.0, 0.0) if tick < 20 else (3.0, driven)
        fix = ("absolute_pose", pose(robot.now, *place, covariance=PLACE_ONLY))
        estimate = robot.tick(fix, at=(driven, 0.0, 0.0))
        if tick == 149:
            assert (robot.state.value, estimate.state[0]) == ("lost", pytest.approx(3, abs=0.01))
    assert_allclose(estimate.state, [3, driven, math.pi / 2], atol=0.02)


def test_two_that_agree_on_a_wrong_pose_yield_to_one_that_the_map_bears_out():
    names = ["a", "b", "c"]
    a, b, c = robots = [
        Robot(name, neighbors=names, initial_pose=[x, y, 0], **SURE)
        for name, x, y in (("a", 0, 0), ("b", 2, 3), ("c", 4, 3))
    ]
    for tick in range(160):
        sights = {"a": [("b", 2.0)], "b": [("a", -2.0), ("c", 2.0)], "c": [("b", -2.0)]}
        said = {n: [("relative_pose", sighting(a.now, *one)) for one in sights[n]] for n in names}
        said["a"] += [("absolute_pose", pose(a.now))] * (tick % 30 == 0)
        exchange(robots, said)
        assert abs(a.estimate.state[1]) < 1e-6
    assert_allclose([b.estimate.state, c.estimate.state], [[2, 0, 0], [4, 0, 0]], atol=0.01)


def test_one_word_against_another_leaves_both_in_doubt_and_covered():
    a, b = robots = [
        Robot(name, neighbors=["a", "b"], initial_pose=[x, 0, 0], **SURE)
        for name, x in (("a", 0), ("b", 5))
    ]
    for _ in range(90):
        exchange(robots, {"a": [("relative_pose", sighting(a.now, "b", 2.0))]})
    assert [one.estimate.state[0] for one in robots] == [0, 5]
    assert min(a.estimate.bound[0, 0], b.estimate.bound[0, 0]) > 9
    assert "tracking" not in (a.state.value, b.state.value)


def test_readings_from_early_in_a_lift_do_not_clear_a_robot_that_was_carried_further():
    names = ["a", "b", "c"]
    a, *_ = robots = [
        Robot(name, neighbors=names, initial_pose=[x, 0, 0], **SURE)
        for name, x in zip(names, (0, 2, -2), strict=True)
    ]
    for tick in range(120):
        moved = 0.2 * min(max(tick - 10, 0), 15)
        seen = [("b", 2.0, -moved)] + [("c", -2.0, -moved)] * (tick < 17)
        exchange(robots, {"a": [("relative_pose", sighting(a.now, *one)) for one in seen]})
    assert a.state.value == "lost"
    assert a.estimate.bound[1, 1] > 9


def test_a_sighting_of_a_robot_with_late_odometry_allows_for_its_guess():
    def variance(late):
        a = Robot("a", neighbors=["b"], **GOOD_WHEELS)
        b = Robot("b", initial_pose=[2, 0, 0], **SURE)
        for tick in range(12):
            b.sense("odom", odom(b.now - round(late * NANO)))
            a.begin(*[("relative_pose", sighting(a.now, "b", 2.0))] * (tick == 11))
            a.hear("b", b.begin(at=None))
            a.end(), b.end()
        return a.estimate.bound[0, 0]

    assert variance(0.6) > variance(0.0) + 0.8 * (0.5 * 0.6**2) ** 2


def test_a_robot_with_late_odometry_allows_for_its_guess_in_every_sighting_of_itself():
    a = Robot("a", neighbors=["b"], **SURE)
    b = Robot("b", neighbors=["a"], initial_pose=[2, 0, 0], **GOOD_WHEELS)
    for tick in range(22):
        b.sense("odom", odom(b.now - round(0.6 * NANO)))
        sent = a.begin(*[("relative_pose", sighting(a.now, "b", 2.0))] * (tick >= 16))
        b.begin(at=None), b.hear("a", sent)
        a.end(), b.end()
    carried = b.sense("odom", odom(b.now - round(0.6 * NANO)))
    # Six sightings within the 0.6 s of one guess are worth no more than one.
    guess = (0.5 * 0.6**2) ** 2
    assert 0.95 * guess < carried.bound[0, 0] < 2 * guess
    assert note_of(decode(b.sent)).overlap == 8


@pytest.mark.slow
def test_one_lost_robot_does_not_drag_the_others():
    found = one_lost_among(4, seed=3, seconds=16)
    for case in ("carried", "started_wrong"):
        others, its_own = found[case]
        assert math.sqrt(others / found["none"][0]) < 1.2
        assert its_own < 0.4


@pytest.mark.slow
@pytest.mark.long
def test_recovery_does_no_harm_among_sensors_that_are_worse_than_they_state(recording):
    pytest.importorskip("rosbags")
    folder = recording("plaza2")
    bag = load_bag(folder / "bag", folder / "fleet.yaml")
    on, off = (score(play(bag.overridden(recover_after=n)).paths, bag.truth) for n in (10, 0))
    assert on["rmse"] < 1.05 * off["rmse"]
    assert on["rmse"] < 9.5  # release 0.1.0's, with the same first guess
    assert on["mean_nees"] < 6


def test_the_husky_starts_from_gnss_alone(recording):
    pytest.importorskip("rosbags")
    folder = recording("husky_gnss")
    bag = load_bag(folder / "test1.bag", folder / "fleet.yaml")
    assert play(bag).paths["husky"].stamps[0] - bag.start < 15e9
