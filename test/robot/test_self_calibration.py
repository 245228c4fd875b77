"""A robot that learns its sensors' errors, and keeps them for its next run."""

import math

import numpy as np
import pytest
from support import PERIOD, Robot, diagonal, distance, exchange, gnss, pose, sighting

from coop_loc_oci import InputError, decode
from coop_loc_oci.calibration import Belief, Calibration, Store
from coop_loc_oci.models import Calibrated
from coop_loc_oci.settings import make_settings

ON = {"self_calibration": True, "recover_after": 0}
EXACT = diagonal(*[1e-4] * 6)


def learned(robot, name):
    return robot.localizer.calibration.learned[name]


def test_odometry_that_falls_short_is_learned_and_shown():
    robot = Robot(**ON, pose_correlation_time=0.0)
    for n in range(100):
        robot.tick(("absolute_pose", pose(robot.now, 0.055 * n, 0, 0, EXACT)), at=(0.05 * n, 0, 0))
    assert learned(robot, "odom_scale").value == pytest.approx(1.1, abs=0.015)
    figures = robot.localizer.figures()
    assert float(figures["calibration.odom_scale.std"]) < 0.03
    assert len(robot.estimate.state) == 3
    assert not [
        key for key in figures if key.startswith(("calibration.range", "calibration.sight"))
    ]
    robot.localizer.set_pose(pose(robot.now, 1.0), robot.now)
    robot.tick(at=(5.0, 0, 0))
    robot.tick(at=(5.0, 0, 0))
    assert learned(robot, "odom_scale").value == pytest.approx(1.1, abs=0.015)


def test_a_parked_robots_bound_and_calibration_stay_put():
    robot = Robot(**ON, initial_std=[0.05, 0.05, 0.05])
    for _ in range(200):
        estimate = robot.tick()
    assert np.sqrt(estimate.bound.diagonal()) == pytest.approx(0.05, rel=1e-3)
    assert learned(robot, "odom_scale") == pytest.approx((1.0, 0.07))


def test_noisy_odometry_of_a_parked_robot_teaches_no_scale():
    robot, rng = (
        Robot(**ON, odom_position_noise=0.01, pose_correlation_time=0.0),
        np.random.default_rng(0),
    )
    for x in np.cumsum(0.03 * rng.normal(size=200)):
        robot.tick(("absolute_pose", pose(robot.now, 0, 0, 0, EXACT)), at=(x + 5.0, 0, 0))
    assert learned(robot, "odom_scale").value == pytest.approx(1.0, abs=0.03)


def beacons(count):
    places = {f"b{n}": [5 * math.cos(n), 5 * math.sin(n)] for n in range(count)}
    given = {f"landmarks.{name}": place for name, place in places.items()}
    for name in places:
        given |= {f"ranges.{name}.topic": name, f"ranges.{name}.target": name}
    return given


def test_a_robot_without_odometry_learns_its_radios_bias():
    still = {"initial_pose": [0, 0], "initial_std": [0.01, 0.01], "noise_density": 1e-9}
    robot = Robot(**ON, model="random_walk", **still, **beacons(3))
    for _ in range(100):
        robot.tick(*[(f"ranges.b{n}", distance(robot.now, 5.4)) for n in range(3)], at=None)
    scale, near, far = (
        learned(robot, n).value for n in ("range_scale", "range_bias", "bias_of_b0")
    )
    assert 5.0 * scale + near + far == pytest.approx(5.4, abs=0.03)
    assert "odom_scale" not in robot.localizer.calibration.learned


def test_the_state_holds_only_a_few_beacons_and_those_out_of_reach_give_way():
    robot = Robot(**ON, **beacons(20))

    def held():
        return {one.name for one in robot.localizer._estimator.filter.checkpoint.terms}

    robot.tick(*[(f"ranges.b{n}", distance(robot.now, 5.0)) for n in range(20)])
    first = held()
    assert len(first) == 4 + 2 + 8
    (other,) = [n for n in range(20) if f"bias_of_b{n}" not in first][:1]
    for tick in range(105):
        robot.tick(*[(f"ranges.b{other}", distance(robot.now, 5.0))] * (tick % 50 == 1))
        assert (held() == first) == (tick <= 100)
    assert held() - first == {f"bias_of_b{other}"}
    assert len(held()) == len(first)


