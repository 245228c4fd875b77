"""Input that is impossible in itself is refused and named, and healthy input like it is not."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import (
    EPOCH,
    NANO,
    PERIOD,
    Fields,
    Robot,
    diagonal,
    distance,
    gnss,
    odom,
    pose,
    sighting,
    tf,
    transform,
    turned,
)

from coop_loc_oci.models import AXES, between, rotation
from coop_loc_oci.sensors import Rigid

SHARP = {"initial_std": [0.01] * 3, "odom_position_noise": 1e-4, "odom_yaw_noise": 1e-4}
DRONE = SHARP | {"model": "spatial", "initial_pose": [0] * 4, "initial_std": [0.01] * 4}
NO_POSE = {"initial_pose": [], "initial_std": []}
STD = 0.02
NOISE = diagonal(*[STD**2] * 6)
POST = (3.0, 1.0, 0.0, 0.0)
BEACON = {"landmarks.post": POST, "ranges.r.topic": "uwb", "ranges.r.target": "post"}
Y_UP = rotation(-math.pi / 2, 0.0, 0.0)


def helix(seconds):
    """x, y, z and yaw of a robot that climbs in a circle."""
    yaw = 0.3 * seconds
    return 2.0 * math.sin(yaw), 2.0 * (1.0 - math.cos(yaw)), 0.3 * seconds, yaw


def follow(messages, path=helix, ticks=61, tilt=(0.0, 0.0), **given):
    """A robot with true odometry. ``messages(stamp, seconds)`` gives its other inputs."""
    robot = Robot(**SHARP | given)
    for tick in range(ticks):
        x, y, z, yaw = path(tick / 10)
        robot.sense("odom", turned(odom(robot.now, x, y, z=z), *tilt, yaw))
        robot.tick(*messages(robot.now, tick / 10), at=None)
    return robot


def used(robot):
    return [reading.model.axes for reading in robot.localizer.sensors.readings]


def noisy(true, frozen=(), span=(0.0, 99.0), std=STD):
    """``true(seconds)`` with noise, but for the ``frozen`` entries during a span of time."""
    rng, held = np.random.default_rng(0), []

    def values(seconds):
        value = rng.normal(true(seconds), std)
        if span[0] <= seconds < span[1]:
            held.append(value.copy())
            value[list(frozen)] = held[0][list(frozen)]
        return value.tolist()

    return values


def poses(values, covariance=NOISE):
    def messages(stamp, seconds):
        x, y, z, yaw = values(seconds)
        return [("absolute_pose", pose(stamp, x, y, yaw, covariance, z=z))]

    return messages


# Frozen axes


@pytest.mark.parametrize("axis", range(4))
def test_one_frozen_axis_of_a_fix_is_named_and_the_others_are_used(axis):
    robot = follow(poses(noisy(helix, [axis])), **DRONE)
    assert used(robot) == [AXES[:axis] + AXES[axis + 1 :]]
    assert set(robot.counts) >= {"rejected.absolute_pose.frozen", "suspect.absolute_pose"}
    assert f"its {AXES[axis]} while" in robot.localizer.health.texts["suspect.absolute_pose"]
    assert "suspect.odom" not in robot.counts
    assert_allclose(robot.estimate.state, helix(6.0), atol=0.06)


@pytest.mark.parametrize("axis", [0, 1, 3])
def test_one_frozen_axis_of_a_landmarks_sighting_is_named_and_the_others_are_used(axis):
    values = noisy(lambda seconds: between(helix(seconds), POST), [axis], (1.0, 99.0))

    def messages(stamp, seconds):
        x, y, _, yaw = values(seconds)
        return [("relative_pose", sighting(stamp, "post", x, y, yaw, NOISE))]

    robot = follow(messages, **{"landmarks.post": POST})
    assert used(robot) == [tuple(name for name in ("x", "y", "yaw") if name != AXES[axis])]
    assert robot.counts["rejected.relative_pose.frozen"]
    assert_allclose(robot.estimate.state, np.take(helix(6.0), [0, 1, 3]), atol=0.06)


def test_a_frozen_latitude_is_found_with_no_heading():
    values = noisy(helix, [1], (4.0, 99.0))

    def messages(stamp, seconds):
        east, north, *_ = values(seconds)
        return [("fix", gnss(stamp, north / 110574.3, east / 111319.5, variance=STD**2))]

    robot = follow(messages, ticks=71, datum=[0, 0, 0])
    assert used(robot) == [("x",)]
    assert robot.counts["rejected.fix.frozen"]


def test_a_wholly_frozen_source_is_left_out_until_it_changes_again():
    messages = poses(noisy(helix, range(4), (1.0, 5.0)))
    robot = follow(messages, ticks=50)
    assert used(robot) == []
    assert "its x, y, yaw while" in robot.localizer.health.texts["suspect.absolute_pose"]
    assert used(follow(poses(noisy(helix, range(4), (1.0, 5.0))), ticks=52)) == [("x", "y", "yaw")]


def test_a_range_that_holds_its_last_value_is_left_out_and_named():
    values = noisy(lambda seconds: [math.dist(helix(seconds)[:2], POST[:2])], [0], (1.0, 99.0))
    robot = follow(lambda t, s: [("ranges.r", distance(t, *values(s)))], range_std=STD, **BEACON)
    assert robot.localizer.sensors.readings == []
    assert set(robot.counts) == {"rejected.uwb.frozen", "suspect.uwb"}


def parked(seconds):
    """Odometry that creeps, as a gyro's or a camera's does."""
    return 0.005 * seconds, 0.0, 0.0, 0.008 * seconds


def veering(seconds):
    """Odometry that slowly turns, on a straight way."""
    yaw = 0.01 * seconds
    return 50.0 * math.sin(yaw), 50.0 * (1.0 - math.cos(yaw)), 0.0, yaw


@pytest.mark.parametrize(
    ("path", "values"),
    [
        (parked, lambda _: (0.0, 0.0, 0.0, 0.0)),
        (veering, lambda seconds: (0.5 * seconds, 0.0, 0.0, 0.0)),
    ],
)
def test_axes_that_truly_stay_the_same_are_used(path, values):
    robot = follow(poses(values), path, 200, odom_position_noise=0.01, odom_yaw_noise=0.01)
    assert used(robot) == [("x", "y", "yaw")]
    assert "rejected.absolute_pose.frozen" not in robot.counts


def test_a_precise_fix_of_a_robot_whose_wheels_spin_is_not_taken_for_frozen():
    robot = follow(poses(noisy(lambda _: np.zeros(4), std=1e-5), diagonal()))
    assert used(robot) == [("x", "y", "yaw")]
    assert "rejected.absolute_pose.frozen" not in robot.counts


@pytest.mark.parametrize(
    ("values", "std"),
    [
        (lambda seconds: helix(math.floor(seconds)), 0.2),  # a slow fix, sent again and again
        (lambda seconds: (*np.round(helix(seconds)[:3]), 0.3 * seconds), 0.3),  # rounded to a metre
        (lambda seconds: np.multiply(helix(seconds), (1, 1, 0, 1)), STD),  # planar, on a slope
    ],
)
def test_held_rounded_and_planar_fixes_are_not_named(values, std):
    robot = follow(poses(values, diagonal(*[std**2] * 6)), ticks=101, **DRONE)
    assert not robot.counts
    assert_allclose(robot.estimate.state[:3], helix(10.0)[:3], atol=3 * std)


# Fixes that are not upright


def tracked(change, tilt=(0.02, -0.01)):
    """Motion capture of the helix, with ``change`` made to each pose."""

    def messages(stamp, seconds):
        *position, yaw = helix(seconds)
        x, y, z, *turn = change(Rigid.of((*position, *tilt, yaw))).mount()
        return [("absolute_pose", turned(pose(stamp, x, y, 0, NOISE, z=z), *turn))]

    return messages


def y_up(true):
    return Rigid(Y_UP @ true.position, Y_UP @ true.attitude @ Y_UP.T)


def test_a_source_with_y_up_stays_refused_where_it_looks_upright():
    robot = follow(tracked(y_up), ticks=210, **DRONE)  # once round
    assert used(robot) == []
    assert robot.counts["rejected.absolute_pose.not_upright"] > 195
    assert robot.localizer.sensors.screen.discredited == {"absolute_pose"}
    assert "suspect.odom" not in robot.counts


@pytest.mark.parametrize(("change", "starts"), [(y_up, False), (lambda true: true, True)])
def test_a_turning_robot_starts_only_from_a_source_that_is_upright(change, starts):
    messages = tracked(change)
    robot = follow(lambda t, s: messages(t, s) if s else [], ticks=21, **DRONE | NO_POSE)
    assert robot.localizer.located == starts
    assert bool(robot.counts["rejected.absolute_pose.not_upright"]) != starts


def test_a_parked_robot_starts_from_its_first_fix():
    robot = follow(tracked(lambda true: true), lambda _: (0, 0, 0, 0), 1, **DRONE | NO_POSE)
    assert robot.localizer.located


@pytest.mark.parametrize(
    ("fix", "odometry", "given", "refused"),
    [
        ((1.5, 0.0), (0.0, 0.0), {}, True),
        ((0.0, 0.6), (0.0, 0.0), {}, False),  # on a slope, with planar odometry
        ((0.0, 1.0), (0.0, 1.0), {}, False),  # a drone that does lean so far
        ((0.0, 0.0), (0.0, 1.0), {}, False),  # a planar source on that drone
        ((1.5, 0.0), (0.0, 0.0), {"absolute_pose_mount": [0, 0, 0, 1.5, 0, 0]}, False),
    ],
)
def test_a_fix_may_lean_as_far_as_a_slope_the_robot_or_its_mount(fix, odometry, given, refused):
    robot = follow(tracked(lambda true: true, fix), ticks=31, tilt=odometry, **DRONE | given)
    assert robot.counts == ({"rejected.absolute_pose.not_upright": 31} if refused else {})


# Odometry's pose against its twist


def moving(stamp, place, forward=0.5, turn=0.0):
    message = odom(stamp, place[0], place[1], place[3], place[2])
    message.twist.twist = Fields(
        linear=Fields(x=forward, y=0.0, z=0.0), angular=Fields(x=0.0, y=0.0, z=turn)
    )
    return message


def drive(message, ticks=61, **given):
    robot = Robot(**DRONE | {"max_speed": 25.0} | given)
    for tick in range(ticks):
        robot.tick(("odom", message(robot.now, tick / 10)), at=None)
    return robot


@pytest.mark.parametrize("jump", [(1, 0, 0, 0), (0, -0.4, 0, 0), (0, 0, 0.6, 0), (0, 0, 0, 0.5)])
def test_a_step_that_the_twist_denies_is_bridged_and_counted(jump):
    def message(stamp, seconds):
        x, y, z, yaw = np.multiply(jump, seconds > 3.0).tolist()
        ahead = 0.5 * (seconds - 3.0)
        return moving(stamp, (x + ahead * math.cos(yaw), y + ahead * math.sin(yaw), z, yaw))

    robot = drive(message)
    assert_allclose(robot.estimate.state, [3, 0, 0, 0], atol=1e-9)
    assert robot.counts == {"odom_jump": 1}


@pytest.mark.parametrize(
    "message",
    [
        lambda t, s: moving(t, (0.5 * s, 0, 0, 0), 40.0 if s == 3.0 else 0.5),  # a spike
        lambda t, s: moving(t - 9 * PERIOD // 10 * (s == 3.0), (5.0 * s, 0, 0, 0), 5.0),  # a burst
        lambda t, s: moving(t, (0.5 * s, 0, 3.0 * s, 0)),  # no vertical speed is given
        lambda t, s: moving(t, (3.0 * max(s - 3.0, 0.0) + s / 100, 0, 0, 0), 0.0),  # none at all
    ],
)
def test_steps_that_a_twist_cannot_deny_are_followed(message):
    robot = drive(message)
    end = message(EPOCH, 6.0).pose.pose.position
    assert_allclose(robot.estimate.state, [end.x, 0, end.z, 0], atol=1e-9)
    assert not robot.counts


def test_the_pose_is_followed_with_its_own_noise_when_the_twist_has_no_sign():
    def shuttle(speed):
        return drive(lambda t, s: moving(t, (math.sin(0.6 * s), 0, 0, 0), speed(s)), 81)

    signed = shuttle(lambda seconds: 0.6 * math.cos(0.6 * seconds))
    robot = shuttle(lambda seconds: abs(0.6 * math.cos(0.6 * seconds)))
    assert_allclose(robot.estimate.state, [math.sin(4.8), 0, 0, 0], atol=1e-9)
    assert_allclose(robot.estimate.bound, signed.estimate.bound)
    assert (list(robot.counts), signed.counts) == (["suspect.odom"], {})
    assert "sign" in robot.log[0]


# Two cameras under one name

LENS = Rigid.of((0.2, 0.0, 0.3, -math.pi / 2, 0.0, -math.pi / 2))
FACE = (0.0, 0.0, 0.0, math.pi / 2, 0.0, -math.pi / 2)
WALL = {"a": (6.0, -1.0, 0.3, 0.0), "b": (6.0, 2.0, 0.3, 0.0)}
HERE, THERE = (0.0, 0.0, 0.0), (2.0, -2.5, 0.0)


def image(stamp, place, labels, flip=0.0):
    """The tags that a robot at ``place`` sees, with their attitudes turned by ``flip``."""
    eye = Rigid.of(place).then(LENS).inverse()
    tags = (Rigid.of((*WALL[label][:3], 0, 0, flip)).then(Rigid.of(FACE)) for label in labels)
    return [
        transform(stamp, "camera", f"tag{label}", *eye.then(tag).mount())
        for label, tag in zip(labels, tags, strict=True)
    ]


def watch(images, ticks=60):
    given = {"mounts.camera": LENS.mount()}
    for label, place in WALL.items():
        row = {"frame": f"tag{label}", "target": label, "target_mount": FACE, "std": [0.05] * 4}
        given |= {f"tags.{label}.{key}": value for key, value in row.items()}
        given[f"landmarks.{label}"] = place
    robot = Robot(**SHARP | given)
    for tick in range(ticks):
        robot.tick(*[("tf", tf(*found)) for found in images(robot.now, tick)])
    return robot


@pytest.mark.parametrize(
    ("ours", "theirs", "offset"),
    [("ab", "ab", NANO // 30), ("a", "b", NANO // 30), ("ab", "ab", 0)],
)
def test_two_robots_detections_in_one_frame_are_refused_and_named(ours, theirs, offset):
    robot = watch(lambda t, _: [image(t - offset, THERE, theirs), image(t, HERE, ours)])
    assert robot.counts["rejected.tf.shared_frame"] > 50 * len(ours + theirs)
    assert "'camera'" in robot.localizer.health.texts["rejected.tf.shared_frame"]
    assert robot.localizer.sensors.readings == []
    assert_allclose(robot.estimate.state, 0, atol=0.02)


@pytest.mark.parametrize(
    "images",
    [
        lambda t, tick: [image(t, HERE, "ab"[tick % 2])],  # tags that flicker
        lambda t, tick: [image(t, HERE, "a", 0.6 * (tick % 2))],  # an attitude that flips
        lambda t, tick: [image(t, (0, 3 * math.sin(tick) * (tick % 5 == 4), 0), "a")],  # outliers
        lambda t, tick: [image(t, THERE if tick > 30 else HERE, "ab")],  # the robot is carried
        lambda t, _: [image(t, HERE, "ab") + image(t, THERE, "a")],  # one tag was printed twice
    ],
)
def test_the_faults_of_one_camera_are_not_taken_for_two(images):
    assert "rejected.tf.shared_frame" not in watch(images).counts
