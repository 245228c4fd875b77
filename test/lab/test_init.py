"""`coop-loc init`."""

import re
from functools import partial

import numpy as np
import pytest
import yaml
from support import (
    EPOCH,
    NANO,
    PX4_DEFINITION,
    ROOT,
    Fields,
    distance,
    gnss,
    imu,
    needs,
    odom,
    pose,
    px4_odometry,
    tf,
    transform,
)

from coop_loc_oci.cli import main
from coop_loc_oci.lab.drafting import draft
from coop_loc_oci.lab.drafting._ranges import far_ends
from coop_loc_oci.lab.recordings import Recorded, load_bag, play, write_bag
from coop_loc_oci.models import rotation
from coop_loc_oci.sensors import (
    IMU,
    NAV_SAT_FIX,
    ODOMETRY,
    POSE,
    POSE_WITH_COVARIANCE,
    PX4_ODOMETRY,
    TF_MESSAGE,
)
from coop_loc_oci.settings import load_fleet

pytestmark = needs("rosbags")

ARUCO = "aruco_opencv_msgs/msg/ArucoDetection"
DEFINITIONS = {
    PX4_ODOMETRY: PX4_DEFINITION,
    "px4_msgs/msg/SensorGps": "uint64 timestamp\nfloat64 latitude_deg",
    "aruco_opencv_msgs/msg/MarkerPose": "uint16 marker_id\ngeometry_msgs/Pose pose",
    ARUCO: "std_msgs/Header header\nMarkerPose[] markers",
}