@pytest.mark.parametrize("far_learns", [True, False])
def test_a_range_to_a_neighbour_is_used_whether_or_not_that_one_calibrates(far_learns):
    link = {"ranges.r.topic": "r", "ranges.r.target": "b"}
    known = {"initial_std": [0.01] * 3, "initial_independent": True}
    far = ON | beacons(1) if far_learns else {}
    a = Robot("a", **ON, neighbors=["b"], **link, **known)
    b = Robot("b", **far, neighbors=["a"], initial_pose=[3, 0, 0], **known)
    for _ in range(40):
        exchange([a, b], {"a": [("ranges.r", distance(a.now, 3.5))]})
    end = learned(b, "range_bias") if far_learns else learned(a, "bias_of_b")
    assert end.value > 0.1
    assert a.counts["rejected.r.no_radio"] == (not far_learns)


def test_gnss_error_that_robots_share_is_not_averaged_away():
    names = list("abcd")
    given = {"datum": [0, 0, 0], "neighbors": names, "initial_std": [30, 30, 0.01]}
    given |= {"initial_independent": True, "sighting_correlation_time": 0.0}
    robots = [Robot(n, **ON, **given, initial_pose=[i, 0, 0]) for i, n in enumerate(names)]
    for _ in range(30):
        messages = {
            r.name: [
                ("fix", gnss(r.now, 0.0, i / 111_319.5, variance=1.0)),
                ("relative_pose", sighting(r.now, names[i - 1], (i - 1) % 4 - i, 0, 0, EXACT)),
            ]
            for i, r in enumerate(robots)
        }
        exchange(robots, messages)
    assert 1.0 < robots[0].estimate.bound[0, 0] < 5.0


def test_without_the_new_parameters_a_message_has_nothing_new():
    robot = Robot(**beacons(1), **{"ranges.b0.std": 0.1})
    message = decode(robot.begin(("ranges.b0", distance(robot.now, 5.0))))
    assert message.prediction.layout == (2, True, False, False, False)
    assert not isinstance(message._sightings[0].model, Calibrated)


def test_a_correlation_time_works_by_itself():
    robot = Robot(**beacons(1), **{"ranges.b0.std": 0.1, "ranges.b0.correlation_time": 1.0})
    for _ in range(60):
        robot.tick(("ranges.b0", distance(robot.now, 5.0)))
    message = decode(robot.sent)
    assert len(message.prediction.state) == 3
    assert message._sightings[0].noise_root[0, 0] ** 2 == pytest.approx(0.2, rel=0.01)


@pytest.mark.parametrize("delay", [0.25, -0.1])
def test_told_constants_are_applied_without_self_calibration(delay):
    robot = Robot(**{"calibration.odom_scale": [2.0], "calibration.odom_delay": [delay]})
    for n in range(20):
        estimate = robot.tick(at=(0.05 * n, 0, 0))
    assert estimate.state[0] == pytest.approx(2.0 * 0.5 * (19 * PERIOD * 1e-9 - delay))


def test_explicit_values_win_and_survive_the_way_to_a_node():
    settings = make_settings(ON | {"odom_position_noise": 0.01, "range_correlation_time": 0}, "a")
    assert (settings.odom_position_noise, settings.odom_position_growth) == (0.01, (0, 0, 0))
    assert settings.odom_yaw_noise < 1e-6 < min(settings.odom_yaw_growth)
    assert make_settings(settings.changed(), "a") == settings


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"calibration.odom_scal": [1.0]}, "did you mean 'odom_scale'"),
        ({"calibration.odom_scale": [0.0]}, "from 0.2 to 5"),
        ({"calibration.range_bias": [0.1, -1.0]}, "deviation"),
        ({"calibration.bias_of_nobody": [0.1]}, "unknown calibration"),
    ],
)
def test_a_wrong_calibration_is_named(given, words):
    with pytest.raises(InputError, match=words):
        make_settings(given, "a")


