import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from coop_loc_oci import InputError
from coop_loc_oci.models import (
    Absolute,
    Bearing,
    ConstantVelocity,
    Drift,
    Lag,
    Layout,
    Linear,
    LinearMotion,
    Mount,
    PlanarOdometry,
    Prediction,
    RandomWalk,
    Range,
    RangeBearing,
    Reading,
    RelativePose,
    RelativePosition,
    SpatialOdometry,
    wrap_angle,
)
from coop_loc_oci.models._geometry import angles, rotation
from coop_loc_oci.models._linearize import linearize

MOUNT = Mount(0.3, -0.2, 0.5, 0.4, -0.3, 1.1)
PLANAR, SPATIAL, MOVING = Layout(2, yaw=True), Layout(3, yaw=True), Layout(2, velocities=True)
DRIFT = Drift((0.5, 0.1, 0.2, 0.3), (0.01,) * 4, (1.0,) * 4)
ALL = ("x", "y", "z", "yaw")
CASES = [
    (Absolute(("x", "y", "yaw")), [PLANAR]),
    (Absolute(ALL, MOUNT), [SPATIAL]),
    (RelativePosition(), [MOVING, PLANAR]),
    (RelativePose(), [PLANAR, PLANAR]),
    (RelativePose(ALL, MOUNT), [SPATIAL, PLANAR]),
    (RelativePose(("y", "yaw"), MOUNT, (4.0, 1.0, 0.5, 2.0)), [PLANAR]),
    (Range(MOUNT, target_mount=Mount(0.1, 0.2, 0.3)), [SPATIAL, PLANAR]),
    (Range(landmark=[4, 1]), [MOVING]),
    (RangeBearing(MOUNT), [PLANAR, SPATIAL]),
    (RangeBearing(landmark=(4.0, 1.0)), [PLANAR]),
    (RelativePose(ALL, MOUNT, target_mount=Mount(0.1, 0.2, 0.3, yaw=2.0)), [SPATIAL, PLANAR]),
    (RangeBearing(MOUNT, target_mount=Mount(0.1, 0.2, 0.3)), [PLANAR, PLANAR]),
    (Bearing(MOUNT, target_mount=Mount(0.1, 0.2, 0.3)), [PLANAR, SPATIAL]),
    (Bearing(landmark=(4.0, 1.0)), [PLANAR]),
]


def test_a_target_mount_turns_with_its_robot_or_landmark():
    observer, tag = Prediction(np.zeros(3), PLANAR), Mount(1.0, yaw=0.5)
    target = Prediction(np.array([2.0, 0.0, math.pi / 2]), PLANAR)
    on_robot = RelativePose(target_mount=tag).predict([observer, target])[0]
    on_wall = RelativePose(landmark=(2, 0, 0, math.pi / 2), target_mount=tag).predict([observer])[0]
    assert_allclose([on_robot, on_wall], [[2.0, 1.0, math.pi / 2 + 0.5]] * 2)
    assert_allclose(Bearing(target_mount=tag).predict([observer, target])[0], math.atan2(1, 2))


def derivative(function, x):
    steps = 1e-6 * np.eye(len(x))
    return np.column_stack([(function(x + h) - function(x - h)) / 2e-6 for h in steps])


@pytest.mark.parametrize("lag", [None, Lag(0.07, (-0.03, 0.01, 0.02, -0.05))])
@pytest.mark.parametrize(("model", "layouts"), CASES)
def test_measurement_jacobians_match_finite_differences(model, layouts, lag):
    rng = np.random.default_rng(1)
    robots = [Prediction(rng.normal(size=one.size), one, DRIFT) for one in layouts]
    value = model.predict(robots)[0]

    def linear(place, state):
        moved = [r._replace(state=state) if p == place else r for p, r in enumerate(robots)]
        return linearize(model, value, np.eye(len(value)), lag, moved)

    for place, robot in enumerate(robots):
        numeric = derivative(lambda x, place=place: -linear(place, x).residual, robot.state)
        assert_allclose(linear(place, robot.state).jacobians[place], numeric, atol=1e-7)


@pytest.mark.parametrize("model", [PlanarOdometry, SpatialOdometry])
def test_odometry_jacobians_match_finite_differences(model):
    rng, size = np.random.default_rng(2), model.layout.size
    state, step, spread = (
        rng.normal(size=size),
        0.3 * rng.normal(size=size),
        np.diag(rng.random(size)),
    )
    _, A, Q = model(step, spread).propagate(state)
    assert_allclose(A, derivative(lambda x: model(step, spread).propagate(x)[0], state), atol=1e-8)
    G = derivative(lambda u: model(u, spread).propagate(state)[0], step)
    assert_allclose(Q, G @ spread @ G.T, atol=1e-8)


def test_a_sighting_is_the_target_in_the_frame_of_the_sensor():
    observer, target = np.array([1.0, 2.0, 0.5, 0.7]), np.array([3.0, -1.0, 1.5, -0.4])
    body = Rotation.from_euler("z", observer[3])
    sensor = body * Rotation.from_euler("xyz", MOUNT[3:])
    expected = sensor.inv().apply(target[:3] - observer[:3] - body.apply(MOUNT[:3]))
    robots = [Prediction(observer, SPATIAL), Prediction(target, SPATIAL)]
    assert_allclose(RelativePose(ALL, MOUNT).predict(robots)[0], [*expected, -0.4 - 0.7 - 1.1])
    assert_allclose(Range(MOUNT).predict(robots)[0], np.linalg.norm(expected))


@pytest.mark.parametrize("rpy", [(0.4, -0.3, 1.1), (0.3, math.pi / 2, 1.0), (-1.5708, 0, -1.5708)])
def test_angles_invert_rotation(rpy):
    assert_allclose(rotation(*angles(rotation(*rpy))), rotation(*rpy), atol=1e-12)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_linear_models_have_the_stated_matrices(dimensions):
    _, A, Q = ConstantVelocity(dimensions, 0.5, 2.0).propagate(np.zeros(2 * dimensions))
    first = np.ix_([0, dimensions], [0, dimensions])
    assert_allclose(A[first], [[1, 2], [0, 1]])
    assert_allclose(Q[first], [[4 / 3, 1], [1, 1]])
    assert_allclose(RandomWalk(dimensions, 0.5, 2.0).Q, np.eye(dimensions))


def test_angles_wrap():
    assert wrap_angle(-math.pi) == wrap_angle(math.pi) == math.pi
    robots = [Prediction(np.array([0, 0, 3.1]), PLANAR)]
    found = linearize(Absolute(("yaw",)), np.array([-3.1]), np.eye(1), None, robots)
    assert found.residual[0] == pytest.approx(math.tau - 6.2)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Reading(Range(), 1.0, 0.0, "b"), "not positive definite"),
        (lambda: Reading(Range(), np.nan, 1.0, "b"), "NaN"),
        (lambda: Reading(Range(), 1.0), "covariance or sources"),
        (lambda: Reading(Range(), 1.0, None, "b", sources={"s": 1}, lag=Lag(0.1)), "at the tick"),
        (lambda: Absolute(("y", "x")), "in that order"),
        (lambda: Range(landmark=[1]), "a landmark is"),
        (lambda: Linear([[1, 0]], [[1], [0]]), "shape"),
        (lambda: ConstantVelocity(4, 1, 1), "dimensions"),
        (lambda: LinearMotion([[1]], [[-1]]), "Q is not positive"),
        (lambda: LinearMotion([[1]], [[1]], B=[[1]]), "together"),
    ],
)
def test_bad_models_are_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()
