"""`survey` on simulated drives and on public recordings."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from support import needs
from survey_support import ROOM, Drive, loops, straight

from coop_loc_oci._errors import InputError
from coop_loc_oci.cli import main
from coop_loc_oci.lab.survey import Distance, survey
from coop_loc_oci.lab.survey._benchmark import _compared, _Data
from coop_loc_oci.settings import load_fleet

CEILING = {name: (x, y, 2.4) for name, (x, y, _) in ROOM.items()}
BOX = {n: (x, y, z) for (n, (x, y, _)), z in zip(ROOM.items(), (0.2, 2.5, 0.3, 2.6), strict=True)}
TEAM = {"r1": loops(), "r2": loops(1.5, (0.5, 0.3), 31.0, 2.0)}
SHORT = Drive(seconds=40.0)
SIGHTED = replace(SHORT, sensor="pose")
TYPED = {name: list(place[:2]) for name, place in ROOM.items()}


@pytest.mark.parametrize(
    "changes",
    [
        {"lasting": 0.05},
        {"places": CEILING},
        {"places": {name: ROOM[name] for name in "ac"}},
        {"sensor": "pose", "robots": TEAM, "reach": 3.5},
        {"sensor": "pose", "wrong_ids": 0.3},
        {"places": BOX, "model": "spatial", "robots": {"r1": loops(climb=1.0)}},
        pytest.param({"sensor": "bearing", "noise": 0.03}, marks=pytest.mark.long),
        pytest.param({"wrong_ids": 0.2, "turn_scale": 1.3}, marks=pytest.mark.long),
        {"model": "constant_velocity", "robots": {"r1": loops(2.8)}},
    ],
    ids=["ranges", "ceiling", "two", "team", "wrong_ids", "3d", "bearings", "skid", "no_odometry"],
)
def test_landmarks_are_found_within_their_deviations(changes, tmp_path):
    drive = replace(SHORT, **changes)
    result = drive.survey(tmp_path, "ac")
    errors, stds = drive.errors(result)
    assert len(errors) == len(drive.places)
    assert errors.max() < 0.15
    assert (errors < 3.0 * stds).all()
    assert stds.max() < 0.25
    assert "a is the origin" in result.frame
    if drive.places is CEILING:
        assert [one.place[2] for one in result.landmarks.values()] == pytest.approx(
            [2.4] * 4, abs=0.3
        )
    assert any("mirror" in text for text in result.warnings) == (drive.model == "constant_velocity")


def test_with_no_tape_the_deviations_cover_the_scale(tmp_path):
    result = SIGHTED.survey(tmp_path)
    assert result.scale_std >= 0.05
    assert any("--distance" in text for text in result.warnings)
    assert min(max(one.std) for one in result.landmarks.values()) > 0.1


@pytest.mark.parametrize("ties", [{"fixes": True}, {"typed": {n: TYPED[n] for n in "ab"}}])
def test_fixes_or_two_typed_places_give_the_frame_and_the_scale(ties, tmp_path):
    drive = replace(SIGHTED, **ties)
    result = drive.survey(tmp_path)
    errors, stds = drive.errors(result, aligned=False)
    assert errors.max() < 0.1
    assert (errors < 3.0 * stds).all()
    assert not result.warnings


def test_a_typed_first_pose_gives_a_frame_that_nothing_else_does(tmp_path):
    x, y, _, yaw = loops()(0.0)
    drive = replace(SIGHTED, extra={"initial_pose": [x, y, yaw], "initial_std": [0.1] * 3})
    assert drive.errors(drive.survey(tmp_path, "ac"), aligned=False)[0].max() < 0.2


@pytest.mark.parametrize(
    ("mistakes", "swapped"),
    [({}, []), ({"c": [3.0, 2.5]}, []), ({"a": TYPED["b"], "b": TYPED["a"]}, [("a", "b")])],
)
def test_only_the_typed_places_that_are_wrong_are_named(mistakes, swapped, tmp_path):
    result = replace(SIGHTED, typed=TYPED | mistakes, lasting=0.03).survey(tmp_path)
    assert {n for n, one in result.landmarks.items() if one.status != "confirmed"} == {*mistakes}
    assert result.swapped == swapped
    assert len(result.warnings) == bool(mistakes)
    (tmp_path / "out.yaml").write_text(result.text)
    kept = load_fleet(tmp_path / "out.yaml")["r1"].settings.landmarks
    assert {name: list(place) for name, place in kept.items()} == TYPED | mistakes


@pytest.mark.parametrize(
    ("changes", "tape", "cause"),
    [
        ({"robots": {"r1": straight(0.15)}}, "ac", "mirror image.*drive a loop"),
        ({"robots": {"r1": straight(0.0, 0.0)}}, "ac", "not at all"),
        ({"places": BOX, "model": "spatial"}, "ac", "at several heights"),
        ({"typed": TYPED, "turn_scale": -1.0}, "ac", "yaw rises in a left turn"),
        ({"sensor": "pose"}, Distance("a", "c", 81.4), "says 81.4 m from a to c"),
        ({}, Distance("a", "cc", 8.0), "landmark 'cc'"),
    ],
    ids=["straight", "parked", "level_flight", "reversed_yaw", "wrong_tape", "wrong_name"],
)
def test_what_the_drive_does_not_determine_is_refused(changes, tape, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        replace(SHORT, **changes).survey(tmp_path, tape)


@pytest.mark.parametrize(
    ("second", "cause"),
    [("", "seen only once"), ("ef", "no reading joins"), ("cef", "not at all")],
    ids=["once", "two_groups", "one_landmark_in_common"],
)
def test_landmarks_that_are_not_tied_to_the_rest_keep_their_marks(second, cause, tmp_path):
    def visible(robot, target, t):
        once = not second and target in "ef" and t == 10.0
        return once or target in (list("abcd") if robot == "r1" else list(second))

    robots = {"r1": loops()} | ({"r2": loops(centre=(6.0, 0.0))} if second else {})
    places = ROOM | {"e": (9.0, -2.0, 0.0), "f": (9.0, 3.0, 0.0)}
    drive = replace(SIGHTED, places=places, robots=robots, visible=visible)
    result = drive.survey(tmp_path, "ac")
    assert [name for name, one in result.landmarks.items() if not one.place] == ["e", "f"]
    assert any(cause in text and "e, f" in text for text in result.warnings)
    assert result.text.count("FILL_IN") == 2
    assert drive.errors(result)[0].max() < 0.05


FILE = """\
# the hall
format: 1
defaults:
  self_calibration: true
  landmarks.a: FILL_IN  # by the door
  landmark_std.a: [9, 9]
  landmarks:
    # on the pillar
    b: &open FILL_IN
    c: *open
