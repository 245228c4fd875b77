"""Mounts and tags from TF."""

import math
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from support import (
    EPOCH,
    NANO,
    PERIOD,
    Fields,
    Robot,
    diagonal,
    exchange,
    gnss,
    odom,
    pose,
    sighting,
    tf,
    transform,
    turned,
)

from coop_loc_oci import InputError
from coop_loc_oci.models import angles, rotation
from coop_loc_oci.sensors import Rigid

OPTICAL = (0.0, 0.0, 0.0, -math.pi / 2, 0.0, -math.pi / 2)
BACKWARD = (-0.2, 0.05, 0.15, math.pi / 2, 0.0, -math.pi / 2)
CAMERA = (0.3, 0.1, 0.4, 0.0, 0.2, 0.1)
URDF = tf(transform(0, "base_link", "cam", *CAMERA), transform(0, "cam", "optical", *OPTICAL))
LENS = Rigid.of(CAMERA).then(Rigid.of(OPTICAL))
WALL = {"landmarks.wall": [3, 1, 0.5, 0.3]}


def tag(label="t", target="wall", mount=BACKWARD, std=(0.01, 0.01, 0.02, 0.01)):
    row = {"frame": f"tag36h11:{label}", "target": target, "target_mount": mount, "std": std}
    return {f"tags.{label}.{key}": value for key, value in row.items()}


def detection(stamp, robot, target, mount=BACKWARD, label="t", lens=LENS, parent="optical"):
    """What a perfect detector gives. Poses are x, y, z and yaw in the map."""
    here, there = (Rigid.of((*one[:3], 0, 0, one[3])) for one in (robot, target))
    seen = here.then(lens).inverse().then(there).then(Rigid.of(mount))
    return transform(stamp, parent, f"tag36h11:{label}", *seen.mount())


def mounted(**given):
    robot = Robot(**given)
    robot.sense("tf_static", URDF)
    return robot


def test_a_tag_on_a_landmark_locates_a_robot_through_an_optical_frame():
    robot = mounted(**WALL, **tag(), initial_pose=[])
    for _ in range(30):
        seen = detection(robot.now, (0.5, -0.4, 0, 0.2), WALL["landmarks.wall"])
        estimate = robot.tick(("tf", tf(seen)))
    assert_allclose(estimate.state, [0.5, -0.4, 0.2], atol=1e-6)


def test_either_of_two_tags_on_a_robot_locates_it():
    side = (0.0, 0.15, 0.1, math.pi / 2, 0.0, math.pi)
    tags = tag("a", "robot2") | tag("b", "robot2", side)
    for label, mount in (("a", BACKWARD), ("b", side)):
        one = mounted(neighbors=["robot2"], initial_std=[1e-3] * 3, **tags)
        two = Robot("robot2", neighbors=["robot1"], initial_pose=[2.2, 0.3, 0.6], **tags)
        for _ in range(8):
            seen = detection(one.now, (0, 0, 0, 0), (2.0, 0.5, 0, 0.7), mount, label)
            exchange([one, two], {"robot1": [("tf", tf(seen))]})
        assert_allclose(two.estimate.state, [2.0, 0.5, 0.7], atol=0.01)
        assert not one.counts + two.counts