def steady(topic, kind, make):
    stamps = (EPOCH + step * NANO // 10 for step in range(20))
    return [Recorded(stamp, topic, kind, make(stamp)) for stamp in stamps]


def seen(stamp, frame):
    return Fields(header=pose(stamp, frame=frame).header, pose=pose(stamp, 2.0).pose.pose)


@pytest.fixture
def init(tmp_path):
    """Writes bags by name, and gives the path of their draft."""

    def draft(**bags):
        for name, entries in bags.items():
            write_bag(
                tmp_path / name, sorted(entries, key=lambda one: one.time), "MCAP", DEFINITIONS
            )
        words = [
            "init",
            *(str(tmp_path / name) for name in bags),
            "--out",
            str(tmp_path / "f.yaml"),
        ]
        assert main(words) == 0
        assert main(words) == 2  # it never writes over a file
        return tmp_path / "f.yaml"

    return draft


def test_a_robot_with_gnss_and_an_imu_on_its_side_needs_nothing_filled_in(init):
    path = init(
        bag=steady("/base_controller/odom", ODOMETRY, odom)
        + steady("/odometry/filtered", ODOMETRY, odom)
        + steady("/gps/fix", NAV_SAT_FIX, lambda t: gnss(t, 42.0, -71.0, 7.0, -(t == EPOCH)))
        + steady("/imu/data", IMU, lambda t: imu(t, force=(1.0, 9.7, 0.5), frame="imu_link"))
    )
    (robot,) = load_fleet(path).values()
    topics = {"odom": "/base_controller/odom", "fix": "/gps/fix", "imu": "/imu/data"}
    assert (robot.remappings, robot.settings.datum) == (topics, (42.0, -71.0, 7.0))
    up = rotation(*robot.settings.mounts["imu_link"][3:]) @ (1.0, 9.7, 0.5)
    np.testing.assert_allclose(up[:2], 0, atol=0.01)
    assert "Odometry, 10 Hz, odom -> base_link" in path.read_text()


def test_what_only_the_user_knows_is_marked_and_replay_names_each_mark(init, capsys):
    path = init(
        bag=steady("/a/odom", ODOMETRY, odom)
        + steady("/b/wheel/odometry", ODOMETRY, odom)
        + steady("/a/amcl_pose", POSE_WITH_COVARIANCE, pose)
        + steady("/a/goal_pose", POSE, lambda t: seen(t, "map"))
        + steady("/a/buddy", POSE, lambda t: seen(t, "camera"))
        + steady("/b/uwb", "sensor_msgs/msg/Range", lambda t: distance(t, 2.0))
        + steady("/b/sonar", "sensor_msgs/msg/Range", lambda t: distance(t, 2.0, 0.1, 4.0))
        + steady("/vicon/b/pose", POSE, lambda t: seen(t, "world"))
    )
    assert main(["replay", str(path.parent / "bag"), "--fleet", str(path)]) == 2
    marks = re.findall(r"robots\.(\S+) \(line", capsys.readouterr().err)
    assert marks == ["a.parameters.sightings.buddy.target", "b.parameters.ranges.uwb.target"]
    path.write_text(path.read_text().replace("t: FILL_IN", "t: b", 1).replace("t: FILL_IN", "t: a"))
    a, b = load_fleet(path).values()
    assert ([*a.settings.fixes], b.truth) == (["amcl_pose"], "/vicon/b/pose")


def test_robots_that_recorded_the_same_names_are_named_for_their_bags(init):
    one = steady("/odom", ODOMETRY, odom) + steady("/amcl_pose", POSE_WITH_COVARIANCE, pose)
    fleet = load_fleet(init(left=one, right=one))
    assert [(name, [*r.settings.fixes]) for name, r in fleet.items()] == [
        ("left", ["amcl_pose"]),
        ("right", ["amcl_pose"]),
    ]


def test_a_bags_text_stays_text_and_frames_that_clash_are_warned_of(init):
    frame = 'marker_"}\nformat: 2 # é'
    path = init(
        bag=steady("/a/odom", ODOMETRY, odom)
        + steady("/no/odom", ODOMETRY, lambda t: pose(t, frame="x\nformat: 3", child="base_link"))
        + steady("/tf", TF_MESSAGE, lambda t: tf(transform(t, "camera", frame)))
    )
    text = path.read_text()
    assert "2 robots call their base base_link on /tf" in text
    path.write_text(text.replace("target: FILL_IN", "target: a").replace("t: FILL_IN", "t: []"))
    (tag,) = load_fleet(path)["no"].settings.tags.values()
    assert tag.frame == frame


def moving(speed, climb=0.0, frame="odom", stamped=True):
    def make(t):
        seconds = (t - EPOCH) / NANO
        place = speed * seconds, 0.0, 0.0, np.zeros(36), frame, "base_link", climb * seconds
        return pose(t * stamped, *place)

    return make


def test_a_car_gets_its_speed_and_its_zero_stamps_are_replaced(init):
    path = init(
        bag=steady("/car/odom", ODOMETRY, moving(14.0, stamped=False))
        + steady("/car/amcl_pose", POSE_WITH_COVARIANCE, lambda t: pose(0, 14e-9 * (t - EPOCH)))
    )
    run = play(load_bag(path.parent / "bag", path))
    assert not run.problems
    assert run.paths["car"].poses[-1][0] == pytest.approx(26.6, abs=0.1)


def test_a_drone_with_mavros_is_spatial_and_its_odometry_does_not_count_twice(init):
    flying = moving(1.0, 1.0, "map")
    path = init(
        bag=steady("/uav/mavros/local_position/odom", ODOMETRY, flying)
        + steady("/uav/mavros/local_position/pose", POSE, lambda t: seen(t, "map"))
        + steady("/uav/mavros/global_position/local", ODOMETRY, flying)
    )
    path.write_text(path.read_text().replace("pose: FILL_IN", "pose: [5, 0, 0, 0]"))
    run = play(load_bag(path.parent / "bag", path))
    assert not run.problems
    np.testing.assert_allclose(run.paths["uav"].poses[-1], [6.9, 0, 1.9, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("topics", "ends"),
    [
        (["range/L0", "range/L1", "uwb/to_r2"], ["L0", "L1", "r2"]),
        (["uwb/3/distance", "uwb"], ["beacon3", "FILL_IN"]),
        ([f"t{a}_{b}" for a in (10, 11) for b in range(3)], ["beacon0", "beacon1", "beacon2"] * 2),
    ],
)
def test_the_far_end_of_a_range_is_read_from_its_name(topics, ends):
    assert list(far_ends(topics, "r1", ["r1", "r2"]).values()) == ends


def test_drivers_own_types_get_a_recipe_or_the_paths_of_their_fields(tmp_path):
    port, other = "a_port/msg/LinktrackNodeframe3", "my_msgs/msg/Ranging"
    definitions = {
        "a_port/msg/Node": "uint8 role\nuint8 id\nfloat32 dis",
        port: "uint8 role\nuint8 id\nNode[] nodes",
        "my_msgs/msg/Anchor": "float32 rssi\nuint16 address\nfloat32 distance",
        other: "std_msgs/Header header\nAnchor[] anchors",
        "ros2_aruco_interfaces/msg/ArucoMarkers": "int64[] marker_ids\ngeometry_msgs/Pose[] poses",
    }
    heard = [Fields(role=1, id=0, dis=3.0), Fields(role=2, id=1, dis=2.0)]
    markers = Fields(marker_ids=[4], poses=[None])
    entries = (
        steady("/a/odom", ODOMETRY, odom)
        + steady("/b/odom", ODOMETRY, odom)
        + steady("/a/uwb", port, lambda _: Fields(role=2, id=0, nodes=heard))
        + steady("/b/uwb", port, lambda _: Fields(role=2, id=1, nodes=heard[:1]))
        + steady("/b/raw", other, lambda _: Fields(anchors=[Fields(address=7, distance=1.0)]))
        + steady("/b/aruco_markers", [*definitions][-1], lambda _: markers)
    )
    write_bag(tmp_path / "bag", sorted(entries, key=lambda one: one.time), "MCAP", definitions)
    text = draft([tmp_path / "bag"])
    assert 'id: "anchors.address", value: "anchors.distance"' in text
    text = text.replace("anchor0: FILL_IN", "anchor0: [3, 0]").replace("t: FILL_IN,", "t: a,")
    (tmp_path / "f.yaml").write_text(text.replace("t: FILL_IN", "t: []"))
    a, b = (robot.settings for robot in load_fleet(tmp_path / "f.yaml").values())
    assert {row.id: row.target for row in a.ranges.values()} == {"0": "anchor0", "1": "b"}
    assert [row.target for row in b.ranges.values()] == ["anchor0"]
    assert (a.drivers["uwb"].type, b.tags["marker4"].driver) == (port, "aruco_markers")


@pytest.mark.parametrize("booted", [(0, 0), (EPOCH - 40 * NANO, EPOCH - 90 * NANO)])
def test_two_px4_drones_are_drafted_and_replayed(init, capsys, booted):
    """The first has no namespace, as in PX4's simulator. Their clocks may count from their boot."""
    entries = []
    for space, speed, boot in zip(["", "/px4_1"], [1.0, 2.0], booted, strict=True):

        def flying(t, speed=speed, boot=boot):
            seconds = (t - EPOCH) / NANO
            return px4_odometry(t - boot, speed * seconds, 0, seconds / 10, (speed, 0, 0.1))

        entries += steady(f"{space}/fmu/out/vehicle_odometry", PX4_ODOMETRY, flying)
        entries += steady(f"{space}/fmu/in/vehicle_visual_odometry", PX4_ODOMETRY, flying)
        entries += steady(f"{space}/fmu/out/gps", "px4_msgs/msg/SensorGps", lambda _: None)
    unready = px4_odometry(EPOCH - NANO // 10)
    unready.q[0] = np.nan
    entries.append(Recorded(EPOCH - NANO // 10, entries[1].topic, PX4_ODOMETRY, unready))
    path = init(bag=entries)
    said = capsys.readouterr().err
    assert re.search("only as a NavSatFix: /fmu/out/gps .*, /px4_1/fmu/out/gps", said)
    assert "already holds it: /fmu/in/vehicle_visual_odometry" in said
    path.write_text(path.read_text().replace("pose: FILL_IN", "pose: [5, 0, 2, 0]"))
    run = play(load_bag(path.parent / "bag", path))
    assert run.problems == {"rejected.odom.not_finite": 1}
    np.testing.assert_allclose(run.paths["robot"].poses[-1], [6.9, 0, 2.19, 0], atol=1e-4)
    np.testing.assert_allclose(run.paths["px4_1"].poses[-1], [8.8, 0, 2.19, 0], atol=1e-4)


def test_a_px4_bag_with_no_attitude_is_refused_with_the_reason(tmp_path, capsys):
    def unready(t):
        return Fields(**vars(px4_odometry(t)) | {"pose_frame": 0})

    entries = steady("/fmu/out/vehicle_odometry", PX4_ODOMETRY, unready)
    write_bag(tmp_path / "bag", entries, "MCAP", DEFINITIONS)
    assert main(["init", str(tmp_path / "bag"), "--out", str(tmp_path / "f.yaml")]) == 2
    assert "pose_frame is 0, not NED or FRD: /fmu/out/vehicle_odometry" in capsys.readouterr().err


def test_an_aruco_marker_is_drafted_once_whether_or_not_it_is_on_tf_too(init, capsys):
    def detected(frame, marker):
        def make(t):
            markers = [Fields(marker_id=marker, pose=pose(t, z=2.0).pose.pose)]
            return Fields(header=pose(t, frame=frame).header, markers=markers)

        return make

    path = init(
        bag=steady("/a/odom", ODOMETRY, odom)
        + steady("/b/odom", ODOMETRY, odom)
        + steady("/a/aruco_detections", ARUCO, detected("a/lens", 3))
        + steady("/b/aruco_detections", ARUCO, detected("b/lens", 4))
        + steady("/tf", TF_MESSAGE, lambda t: tf(transform(t, "a/lens", "marker_3", z=2.0)))
    )
    assert "must not count twice: /a/aruco_detections (" in capsys.readouterr().err
    text = path.read_text()
    path.write_text(text.replace("target: FILL_IN", "target: a").replace("t: FILL_IN", "t: []"))
    a, b = (robot.settings for robot in load_fleet(path).values())
    assert ([tag.frame for tag in a.tags.values()], a.drivers) == (["marker_3"], {})
    assert [tag.frame or tag.id for tag in b.tags.values()] == ["marker_3", "4"]


def test_each_topic_that_is_not_used_is_named_with_the_reason(init, capsys):
    reasons = {
        "/r/odometry/filtered": "its robot's odom is /r/odom",
        "/r/image": "no input takes its type",
        "/r/speed": "only as the twist of a nav_msgs/Odometry",
        "/r/sonar": "obstacle sensor",
        "/r/goal_pose": "a command or an estimate, and not a reading",
        "/r/local": "its frame 'odom' is neither the map nor a sensor's",
        "/diagnostics": "not a sensor's",
    }
    path = init(
        bag=steady("/r/odom", ODOMETRY, odom)
        + steady("/r/odometry/filtered", ODOMETRY, odom)
        + steady("/r/image", "sensor_msgs/msg/Image", lambda _: None)
        + steady("/r/speed", "geometry_msgs/msg/TwistStamped", lambda _: None)
        + steady("/r/sonar", "sensor_msgs/msg/Range", lambda t: distance(t, 2.0, 0.1, 4.0))
        + steady("/r/goal_pose", POSE, lambda t: seen(t, "map"))
        + steady("/r/local", POSE, lambda t: seen(t, "odom"))
        + steady("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray", lambda _: None)
    )
    said = [line for line in capsys.readouterr().err.splitlines() if line.startswith("Not used")]
    assert len(said) == len(reasons)
    for topic, reason in reasons.items():
        assert any(f"{reason}: {topic} (" in line for line in said), topic
        assert f"{topic} (" in path.read_text()


@pytest.mark.parametrize(
    ("bases", "cameras", "warning"),
    [
        (False, False, "2 robots call their base base_link on /tf (a, b)"),
        (True, False, "the frame camera hangs from a/base_link and b/base_link on /tf_static"),
        (True, True, ""),
    ],
)
def test_two_robots_frames_under_one_name_are_named(init, capsys, bases, cameras, warning):
    entries = []
    for name in "ab":
        own, camera = f"{name}/" * bases, f"{name}/" * cameras + "camera"
        wheels = partial(pose, frame=f"{own}odom", child=f"{own}base_link")
        mount = tf(transform(0, f"{own}base_link", camera))
        entries += steady(f"/{name}/odom", ODOMETRY, wheels)
        entries += steady("/tf", TF_MESSAGE, lambda t, c=camera: tf(transform(t, c, "tag36h11:1")))
        entries.append(Recorded(EPOCH, "/tf_static", TF_MESSAGE, mount))
    init(bag=entries)
    said = capsys.readouterr().err
    assert warning in said
    assert ("Warning" in said) == bool(warning)


def test_the_draft_and_the_nav2_example_date_the_transform_equally_far_ahead(init):
    wheels = steady("/tf", TF_MESSAGE, lambda t: tf(transform(t, "odom", "base_link")))
    path = init(bag=steady("/odom", ODOMETRY, odom) + wheels)
    drafted = yaml.safe_load(path.read_text())["defaults"]["transform_tolerance"]
    (section,) = yaml.safe_load((ROOT / "config/nav2.yaml").read_text("utf-8")).values()
    assert drafted == section["ros__parameters"]["transform_tolerance"] == 0.5
    assert "`transform_tolerance: 0.5`" in (ROOT / "docs/nav2.md").read_text("utf-8")
