"""The survey's arithmetic: its models are the node's, and its derivatives and solver are right."""

import numpy as np
import pytest
from scipy import sparse
from survey_support import Drive, loops

from coop_loc_oci.lab import silent
from coop_loc_oci.lab.survey._build import build
from coop_loc_oci.lab.survey._gather import Gathered, Observation, Odometry, gather
from coop_loc_oci.lab.survey._graph import reading_residuals
from coop_loc_oci.lab.survey._normal import Factor
from coop_loc_oci.lab.survey._solve import Problem
from coop_loc_oci.models import (
    Absolute,
    Bearing,
    Mount,
    Prediction,
    Range,
    RangeBearing,
    Reading,
    RelativePose,
)
from coop_loc_oci.settings import make_settings

LEVEL, TILTED, ON_TARGET = (
    Mount(0.2, -0.1, 0.3, yaw=0.7),
    Mount(0.2, 0, 0.3, -1.2, 0.3, 0.5),
    Mount(-0.3, 0.1, 0.2),
)
MODELS = [
    Range(LEVEL, None, ON_TARGET),
    Bearing(LEVEL, None, ON_TARGET),
    RangeBearing(LEVEL, None, ON_TARGET),
    RangeBearing(TILTED),
    RelativePose(("x", "y", "yaw"), LEVEL, None, ON_TARGET),
    RelativePose(("x", "y", "z", "yaw"), TILTED, None, ON_TARGET),
    RelativePose(("y", "z"), TILTED),
    Absolute(("x", "y", "z", "yaw"), LEVEL),
]


@pytest.mark.parametrize("model", MODELS)
def test_what_the_nodes_model_predicts_leaves_no_residual(model):
    robots = {n: make_settings({"model": "spatial", "neighbors": ["a", "b"]}, n) for n in "ab"}
    poses = {"a": np.array([1.0, -2.0, 0.5, 2.5]), "b": np.array([-2.0, 1.5, 1.2, -0.8])}
    target = "" if isinstance(model, Absolute) else "b"
    states = [Prediction(poses[name], robots[name].layout) for name in "a" + target]
    value = model.predict(states)[0]
    seen = [
        Observation(time, "a", "source", target, Reading(model, one, np.eye(len(one))), False)
        for time, one in ((1.0, value), (2.0, value + 0.1))
    ]
    still = Odometry(np.array([0.0, 9.0]), np.zeros((2, 4)), np.zeros((2, 4)))
    graph = build(Gathered(robots, dict.fromkeys(robots, still)), seen, {}, (), (), {})
    x = graph.guess.copy()
    for name, slots in graph.paths.items():
        x[slots] = poses[name]
    residuals = reading_residuals(graph.rows, x).reshape(2, -1)
    assert residuals.shape[1] == len(value)
    assert abs(residuals[0]).max() < 1e-9
    assert abs(residuals[1]).max() > 0.05


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"sensor": "pose", "model": "spatial"},
        {"sensor": "bearing", "fixes": True},
        {"model": "constant_velocity"},
    ],
)
def test_the_jacobian_is_the_derivative_of_the_residuals(changes, tmp_path):
    drive = Drive(robots={"r1": loops(), "r2": loops(1.0, phase=1.0)}, seconds=3.0, **changes)
    (tmp_path / "fleet.yaml").write_text(drive.text().replace('"FILL_IN"', "[0, 0]"))
    recording = drive.load(tmp_path / "fleet.yaml")
    gathered = gather(recording, silent)
    problem = Problem.as_stated(build(gathered, gathered.observations, {}, (), (), {}))
    rng, graph = np.random.default_rng(0), problem.graph
    x = graph.guess + 0.1 * rng.normal(size=graph.guess.shape) * graph.free
    x[graph.places, :2] += 3.0 * rng.normal(size=(len(graph.places), 2))
    step = np.zeros(x.shape)
    step.ravel()[problem.unknowns] = direction = rng.normal(size=len(problem.unknowns))
    _, weights, jacobian = problem.linearized(x)
    change = (problem.residuals(x + 1e-6 * step) - problem.residuals(x - 1e-6 * step)) / 2e-6
    assert jacobian @ direction / np.sqrt(weights) == pytest.approx(change, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("unit", [1.0, 1j])
def test_the_bordered_band_solves_as_a_dense_matrix_does(unit):
    rng = np.random.default_rng(0)
    band = np.triu(np.tril(rng.normal(size=(40, 40)) + unit * rng.normal(size=(40, 40)), 3))
    root = np.hstack([band, rng.normal(size=(40, 70))])
    matrix, right = root.conj().T @ root + np.eye(110), unit * rng.normal(size=(110, 2))
    factor = Factor(sparse.csr_matrix(matrix), 40)
    assert factor.solve(right) == pytest.approx(np.linalg.solve(matrix, right))
    assert np.linalg.inv(factor.schur) == pytest.approx(np.linalg.inv(matrix)[40:, 40:])