robots:
  r1:
    parameters:
      landmarks: {d: FILL_IN}
"""


def test_the_file_keeps_its_comments_under_any_spelling(tmp_path):
    (tmp_path / "in.yaml").write_text(FILE)
    result = survey(SIGHTED.load, tmp_path / "in.yaml", [SIGHTED.tape("a", "c")])
    assert all(text in result.text for text in ("# the hall", "# by the door", "# on the pillar"))
    (tmp_path / "out.yaml").write_text(result.text)
    settings = load_fleet(tmp_path / "out.yaml")["r1"].settings
    for name, one in result.landmarks.items():
        assert settings.landmarks[name] == pytest.approx(one.place, abs=1e-4)
        assert settings.std_of_landmark(name) == pytest.approx(one.std, abs=1e-4)
    assert math.dist(*(settings.landmarks[n] for n in "bd")) == pytest.approx(7.5, abs=0.05)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("      range_std: FILL_IN\n", r"in\.yaml.*range_std \(line 15\)"),
        ("      gate: 7\n", r"in\.yaml:15"),
    ],
)
def test_an_error_names_the_users_file_and_line(more, cause, tmp_path):
    (tmp_path / "in.yaml").write_text(FILE + more)
    with pytest.raises(InputError, match=cause):
        survey(SIGHTED.load, tmp_path / "in.yaml")


@pytest.mark.parametrize("text", ["a,b", "a,b,0", "a,b,nan", ",b,1", "a,b,1,5"])
def test_a_distance_is_two_names_and_a_length(text, capsys):
    assert main(["survey", "bag", "--fleet", "a", "--out", "b", "--distance", text]) == 2
    assert "--distance" in capsys.readouterr().err


@needs("rosbags")
@pytest.mark.long
@pytest.mark.parametrize(("name", "limit"), [("plaza2", 0.1), ("woods_laser", 0.05)])
def test_public_maps_are_found_with_one_tape(name, limit, recording):
    data = _Data(recording(name))
    found = _compared(data.surveyed(taped=True), data)
    assert len(found.names) == len(data.places)
    assert np.sqrt(np.mean(found.errors**2)) < limit
    assert np.mean(found.errors < 3.0 * found.stds) >= 0.9


@needs("rosbags")
@pytest.mark.long
def test_the_swapped_tags_of_a_published_map_are_named(recording, tmp_path, capsys):
    folder = recording("mbot_tags")
    words = [folder / "bag", "--fleet", folder / "fleet.yaml", "--out", tmp_path / "out.yaml"]
    assert main(["survey", *map(str, words), "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["swapped"] == [["L5", "L6"]]
    assert err.count("warning") == 1
