"""Landmarks whose places are not exact."""

import pytest
from support import Robot, distance, sighting

from coop_loc_oci import InputError
from coop_loc_oci.settings import load_fleet, make_settings


@pytest.mark.parametrize(
    ("given", "expected"),
    [("0.1", (0.1, 0.1, 0.1, 0)), ("[0.1]", (0.1, 0.1, 0.1, 0)), ("[1, 2, 3, 4]", (1, 2, 3, 4))],
)
def test_one_deviation_serves_for_every_position_axis(tmp_path, given, expected):
    text = f"landmarks: {{a: [1, 2, 3, 0], b: [1, 2]}}, landmark_std: {{a: {given}}}"
    (tmp_path / "fleet.yaml").write_text(f"format: 1\ndefaults: {{{text}}}\nrobots: {{r1: {{}}}}")
    settings = load_fleet(tmp_path / "fleet.yaml")["r1"].settings
    assert settings.std_of_landmark("a") == expected
    assert settings.std_of_landmark("b") == (0, 0)


@pytest.mark.parametrize(
    ("name", "std", "cause"),
    [("doors", 0.1, "did you mean 'door'"), ("door", [1, 1, 1], "1 or 2"), ("door", -1, "from 0")],
)
def test_a_deviation_must_fit_its_landmark(name, std, cause):
    with pytest.raises(InputError, match=cause):
        make_settings({"landmarks.door": [1, 2], f"landmark_std.{name}": std}, "r1")


def test_a_reading_names_its_landmark():
    radio = {"ranges.a.topic": "uwb", "ranges.a.target": "door", "ranges.a.std": 0.1}
    robot = Robot(neighbors=["r2"], **radio, **{"landmarks.door": [1, 0]})
    seen = [("relative_pose", sighting(robot.now, name, 1.0)) for name in ("door", "r2")]
    robot.tick(*seen, ("ranges.a", distance(robot.now, 1.0)))
    assert [one.landmark for one in robot.localizer.sensors.readings] == ["door", "", "door"]
