"""The pieces of self-calibration that need no robot: models, bounds, the search and the wire."""

import numpy as np
import pytest

from coop_loc_oci import FilterOptions, InputError, MessageError, RobotFilter, decode, encode
from coop_loc_oci.calibration import Lasting
from coop_loc_oci.filter import _prior, _wire_readings
from coop_loc_oci.fusion import Errors, Family, Problem, least_volume, solve_roughly
from coop_loc_oci.fusion._blocks import Blocks
from coop_loc_oci.fusion._program import Objective
from coop_loc_oci.fusion._solve import solve
from coop_loc_oci.fusion._volume import Volume, VolumePoint
from coop_loc_oci.models import (
    Absolute,
    Augmented,
    Calibrated,
    Entry,
    Layout,
    Offset,
    PlanarOdometry,
    Prediction,
    RandomWalk,
    Range,
    RangeBearing,
    Reading,
    RelativePose,
    RelativePosition,
)

LAYOUT = Layout(2, yaw=True, calibrated=True, radio=True)
STATES = np.array([[0.3, -0.2, 0.7, 0.2, 0.05, -0.03], [2.0, 1.0, -0.4, 0.1, 0.0, 0.0]])
MODELS = [
    Calibrated(Range(), 4, None, (Offset(0, 3),), far_radio=True, inflation=7.0),
    Calibrated(RangeBearing((0.1, 0.0, 0.0)), 4, 5),
    Calibrated(RelativePose(), 4, 5, (Offset(1, 3, 0.5),)),
]


def derivative(function, at):
    steps = 1e-6 * np.eye(len(at))
    return np.column_stack([(function(at + h) - function(at - h)) / 2e-6 for h in steps])


@pytest.mark.parametrize("model", MODELS)
def test_a_calibrated_model_has_the_derivatives_of_its_value(model):
    def predict(both):
        return model.predict([Prediction(state, LAYOUT) for state in both.reshape(2, -1)])

    expected = derivative(lambda both: predict(both)[0], STATES.ravel())
    assert np.hstack(predict(STATES.ravel())[1]) == pytest.approx(expected, abs=1e-7)


def test_a_range_has_the_scale_of_its_radio_and_the_biases_of_both():
    value, _ = MODELS[0].predict([Prediction(state, LAYOUT) for state in STATES])
    assert value[0] == pytest.approx(1.05 * np.hypot(1.7, 1.2) + 0.2 + 0.1)


def test_a_reading_is_refused_where_the_states_lack_what_it_names():
    plain = Prediction(STATES[1, :3], Layout(2, yaw=True))
    with pytest.raises(InputError, match="radio"):
        MODELS[0].predict([Prediction(STATES[0], LAYOUT), plain])
    with pytest.raises(InputError, match="no calibration"):
        MODELS[1].predict([plain, Prediction(STATES[0], LAYOUT)])


def test_augmented_motion_keeps_drops_and_adds_entries():
    entries = [Entry(0.1, 0.2, origin=5, decay=0.9), Entry(0.0, 0.3, start=(0.05, 0.1))]
    sensitivity = np.array([[0.5, 0.0], [0.0, 0.0], [0.0, 0.2]])
    motion = Augmented(PlanarOdometry([0.5, 0.0, 0.2], np.zeros((3, 3))), entries, sensitivity)
    state, A, Q = motion.propagate(STATES[0])
    assert state[2:] == pytest.approx([0.7 + 0.2 * 1.05, 0.1 + 0.9 * -0.13, 0.05])
    assert derivative(lambda x: motion.propagate(x)[0], STATES[0]) == pytest.approx(A, abs=1e-7)
    assert Q.diagonal()[2:] == pytest.approx([0.02**2, 0.04 * 0.19, 0.01])


@pytest.mark.parametrize("seed", range(20))
def test_inflated_white_noise_bounds_a_lasting_error_at_any_spacing(seed):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.choice([0.0, 0.01, 0.1, 1.0, 30.0], 60) * rng.random(60))
    lasting = Lasting()
    weights = np.array([lasting.inflation("a", time, 2.0) for time in times]) ** -0.5
    covariance = np.exp(-abs(times[:, None] - times) / 2.0)
    assert 0.5 < np.linalg.eigvalsh(weights * covariance * weights[:, None])[-1] < 1.0 + 1e-6


def test_at_a_steady_rate_the_inflation_is_the_least_that_bounds():
    lasting, rho = Lasting(), np.exp(-0.1 / 2.0)
    found = [lasting.inflation("a", 0.1 * n, 2.0) for n in range(500)]
    assert found[-1] == pytest.approx((1 + rho) / (1 - rho), rel=1e-3)


def sender():
    robot = RobotFilter("a", STATES[0, :3], np.eye(3), independent=True)
    motion = Augmented(PlanarOdometry([0, 0, 0], np.eye(3)), [Entry(0.0, 0.1)] * 3, radio=True)
    readings = [Reading(m, [2.0, 0.1, 0.1][:n], np.eye(n), "b") for n, m in enumerate(MODELS, 1)]
    return robot.predict(1, motion, readings)


def test_calibrated_readings_travel():
    received = decode(encode(sender()))
    assert received.prediction.layout == LAYOUT
    assert [one.model for one in received._sightings] == MODELS