@pytest.mark.parametrize("model", ["pose", "range_bearing", "bearing"])
@pytest.mark.parametrize("calibrating", [False, True])
def test_the_same_readings_through_tf_and_relative_pose_give_the_same_estimates(model, calibrating):
    std, rng = [0.02, 0.03, 0.05, 0.1], np.random.default_rng(0)
    common = {"relative_pose_model": model, "self_calibration": calibrating, **WALL}
    by_tf = mounted(**common, **tag(mount=(), std=std))
    by_topic = Robot(**common, relative_pose_std=std, **{"mounts.optical": LENS.mount()})
    for _ in range(10):
        wrong = np.r_[0.02 * rng.normal(size=2), 0.0, 0.02 * rng.normal()] + (0.2, 0.1, 0, 0.05)
        seen = detection(by_tf.now - PERIOD // 3, wrong, WALL["landmarks.wall"], ())
        same = sighting(0, "wall", covariance=np.zeros(36))
        same.header, move = seen.header, seen.transform
        same.pose.pose = Fields(position=move.translation, orientation=move.rotation)
        first, second = by_tf.tick(("tf", tf(seen))), by_topic.tick(("relative_pose", same))
    assert abs(first.state).max() > 0.05
    assert_allclose(first.state, second.state, atol=1e-9)
    assert_allclose(first.bound, second.bound, atol=1e-9)


def test_a_wrong_height_does_not_hurt_a_ground_robot():
    robot = mounted(**{"landmarks.wall": [3, 1, 1.5, 0.3]}, **tag())
    for _ in range(5):
        robot.tick(("tf", tf(detection(robot.now, (0.1, 0, 0, 0), WALL["landmarks.wall"]))))
    assert_allclose(robot.estimate.state, [0.1, 0, 0], atol=1e-3)


def test_a_tag_whose_attitude_is_not_given_still_gives_its_position():
    robot = mounted(**WALL, **tag(mount=BACKWARD[:3]), initial_std=[1, 1, 1e-4])
    robot.tick(("tf", tf(detection(EPOCH, (0.3, 0, 0, 0), WALL["landmarks.wall"]))))
    assert_allclose(robot.estimate.state, [0.3, 0, 0], atol=1e-3)
    assert "only the tag's position is used" in robot.log[0]


def test_mounts_win_over_tf_and_may_begin_a_chain():
    lens = Rigid.of((1.0, 0, 0)).then(Rigid.of(OPTICAL))
    robot = mounted(**WALL, **tag(), **{"mounts.cam": [1, 0, 0]})
    robot.tick(("tf", tf(detection(EPOCH, (0.2, 0, 0, 0), WALL["landmarks.wall"], lens=lens))))
    assert_allclose(robot.estimate.state, [0.2, 0, 0], atol=1e-3)


def test_an_antenna_is_placed_by_tf_from_a_base_that_is_not_the_root():
    robot = Robot(datum=[1e-9, 0, 0], initial_std=[1, 1, 1e-4])
    footprint = transform(0, "base_footprint", "base_link", 0.1)
    robot.sense("tf_static", tf(footprint, transform(0, "base_footprint", "gps", 0.6)))
    fix = gnss(EPOCH, 1e-9, 0.0, variance=1e-6)
    fix.header.frame_id = "gps"
    assert robot.tick(("fix", fix)).state[0] == pytest.approx(-0.5, abs=1e-4)


def test_a_panning_camera_is_placed_at_the_stamp_even_if_its_joint_comes_later():
    robot = Robot(**WALL, **tag())
    robot.sense("tf_static", tf(transform(0, "pan", "optical", *OPTICAL)))

    def pan(stamp):
        return 0.2, 0.0, 0.3, 0.0, 0.0, 0.5 * (stamp - EPOCH) / NANO

    for _ in range(8):
        then = robot.now - PERIOD * 3 // 4
        joint = transform(then, "base_link", "pan", *pan(then))
        lens = Rigid.of(pan(robot.now)).then(Rigid.of(OPTICAL))
        seen = detection(robot.now, (0.2, 0, 0, 0.1), WALL["landmarks.wall"], lens=lens)
        robot.tick(("tf", tf(seen)), ("tf", tf(joint)))
    assert_allclose(robot.estimate.state, [0.2, 0, 0.1], atol=2e-3)
    assert not robot.counts


def test_on_a_shared_topic_a_robot_takes_only_its_own_cameras_detections():
    robot = Robot(**WALL, **tag(), neighbors=["robot2"])
    for name in ("robot1/", "robot2/", "robot7/", "tb_"):
        robot.sense("tf_static", tf(transform(0, f"{name}base", f"{name}eye", *LENS.mount())))
        chain = [("map", f"{name}odom"), (f"{name}odom", f"{name}base")]
        robot.sense("tf", tf(*(transform(EPOCH, *joint) for joint in chain)))
    own = pose(EPOCH, covariance=np.zeros(36), frame="robot1/odom", child="robot1/base")
    places = {"robot2/": -1.0, "robot1/": 0.2, "robot7/": 1.0, "tb_": 0.7}
    seen = [
        detection(EPOCH, (x, 0, 0, 0), WALL["landmarks.wall"], parent=f"{name}eye")
        for name, x in places.items()
    ]
    robot.tick(("odom", own), ("tf", tf(*seen)), at=None)
    assert_allclose(robot.estimate.state, [0.2, 0, 0], atol=1e-3)
    assert not robot.counts


def wall(stamp, **more):
    return detection(stamp, (0.3, 0, 0, 0), WALL["landmarks.wall"], **more)


LOOP = tf(transform(0, "optical", "cam"), transform(0, "cam", "optical"))
FAULTS = {
    "unknown_tag": (URDF, {"label": "9"}, "tag36h11:9 is in neither tags nor ignored_tags"),
    "no_transform": (tf(URDF.transforms[1]), {}, "no chain from base_link to optical"),
    "tf_loop": (LOOP, {}, "TF has a loop, optical -> cam -> optical"),
    "own_tag": (URDF, {"label": "me"}, "is on this robot"),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_in_tf_gets_one_message_and_leaves_the_state_untouched(cause):
    static, more, text = FAULTS[cause]
    robot, untouched = Robot(**WALL, **tag(), **tag("me", "robot1")), Robot()
    robot.sense("tf_static", static)
    for _ in range(40):
        robot.tick(("tf", tf(wall(robot.now, **more)))), untouched.tick()
    assert_array_equal(robot.estimate.state, untouched.estimate.state)
    assert_array_equal(robot.estimate.bound, untouched.estimate.bound)
    assert [key.rpartition(".")[2] for key in robot.counts] == [cause]
    (line,) = robot.log
    assert text in line


def test_a_joint_that_stops_is_not_taken_to_stand_still():
    robot = Robot(**WALL, **tag())
    robot.sense("tf", tf(transform(EPOCH - NANO, "base_link", "optical", *LENS.mount())))
    for _ in range(30):
        robot.tick(("tf", tf(wall(robot.now))))
    assert not robot.estimate.state.any()
    assert "TF has no base_link -> optical at the message's stamp" in robot.log[0]


def test_an_ignored_tag_is_not_reported():
    robot = mounted(**WALL, **tag(), ignored_tags=["tag36h11:9"])
    robot.tick(("tf", tf(wall(EPOCH, label="9"))))
    assert not robot.counts


def test_static_frames_outlive_a_clock_that_has_not_begun_or_begins_again():
    robot = Robot(**WALL, **tag())
    robot.localizer.sense("tf_static", URDF, 0)
    for robot.now in (EPOCH, EPOCH - 60 * NANO):
        assert robot.tick(("tf", tf(wall(robot.now)))).state[0] == pytest.approx(0.3, abs=1e-3)


def test_memory_stays_flat_under_a_busy_tf_and_the_mounts_survive_it():
    robot, joint = mounted(**WALL, **tag()), transform(0, "base_link", "")

    def flood(first):
        for count in range(first, first + 3000):
            joint.header.stamp.nanosec = count * 1000
            for joint.child_frame_id in (f"passing{count}", f"joint{count % 20}"):
                robot.sense("tf", tf(joint))
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before, after = flood(0), flood(3000)
    finally:
        tracemalloc.stop()
    assert after < 1.05 * before
    assert robot.tick(("tf", tf(wall(EPOCH)))).state[0] == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize("source", ["tf", "late tf", "mounts"])
def test_the_odometry_of_a_camera_is_moved_to_the_base(source):
    """The base turns on the spot, which swings the camera round it."""
    mounts = {"mounts.optical": LENS.mount()} if source == "mounts" else {}
    robot = Robot(base_frame="base_link", **mounts)
    for step in range(11):
        if (source, step) in (("tf", 0), ("late tf", 2)):
            robot.sense("tf_static", URDF)
        turn = 0.1 * max(step - 3, 0)
        (x, y, z), attitude = Rigid.of((0, 0, 0, 0, 0, turn)).then(LENS)
        message = turned(pose(robot.now, x, y, 0, np.zeros(36), "odom", "optical", z), 0, 0, 0)
        turned(message, *angles(attitude))
        robot.tick(("odom", message), at=None)
    assert_allclose(robot.estimate.state, [0, 0, 0.7], atol=1e-6)
    assert_allclose(robot.localizer.sensors.track.steps.pose, [0, 0, 0, 0.7], atol=1e-6)


def test_a_twist_and_its_covariance_are_moved_too():
    robot = Robot(base_frame="base_link", **{"mounts.side": [0.5, 0, 0, 0, 0, math.pi / 2]})
    message = odom(EPOCH)
    message.child_frame_id = "side"
    # The base turns at 2 rad/s on the spot, so the sensor goes ahead at 1 m/s.
    rates = Fields(linear=Fields(x=1.0, y=0.0, z=0.0), angular=Fields(x=0.0, y=0.0, z=2.0))
    message.twist = Fields(twist=rates, covariance=diagonal(0.01, 0.04, 1e6, 1e6, -1, 0.16))
    robot.sense("odom", message)
    moved = robot.localizer.sensors.intake.odometry.twist
    assert_allclose(
        [*vars(moved.twist.linear).values(), moved.twist.angular.z], [0, 0, 0, 2], atol=1e-9
    )
    variances = moved.covariance.reshape(6, 6).diagonal()
    assert_allclose(variances, [0.04, 0.01 + 0.25 * 0.16, 1e4, 1e4, 1e4, 0.16])


def test_rigid_poses_compose_as_scipys_rotations_do():
    expected = Rotation.from_euler("xyz", CAMERA[3:]) * Rotation.from_euler("xyz", OPTICAL[3:])
    assert_allclose(rotation(*LENS.mount()[3:]), expected.as_matrix(), atol=1e-9)


@pytest.mark.parametrize(
    ("given", "text"),
    [
        (tag(std=()), "tags.t needs a std"),
        (tag() | {"tags.u.frame": "tag36h11:t", "tags.u.target": "wall"}, "the same frame"),
        (tag() | {"landmarks.wall": [1, 2]}, "needs landmarks.wall as x, y, z, yaw"),
        (tag() | {"read_tf": "static"}, "need read_tf: all"),
        ({"tags.t.frame": "f"}, "tags.t needs a target"),
    ],
)
def test_tags_that_cannot_work_are_refused_at_the_start(given, text):
    with pytest.raises(InputError, match=text):
        Robot(**given)


FACING = {"landmarks.wall": [3, 0.5, 0.3, 0.3]}
BODY = Rigid.of(CAMERA)


def seen_once(parent="optical", lens=LENS, at=(3, 0.5, 0.3, 0.3), attitude=True, **given):
    robot = mounted(**FACING | given, **tag(mount=(0, 0, 0.15, *BACKWARD[3:])))
    seen = detection(robot.now, (0, 0, 0, 0), at, lens=lens, parent=parent)
    if not attitude:
        seen.transform.rotation = Fields(x=0.0, y=0.0, z=0.0, w=1.0)
    robot.tick(("tf", tf(seen)))
    return robot, robot.localizer.sensors.readings


@pytest.mark.parametrize(
    "mistake",
    [
        {"parent": "cam"},
        {"parent": "cam", "attitude": False},
        {"parent": "cam", "at": (0.9, 0.1, 0.3, 0.3)},
        {"parent": "cam", "landmarks.wall": [3, 0.5]},
        {"lens": BODY},
    ],
)
def test_a_detection_in_other_axes_than_its_frame_is_refused_and_the_frame_named(mistake):
    robot, _ = seen_once(**mistake)
    assert robot.counts == {"rejected.tags.t.camera_frame": 1}
    assert repr(mistake.get("parent", "optical")) in robot.log[0]


def test_a_tag_that_faces_away_is_refused():
    robot, readings = seen_once(at=(3, 0.5, 0.3, 0.3 + math.pi))
    assert (readings, robot.counts) == ([], {"rejected.tags.t.tag_facing_away": 1})


def test_a_detector_that_gives_no_attitude_gives_a_position_and_no_warning():
    robot, (reading,) = seen_once(attitude=False)
    assert (reading.model.axes, robot.counts) == (("x", "y"), {})


def test_an_upright_tag_at_another_height_than_was_typed_is_used():
    robot, (reading,) = seen_once(at=(1.5, 0.5, 3.0, 0.3), **{"landmarks.wall": [1.5, 0.5, 0, 0.3]})
    assert (len(reading.value), robot.counts) == (3, {})