def opened(path, name="a", **more):
    settings = make_settings(ON | {"calibration_file": str(path)} | more, name)
    calibration, warnings = Calibration(settings), []
    return (
        Store(settings, calibration, lambda _, text: warnings.append(text)),
        calibration,
        warnings,
    )


def saved(path):
    store, calibration, warnings = opened(path)
    calibration.recall({"odom_scale": Belief(1.08, 0.002)})
    store.close()
    return warnings


def test_what_was_saved_is_the_next_runs_prior_but_wider(tmp_path):
    assert saved(tmp_path / "new" / "{name}.yaml") == []
    assert [path.name for path in (tmp_path / "new").iterdir()] == ["a.yaml"]
    _, calibration, warnings = opened(tmp_path / "new" / "a.yaml")
    robot = Robot(**ON)
    robot.localizer.calibration.recall(calibration.learned)
    robot.tick()
    assert learned(robot, "odom_scale") == pytest.approx((1.08, 0.07 / 4))
    assert warnings == []


def test_what_a_disputed_pose_has_taught_is_neither_saved_nor_kept_through_a_recovery(tmp_path):
    path = tmp_path / "a.yaml"
    given = {"recover_after": 10, "calibration_file": str(path), "pose_correlation_time": 0.0}
    robot = Robot("a", **ON | given)
    localizer, x = robot.localizer, 0.0
    store, scales = Store(localizer.settings, localizer.calibration, pytest.fail), {}
    for n in range(350):  # the wheels begin to slip, and then it is carried off
        x += 0.055 if n < 230 else 0.04
        fix = pose(robot.now, x, 2.0 * (n >= 270), 0, EXACT)
        robot.tick(("absolute_pose", fix), at=(0.05 * n, 0, 0))
        scales[n] = learned(robot, "odom_scale").value
        if n == 300:
            store.close()
        if robot.counts["recoveries"]:
            break
    robot.tick(at=(0.05 * n, 0, 0))
    assert robot.counts["recoveries"] == 1
    assert scales[300] < 1.07
    assert opened(path)[1].learned["odom_scale"].value == pytest.approx(1.1, abs=0.015)
    assert learned(robot, "odom_scale").value == pytest.approx(1.1, abs=0.015)


def test_a_file_cut_short_anywhere_gets_a_warning_and_the_defaults(tmp_path):
    saved(path := tmp_path / "c.yaml")
    whole = path.read_bytes()
    for size in range(len(whole) - 1):
        path.write_bytes(whole[:size])
        _, calibration, warnings = opened(path)
        assert (calibration.learned, len(warnings)) == ({}, 1)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"name": "b"}, "not of 'b'"), ({"calibration.odom_turn_loss": [0.1]}, "other calibration")],
)
def test_a_file_that_does_not_apply_is_not_used(tmp_path, change, words):
    saved(tmp_path / "c.yaml")
    _, calibration, (warning,) = opened(tmp_path / "c.yaml", **change)
    assert words in warning
    assert calibration.learned == {}


def test_a_damaged_file_is_set_aside_and_not_lost(tmp_path):
    (path := tmp_path / "c.yaml").write_bytes(b"\xff\x00")
    assert "starting from the defaults" in saved(path)[0]
    assert (tmp_path / "c.yaml.1.unused").read_bytes() == b"\xff\x00"
    assert opened(path)[1].learned == {"odom_scale": (1.08, 0.002)}


def test_a_file_that_cannot_be_written_is_a_warning(tmp_path):
    (tmp_path / "file").touch()
    assert "was not saved" in saved(tmp_path / "file" / "c.yaml")[0]
