"""Drivers' own messages, read by the paths of their fields."""

import math

import pytest
from numpy.testing import assert_allclose
from support import EPOCH, NANO, PERIOD, Fields, Robot, diagonal, pose, turned

from coop_loc_oci import InputError
from coop_loc_oci.sensors._checks import header_at
from coop_loc_oci.settings import make_settings

TYPE = {"drivers.d.topic": "raw", "drivers.d.type": "some_msgs/Raw"}
PLACES = {"landmarks.a": [3, 0], "landmarks.b": [0, 4]}


def given(table="ranges", ids=("0x1A", 1), **paths):
    rows = {}
    for label, one in zip("ab", ids, strict=True):
        row = {"driver": "d", "id": one, "target": label}
        rows |= {f"{table}.{label}.{key}": value for key, value in row.items()}
    return TYPE | PLACES | rows | {f"drivers.d.{key}": value for key, value in paths.items()}


def read(message, *more, **paths):
    robot = Robot(range_std=0.2, relative_pose_noise=[0.2, 0, 0], **given(*more, **paths))
    robot.tick()
    robot.tick(("drivers.d", message))
    return robot.localizer.sensors.readings, robot.counts


def test_ids_units_variances_and_stamps_come_by_their_paths():
    earlier = (EPOCH + PERIOD // 2) // 1000
    nodes = [Fields(name=[26], mm=3000, var=1e4), Fields(name=[1], mm=4000, var=0.0)]
    paths = {"id": "nodes.name.0", "value": "nodes.mm", "variance": "nodes.var", "unit": "mm"}
    timing = {"stamp": "time", "stamp_unit": "us", "latency": 0.02}
    (a, b), counts = read(Fields(time=earlier, nodes=nodes), **paths, **timing)
    assert_allclose([a.value[0], a.covariance[0, 0], a.lag.age], [3, 0.01, 0.07])
    assert_allclose([b.value[0], b.covariance[0, 0]], [4, 0.04])
    assert (a.landmark, b.landmark, counts) == ("a", "b", {})


@pytest.mark.parametrize(
    ("message", "paths"),
    [
        (Fields(far=[0.0, 4.0, 0.0]), {"value": "far"}),
        (Fields(who=1, far=4.0), {"id": "who", "value": "far"}),
        (Fields(who=["1", "9"], far=[4, 1]), {"id": "who", "value": "far", "ignored_ids": [9]}),
        (Fields(header=header_at(5, ""), far=[0, 4]), {"value": "far", "stamp": "none"}),
    ],
)
def test_fixed_arrays_single_values_and_parallel_arrays_are_all_read(message, paths):
    (reading,), counts = read(message, **paths)
    assert (reading.landmark, reading.value[0], reading.lag, counts) == ("b", 4.0, None, {})


@pytest.mark.parametrize(
    ("message", "cause", "kept"),
    [
        (Fields(who=[1, 5], far=[4.0, 2.0]), "raw.unknown_id", 1),
        (Fields(who=[26, 26, 1], far=[3.0, 5.0, 4.0]), "raw.duplicate_id", 1),
        (Fields(who=[26, 1], far=[math.nan, 4.0]), "ranges.a.not_finite", 1),
        (Fields(who=[1], far=[4.0, 2.0]), "raw.no_field", 0),
        (Fields(who=[1], distance=[4.0]), "raw.no_field", 0),
        (Fields(who=[1], far=["4"]), "raw.no_field", 0),
        (Fields(who=[1], far=[[4.0]]), "raw.no_field", 0),
        (Fields(header=header_at(NANO, ""), who=[1], far=[4.0]), "ranges.b.bad_stamp", 0),
    ],
)
def test_what_cannot_be_used_is_named_and_the_rest_is_kept(message, cause, kept):
    readings, counts = read(message, id="who", value="far")
    assert (len(readings), list(counts)) == (kept, [f"rejected.{cause}"])


SEEN = turned(pose(EPOCH + PERIOD, 300.0, covariance=1e4 * diagonal(), frame=""), 0, 0, 0.1)


@pytest.mark.parametrize(
    ("item", "variance"),
    [
        (SEEN, 0.01),
        (SEEN.pose, 0.01),
        (SEEN.pose.pose, 0.04),
        (SEEN.pose.pose.position, 0.04),
        (Fields(translation=SEEN.pose.pose.position, rotation=SEEN.pose.pose.orientation), 0.04),
    ],
)
def test_a_tag_may_be_any_kind_of_pose(item, variance):
    message = Fields(header=SEEN.header, seen=[Fields(n=26, at=item)])
    (reading,), counts = read(message, "tags", id="seen.n", value="seen.at", unit="cm")
    assert_allclose([*reading.value, reading.covariance[0, 0]], [3, 0, variance])
    assert not counts


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"drivers.d.value": "nodes.__class__"}, "names of fields"),
        ({"drivers.d.value": "print(1)"}, "names of fields"),
        ({"drivers.d.value": ""}, "a type and a value"),
        ({"drivers.d.type": "os.system"}, "package/msg/Name"),
        ({"drivers.d.recipe": "ros2_aruco"}, "gives tags"),
        ({"ranges.a.driver": "e"}, "unknown driver"),
        ({"ranges.a.id": 1}, "the same id"),
        ({"ranges.a.id": ""}, "both a driver and an id"),
        ({"ranges.a.topic": "uwb"}, "not both"),
    ],
)
def test_a_wrong_description_is_refused_by_name(change, cause):
    with pytest.raises(InputError, match=cause):
        make_settings(given(value="far") | change, "r1")