def test_a_decoder_without_calibration_drops_those_readings_and_keeps_the_rest(monkeypatch):
    data = encode(sender())
    monkeypatch.setattr(_wire_readings, "_CALIBRATED", 0)
    monkeypatch.setattr(_wire_readings, "_REMEMBERED_BYTES", -1)
    listener = RobotFilter("b", STATES[1, :3], np.eye(3), independent=True)
    seen = Reading(Range(), 2.0, 0.1, "a")
    listener.predict(1, PlanarOdometry([0, 0, 0], np.eye(3)), [seen])
    update = listener.update([decode(data)])
    assert (update.tracked, update.used) == (("a",), (("b", 0),))


def test_a_reading_that_claims_less_than_its_own_noise_is_refused():
    robot = RobotFilter("a", [0.0], [[1.0]])
    reading = Reading(Calibrated(Absolute(("x",)), inflation=0.5), 0.0, 1.0)
    with pytest.raises(MessageError, match="inflation"):
        decode(encode(robot.predict(1, RandomWalk(1, 1.0, 1.0), [reading])))


def test_the_gate_counts_a_lasting_error_once():
    robot = RobotFilter("a", [0.0], [[1e-4]], FilterOptions(gate=0.999))
    model = Calibrated(Absolute(("x",)), inflation=100.0)
    robot.predict(1, RandomWalk(1, 1e-6, 1.0), [Reading(model, y, 1.0) for y in (0.2, 0.5)])
    assert robot.update().dropped == {1: "gated"}


def widest_bound_on_a_constant(ticks):
    """Six robots in a lossy ring, each with a constant that nothing measures."""
    rng, names = np.random.default_rng(0), list("abcdef")
    robots = [RobotFilter(name, [0.0], [[1.0]], independent=True) for name in names]
    for tick in range(ticks):
        motion = Augmented(RandomWalk(1, 0.1, 1.0), [Entry(0.3, 0.05, 1 if tick else None)])
        sent = []
        for i, robot in enumerate(robots):
            readings = [Reading(RelativePosition(("x",)), rng.normal(), 0.1, names[i - 1])]
            sent.append(
                robot.predict(tick, motion, readings + [Reading(Absolute(("x",)), 0, 1)] * (not i))
            )
        for i, robot in enumerate(robots):
            robot.update([sent[j % 6] for j in (i - 1, i + 1) if rng.random() > 0.2])
        assert all(abs(robot.state[1] - 0.3) < 0.05 or _prior._OUTGROWN > 2 for robot in robots)
    return max(robot.bound[1, 1] ** 0.5 for robot in robots) / 0.05


def test_the_bound_on_an_unobservable_constant_stays_near_its_prior(monkeypatch):
    assert widest_bound_on_a_constant(200) < 2.0
    monkeypatch.setattr(_prior, "_OUTGROWN", np.inf)
    monkeypatch.setattr(_prior, "_STEEPNESS", 0)
    assert widest_bound_on_a_constant(60) > 3.0


def random_members(rng):
    places = [np.arange(30), np.arange(20, 50), rng.permutation(50)[:30], rng.permutation(50)[:20]]
    return [(at, np.eye(len(at)) + 0.1 * rng.normal(size=(len(at),) * 2)) for at in places]


def test_blocks_give_the_objective_and_the_derivatives_of_the_exact_program():
    rng = np.random.default_rng(0)
    unknown, noise = rng.normal(size=(2, 25, 50))
    problem = Problem(random_members(rng), unknown, noise, 6, 4, Objective("trace", 0.01))
    program = problem.program()
    quick = Blocks(problem).padded_at(np.array([0.1, 0.2, 0.3, 0.4]))
    exact = program.at(quick.weights)
    assert quick.value == pytest.approx(exact.value)
    assert quick.slopes() == pytest.approx(exact.slopes())
    assert quick.hessian() == pytest.approx(exact.hessian())
    assert quick.fused().gain == pytest.approx(exact.fused().gain, rel=1e-4)
    rough, best = solve_roughly(problem, None, None)[0].value, solve(program, "newton")[0].value
    assert rough == pytest.approx(best, rel=1e-3)


def test_the_volume_has_the_derivatives_of_its_value():
    rng, weights = np.random.default_rng(0), np.array([0.1, 0.2, 0.3, 0.4])
    errors = Errors(*rng.normal(size=(2, 12, 50)), np.array([0, 1, 2, 6, 7, 8]), 3, 5.0)
    volume = Volume(Family(random_members(rng), 50), errors, np.array([2.0, 0.0, 0.0, 2.0]))
    point = VolumePoint(volume, weights)
    gradient = derivative(lambda w: np.array([VolumePoint(volume, w).value]), weights)[0]
    assert point.slopes() == pytest.approx(-gradient, rel=1e-6)
    curvature = derivative(lambda w: -VolumePoint(volume, w).slopes(), weights)
    assert point.hessian() == pytest.approx(curvature, rel=1e-5)


@pytest.mark.parametrize("drift", [1.0, 1e5, 1e9])
def test_the_least_volume_keeps_a_difference_beside_any_common_drift(drift):
    rows = np.array([[1.0 / drift, 0.0], [-1.0, 1.0]])
    family = Family([(np.arange(2), rows), (np.arange(2), rows / 2.0)], 2)
    errors = Errors(np.eye(2), np.zeros((2, 1)), slice(None), 1, 3.0)
    _, root = least_volume(family, errors, np.zeros(2), None, None)
    assert 1.0 <= np.sum((root[1] - root[0]) ** 2) < 1.61
