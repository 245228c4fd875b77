"""A bag in a driver's own type replays as its twin in standard types does."""

import math
import sqlite3

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from support import (
    EPOCH,
    NANO,
    PX4_DEFINITION,
    Fields,
    distance,
    needs,
    odom,
    tf,
    transform,
    turned,
)

from coop_loc_oci import InputError
from coop_loc_oci.lab.recordings import Recorded, load_bag, play, write_bag
from coop_loc_oci.sensors import ODOMETRY, PX4_ODOMETRY, RECIPES, TF_MESSAGE, Rigid

pytestmark = needs("rosbags")

NLINK, HEAD = "nlink_parser_ros2_interfaces/msg/Linktrack", "uint8 role\nuint8 id\n"
MARKER = "aruco_opencv_msgs/msg/MarkerPose"
# The fields that are read, among a few that are not.
DEFINITIONS = {
    f"{NLINK}Node2": f"{HEAD}float32 dis",
    f"{NLINK}Nodeframe3": f"{HEAD}uint32 local_time\nLinktrackNode2[] nodes",
    f"{NLINK}Tagframe0": f"{HEAD}float32[8] dis_arr",
    RECIPES["ros2_aruco"].types[0]: "std_msgs/Header header\nint64[] marker_ids\n"
    "geometry_msgs/Pose[] poses",
    MARKER: "uint16 marker_id\ngeometry_msgs/Pose pose",
    RECIPES["aruco_opencv"].types[0]: "std_msgs/Header header\nMarkerPose[] markers",
    PX4_ODOMETRY: PX4_DEFINITION,
}
PLACES = {"a": [6.0, -1.0, 0.0, 3.0], "b": [6.0, 2.0, 0.0, 3.3]}
FRONT, OPTICAL = [0, 0, 0, math.pi / 2, 0, math.pi / 2], [0, 0, 0, -math.pi / 2, 0, -math.pi / 2]
TIMES = [(EPOCH + n * NANO // 10, n / 10) for n in range(30)]


def replayed(folder, entries, parameters, storage="MCAP", problems=()):
    if entries:
        write_bag(folder, sorted(entries, key=lambda one: one.time), storage, DEFINITIONS)
    start = {"initial_pose": [0.2, 0.1, 0.0], "initial_std": [0.3, 0.3, 0.1], "landmarks": PLACES}
    robots = {"r": {"parameters": start | parameters}}
    (folder / "fleet.yaml").write_text(yaml.safe_dump({"format": 1, "robots": robots}))
    run = play(load_bag(folder, folder / "fleet.yaml"))
    assert list(run.problems) == list(problems)
    path = run.paths["r"]
    return np.hstack([path.poses, np.reshape(path.covariances, (len(path.poses), -1))])


def wheels():
    return [Recorded(t, "/r/odom", ODOMETRY, odom(t, 0.5 * s)) for t, s in TIMES]


def ranged(recipe):
    own, twin = wheels(), wheels()
    for t, s in TIMES:
        far = [math.dist((0.5 * s, 0), place[:2]) for place in PLACES.values()]
        nodes = [Fields(role=1, id=n, dis=one) for n, one in enumerate(far)]
        message = Fields(nodes=nodes[::-1], dis_arr=[*far, *[0] * 6])
        own.append(Recorded(t, "/r/raw", RECIPES[recipe].types[0], message))
        for name, one in zip(PLACES, far, strict=True):
            if s or not RECIPES[recipe].holds_last:  # or else the first could be of any age
                twin.append(Recorded(t, f"/r/{name}", "sensor_msgs/msg/Range", distance(t, one)))
    return own, twin, {name: {"topic": name} for name in PLACES}, {"std": 0.1}


def tagged(recipe):
    own, twin = wheels(), wheels()
    for t, s in TIMES:
        eye, seen = Rigid.of((0.5 * s, 0, 0)).then(Rigid.of(OPTICAL)).inverse(), []
        for n, (x, y, z, yaw) in enumerate(PLACES.values()):
            at = eye.then(Rigid.of((x, y, z, 0, 0, yaw))).then(Rigid.of(FRONT))
            seen.append(transform(t, "lens", f"tag{n}", *at.mount()))
        parts = [one.transform for one in seen]
        poses = [Fields(position=one.translation, orientation=one.rotation) for one in parts]
        markers = [Fields(marker_id=n, pose=one) for n, one in enumerate(poses)]
        message = Fields(header=seen[0].header, marker_ids=[0, 1], poses=poses, markers=markers)
        own.append(Recorded(t + NANO // 50, "/r/raw", RECIPES[recipe].types[0], message))
        twin.append(Recorded(t + NANO // 50, "/tf", TF_MESSAGE, tf(*seen)))
    frames = {name: {"frame": f"tag{n}"} for n, name in enumerate(PLACES)}
    return own, twin, frames, {"std": [0.05, 0.05, 0.1, 0.1], "target_mount": FRONT}


def both(recipe):
    """The entries and the parameters of a recipe's bag, and those of its twin."""
    table = RECIPES[recipe].table
    own, twin, standard, shared = (ranged if table == "ranges" else tagged)(recipe)
    driven = {name: {"driver": "d", "id": n} for n, name in enumerate(PLACES)}

    def parameters(rows):
        rows = {name: row | shared | {"target": name} for name, row in rows.items()}
        return {table: rows, "mounts": {"lens": OPTICAL}}

    drivers = {"drivers": {"d": {"recipe": recipe, "topic": "raw"}}}
    return (own, parameters(driven) | drivers), (twin, parameters(standard))


@pytest.mark.parametrize("recipe", RECIPES)
def test_a_recipe_gives_what_standard_messages_give(recipe, tmp_path):
    own, twin = both(recipe)
    path = replayed(tmp_path / "own", *own)
    assert_allclose(path, replayed(tmp_path / "twin", *twin), atol=1e-9)
    assert_allclose(path[-1, :2], [1.45, 0.0], atol=0.15)
    assert path[-1, 3] < 0.02


@pytest.mark.parametrize("lost_from", [0, 4])
def test_a_distance_that_a_linktrack_tag_holds_counts_as_none(lost_from, tmp_path):
    (own, parameters), (twin, standard) = both("linktrack_tag")
    frames = [entry.message for entry in own if entry.topic == "/r/raw"]
    for message in frames[lost_from:]:
        message.dis_arr[1] = frames[lost_from].dis_arr[1]
    twin = [one for one in twin if one.topic != "/r/b" or one.time <= TIMES[lost_from][0]]
    if not lost_from:  # it was lost before the recording began
        del standard["ranges"]["b"]
    path = replayed(tmp_path / "own", own, parameters, problems=["rejected.raw.held"])
    assert_allclose(path, replayed(tmp_path / "twin", twin, standard), atol=1e-6)


@pytest.mark.parametrize("velocity_frame", [1, 3])
def test_px4s_odometry_gives_what_mavros_gives(tmp_path, velocity_frame):
    own, twin = [], []
    to_ned = Rotation.from_rotvec(math.pi * np.array([1, 1, 0]) / math.sqrt(2))
    for t, s in TIMES:
        east, north, up, attitude = 0.5 * s, 0.2 * s, 0.3 * s, (0.1, -0.2, 0.4 * s)
        body = Rotation.from_euler("xyz", attitude)
        linear, angular = body.inv().apply([0.5, 0.2, 0.3]), body.inv().apply([0, 0, 0.4])
        message = turned(odom(t, east, north, z=up), *attitude)
        message.header.frame_id = "map"
        message.twist.covariance = np.diag([0.0625] * 3 + [0.0] * 3).ravel()
        parts = (Fields(x=x, y=y, z=z) for x, y, z in (linear, angular))
        message.twist.twist = Fields(linear=next(parts), angular=next(parts))
        twin.append(Recorded(t + NANO // 200, "/r/odom", ODOMETRY, message))
        frd = to_ned * body * Rotation.from_euler("x", math.pi)
        message = Fields(
            timestamp=t // 1000 + 900,
            timestamp_sample=t // 1000,
            pose_frame=1,
            position=[north, east, -up],
            q=np.roll(frd.as_quat(), 1),
            velocity_frame=velocity_frame,
            velocity=[0.2, 0.5, -0.3] if velocity_frame == 1 else linear * [1, -1, -1],
            angular_velocity=angular * [1, -1, -1],
            velocity_variance=[0.0625] * 3,
        )
        own.append(Recorded(t + NANO // 200, "/r/odom", PX4_ODOMETRY, message))
    spatial = {"model": "spatial", "initial_pose": [0] * 4, "initial_std": [0.1] * 4}
    path = replayed(tmp_path / "own", own, spatial)
    assert_allclose(path, replayed(tmp_path / "twin", twin, spatial), atol=1e-5)
    assert_allclose(path[-1, :4], [1.45, 0.58, 0.87, 1.16], atol=1e-5)
    for entry in own[15:]:  # its filter resets, by less than a jump
        entry.message.reset_counter = 1
        entry.message.position[0] += 0.3
    assert_allclose(replayed(tmp_path / "reset", own, spatial)[-1, :4], path[-1, :4], atol=0.01)


def test_a_bag_without_definitions_takes_them_from_the_workspace(tmp_path, monkeypatch):
    (entries, parameters), _ = both("linktrack")
    expected = replayed(tmp_path / "bag", entries, parameters, "SQLITE3")
    with sqlite3.connect(tmp_path / "bag" / "bag.db3") as database:  # as Humble records
        database.execute("DELETE FROM message_definitions")
    database.close()
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    with pytest.raises(InputError, match=r"does not define .*Nodeframe3; source the workspace"):
        replayed(tmp_path / "bag", None, parameters)
    for kind, text in DEFINITIONS.items():
        (tmp_path / "share" / kind).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "share" / f"{kind}.msg").write_text(text)
    assert_allclose(replayed(tmp_path / "bag", None, parameters), expected)
